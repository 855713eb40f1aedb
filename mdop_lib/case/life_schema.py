"""The fields that take a case beyond one year: its project, its scenarios, and drawn outages."""

import math
from typing import Annotated

from pydantic import Field, ValidationError, ValidatorFunctionWrapHandler, WrapValidator

from mdop_lib.case.section import Count, Name, NonNegative, Positive, Section
from mdop_lib.case.spelling import as_number

MAX_YEARS = 100  # of a project; no equipment or discount rate is known for longer

Rate = Annotated[float, Field(gt=-1, lt=1)]


def _rate_or_factors(value: object, check: ValidatorFunctionWrapHandler) -> object:
    try:
        return check(value)
    except ValidationError:
        if isinstance(value, list | tuple):
            raise ValueError("a list must hold a factor of zero or more for each year, such as [1, 1.1, 1.3]") from None
        number = as_number(value) or math.inf
        mend = f"if that is a percentage, write {number / 100:g}" if abs(number) < 100 else "write 0.06 for 6%"
        raise ValueError(f"{value!r} is neither a rate between -1 and 1 nor a list of factors; {mend}") from None


Change = Annotated[Rate | tuple[NonNegative, ...], WrapValidator(_rate_or_factors)]


def factor_in(year: int, change: float | tuple[float, ...]) -> float:
    """On a figure as the case states it. Years count from 1."""
    return change[year - 1] if isinstance(change, tuple) else (1 + change) ** (year - 1)


class Project(Section):
    load_growth: Change = Field(0.0, description="a year, from year 2, such as 0.06; or a factor for each year")
    fuel_escalation: Change = Field(0.0, description="of `fuel_price_per_litre`, above inflation; likewise")
    grid_escalation: Change = Field(0.0, description="of the grid's prices and demand charge; likewise")
    build_years: tuple[int, ...] = Field(
        (1,), min_length=1, description="equipment is bought at the start of these years; omitted: [1]"
    )


class Scenario(Section):
    name: Name = Field(description="name shown in plans and reports")
    weight: Positive = Field(1, description="how likely it is, beside the other scenarios' weights")
    changes: dict[str, object] = Field({}, alias="set", description="values by dotted path, as `overrides` takes them")


class Outages(Section):
    per_year: Annotated[float, Field(ge=0, le=8760)] = Field(description="mean number of outages in a year")
    mean_hours: Positive = Field(description="mean length of one, hours")
    draws: Annotated[int, Field(ge=1)] = Field(1, description="how many patterns are drawn; each is a scenario")
    seed: Count = Field(0, description="the same seed draws the same outages")
