"""AC output of fixed panels per unit of their DC rating, by pvlib's PVWatts models."""

import numpy as np

from mdop_lib.case.series_schema import OPEN_LAND_SHEAR, PV
from mdop_lib.errors import require
from mdop_lib.inputs.weather.contents import MAST_HEIGHT_M
from mdop_lib.inputs.weather.reader import SiteWeather

DEFAULT_TILTS = (10, 60)  # rain no longer cleans a flatter panel, and a steeper one loses much of the summer
MILD_AIR_C, LIGHT_AIR_M_S = 20.0, 1.0  # pvlib's own stand-ins for a temperature and a wind that are not known


def pv_output(weather: SiteWeather, panels: PV) -> np.ndarray:
    pvlib = require("pvlib", "weather")
    rows = weather.rows
    incident, absorbed = _light_on_panels(weather, panels)
    if "temp_air" not in rows:
        weather.source.notify(f"has no air temperature, so the panels are taken to stand in air at {MILD_AIR_C:g} °C")
    air = rows.reindex(columns=["temp_air", "wind_speed"]).interpolate(limit_direction="both")
    wind = air.wind_speed * (MAST_HEIGHT_M / weather.contents.wind_height_m) ** OPEN_LAND_SHEAR
    rack = pvlib.temperature.TEMPERATURE_MODEL_PARAMETERS["sapm"]["open_rack_glass_polymer"]
    cells = pvlib.temperature.sapm_cell(incident, air.temp_air.fillna(MILD_AIR_C), wind.fillna(LIGHT_AIR_M_S), **rack)
    dc = pvlib.pvsystem.pvwatts_dc(absorbed, cells.to_numpy(), 1.0, panels.temperature_coefficient)
    inverter_dc = 1 / panels.dc_ac_ratio / panels.inverter_efficiency
    ac = pvlib.inverter.pvwatts(dc * (1 - panels.losses), inverter_dc, panels.inverter_efficiency)
    return np.where(np.isnan(incident), np.nan, ac)


def _light_on_panels(weather: SiteWeather, panels: PV) -> tuple[np.ndarray, np.ndarray]:
    """W/m² on the panels' plane, and what passes their glass."""
    pvlib, source, latitude = require("pvlib", "weather"), weather.source, weather.contents.latitude
    if "ghi" not in weather.rows and not {"dni", "dhi"} <= set(weather.rows):
        return (_light_as_stored(weather, panels),) * 2
    if latitude is None or weather.contents.longitude is None:
        raise source.error(f"does not say where it is from; set `latitude` and {source.option('longitude')}")
    tilt = float(np.clip(abs(latitude), *DEFAULT_TILTS)) if panels.tilt is None else panels.tilt
    azimuth = (180.0 if latitude >= 0 else 0.0) if panels.azimuth is None else panels.azimuth
    if panels.azimuth is not None and tilt > DEFAULT_TILTS[0] and np.cos(np.radians(azimuth)) * latitude > 15:
        mend = "azimuth is in degrees east of north, so 180 faces south and 0 north"
        source.notify(f"at latitude {latitude:g}, panels with `azimuth: {azimuth:g}` face away from the sun; {mend}")
    zenith, bearing = weather.sun.apparent_zenith.to_numpy(), weather.sun.azimuth.to_numpy()
    days = weather.sun.index.dayofyear.to_numpy()
    ghi, dni, dhi = _components(weather, zenith, days)
    # At dawn and dusk there is light while the sun is below the horizon, where Perez's sky is undefined.
    with np.errstate(divide="ignore", invalid="ignore"):
        skies = [
            pvlib.irradiance.get_total_irradiance(
                *(tilt, azimuth, zenith, bearing, dni, ghi, dhi),
                dni_extra=pvlib.irradiance.get_extra_radiation(days),
                albedo=panels.albedo,
                model=model,
            )
            for model in ("perez", "isotropic")
        ]
    incident = np.where((zenith < 90) & (dhi > 0), skies[0]["poa_global"], skies[1]["poa_global"])
    reflected = 1 - pvlib.iam.physical(pvlib.irradiance.aoi(tilt, azimuth, zenith, bearing))
    return incident, incident - reflected * skies[1]["poa_direct"]


def _components(weather: SiteWeather, zenith: np.ndarray, days: np.ndarray) -> tuple[np.ndarray, ...]:
    """Global, direct and diffuse light. Where a row has only the global, Erbs's model splits it."""
    irradiance = require("pvlib.irradiance", "weather")
    ghi, dni, dhi = weather.rows.reindex(columns=["ghi", "dni", "dhi"]).to_numpy().T
    height = np.maximum(np.cos(np.radians(zenith)), 0)
    ghi = np.where(np.isnan(ghi), dhi + dni * height, ghi)
    ghi = np.where(np.isnan(ghi) & (height == 0), 0, ghi)  # a value that is missing at night is no gap
    split = irradiance.erbs(ghi, zenith, days)
    # Some files hold zeros in place of the parts that were not measured.
    whole = ~np.isnan(dni + dhi) & ((dni + dhi > 0) | (ghi == 0))
    return ghi, np.where(whole, dni, split["dni"]), np.where(whole, dhi, split["dhi"])


def _light_as_stored(weather: SiteWeather, panels: PV) -> np.ndarray:
    """The light in a file that was made for one plane."""
    source = weather.source
    if "poa_global" not in weather.rows:
        raise source.error("has no sunlight; get it with global horizontal irradiance (GHI, or ALLSKY_SFC_SW_DWN)")
    if panels.tilt not in (None, weather.contents.plane_tilt) or panels.azimuth is not None:
        mend = "leave out `tilt` and `azimuth`, or get it for a slope of 0"
        raise source.error(f"gives the light on one tilted plane only; {mend}")
    source.notify("gives the light on one tilted plane only, so the panels are taken to lie in that plane")
    return weather.rows.poa_global.to_numpy()
