"""Output of wind turbines per unit of their rating, by windpowerlib."""

from pathlib import Path

import numpy as np
import pandas as pd

from mdop_lib.case.series_schema import Wind
from mdop_lib.errors import InputError, require
from mdop_lib.inputs.weather.reader import SiteWeather
from mdop_lib.io.text import notify, quote, suggest

LOWEST_USUAL_CUT_OUT_M_S = 20  # a curve that ends sooner was probably copied only as far as its rated speed


def wind_output(weather: SiteWeather, turbines: Wind) -> np.ndarray:
    library, site = require("windpowerlib", "weather"), weather.contents
    if "wind_speed" not in weather.rows:
        raise weather.source.error("has no wind speed; get it with one, at 10 m or higher")
    speeds, outputs = _catalogue_curve(turbines) if turbines.turbine else _own_curve(turbines)
    measured = weather.rows.wind_speed.to_numpy()
    at_hub = library.wind_speed.hellman(measured, site.wind_height_m, turbines.hub_height_m, None, turbines.shear)
    # Curves are for sea level. Thinner air acts as a slower wind (IEC 61400-12-1), but the cut-out stays.
    equivalent = at_hub * _relative_density(site.elevation_m or 0) ** (1 / 3)
    output = library.power_output.power_curve(np.minimum(equivalent, speeds[-1]), speeds, outputs)
    stopped = at_hub > speeds[-1]
    if stopped.any() and speeds[-1] < LOWEST_USUAL_CUT_OUT_M_S and outputs[-1] > 0:
        notify(
            f"the power curve ends at {speeds[-1]:g} m/s, so the turbine stands still in the {stopped.mean():.1%} of "
            "the time with more wind; give a `power_curve` that goes on to the cut-out speed, or that ends with a 0"
        )
    return np.where(stopped, 0, output) * (1 - turbines.losses)


def _relative_density(elevation_m: float) -> float:
    """Of the standard atmosphere, against sea level."""
    return (1 - 2.25577e-5 * elevation_m) ** 4.2559


def _own_curve(turbines: Wind) -> tuple[np.ndarray, np.ndarray]:
    speeds, outputs = np.array(turbines.power_curve).T
    return speeds, outputs / outputs.max()


def _catalogue_curve(turbines: Wind) -> tuple[np.ndarray, np.ndarray]:
    library = require("windpowerlib", "weather")
    names = pd.read_csv(Path(str(library.__file__)).with_name("oedb") / "power_curves.csv", usecols=[0]).iloc[:, 0]
    wanted = str(turbines.turbine)
    if wanted.upper() not in set(names):
        raise InputError(f"the catalogue lacks {quote(wanted)}, so it needs a `power_curve`; {suggest(wanted, names)}")
    try:
        turbine = library.WindTurbine(turbines.hub_height_m, turbine_type=wanted.upper())
    except ValueError:
        raise InputError(f"the blades of {wanted} would reach the ground; raise `hub_height_m`") from None
    curve = turbine.power_curve.sort_values("wind_speed")
    return curve.wind_speed.to_numpy(float), curve.value.to_numpy(float) / turbine.nominal_power
