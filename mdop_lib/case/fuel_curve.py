"""A generator's fuel use as its data sheet gives it, and the straight line that the model takes for it."""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from mdop_lib.case.section import Positive, Section

MOST_LOAD = 1.25  # data sheets go up to the standby rating, about 110% of the prime one


class FuelPoint(Section):
    load: Annotated[float, Field(ge=0, le=MOST_LOAD)] = Field(description="output, as a share of the highest")
    litres_per_hour: Positive = Field(description="fuel burnt at that load")


class FuelLine(NamedTuple):
    no_load_litres_per_hour: float
    litres_per_mwh: float
    worst_error: float  # as a share of the data sheet's figure
    worst_load: float

    def __str__(self) -> str:
        line = f"{self.no_load_litres_per_hour:.3g} litres an hour plus {self.litres_per_mwh / 1000:.3g} a kWh"
        return f"fitted as {line}, whose largest error is {self.worst_error:.1%}, at {self.worst_load:.0%} load"


def fit(curve: Sequence[FuelPoint], p_max_mw: float) -> FuelLine:
    """The least-squares line, among those that burn no less than nothing at no load."""
    load, litres = np.array(sorted((point.load, point.litres_per_hour) for point in curve)).T
    if len(load) < 2 or (np.diff(load) <= 0).any() or (np.diff(litres) <= 0).any():
        raise ValueError("fuel_curve needs two or more different loads, with more litres an hour at each higher one")
    slope, idle = np.polyfit(load, litres, 1)
    if idle < 0:
        slope, idle = load @ litres / (load @ load), 0
    errors = np.abs((idle + slope * load) / litres - 1)
    return FuelLine(float(idle), float(slope / p_max_mw), float(errors.max()), float(load[errors.argmax()]))
