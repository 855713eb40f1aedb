"""A plan over years and scenarios: put together from one ordinary plan for each period, and taken apart again."""

import numbers
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from mdop_lib.case import Case
from mdop_lib.case.life import BOUGHT, Life, Owned, Period
from mdop_lib.case.names import PURCHASE_VARIABLES, labels
from mdop_lib.errors import InputError
from mdop_lib.io.text import listing, quote
from mdop_lib.plans.dataset import design_of, variable

__all__ = ["one_year"]

OF_THE_WHOLE = ("year_cost", "scenario_cost", "scenario_weight")  # variables that no one period's plan has
OF_EACH_PERIOD = ("format", "case", "step_minutes", "additions", "method", "solver", "controller", "set_point")


class Year(NamedTuple):
    """One period as an ordinary case and plan. `owned` is its future's, for every stage."""

    period: Period
    case: Case
    plan: xr.Dataset
    owned: Owned


def _axes(life: Life) -> dict[str, list[str] | list[int]]:
    """Those on which the case has several."""
    axes: dict[str, list[str] | list[int]] = {"scenario": [x.name for x in life.futures], "year": list(life.years)}
    return {name: values for name, values in axes.items() if len(values) > 1}


def joined(
    life: Life, owned: Sequence[Owned], years: Mapping[Period, xr.Dataset], running: Mapping[Period, float]
) -> xr.Dataset:
    """`running` is each period's cost over its horizon, less the units' capital."""
    costs, by_future = np.zeros(len(life.futures)), [list[xr.Dataset]() for _ in life.futures]
    for period in life.periods:
        case, bought = life.case_of(period), life.purchases(owned[period.future])
        cost = running[period] + life.capital(period, owned[period.future])
        costs[period.future] += life.discount(period) * cost
        more = {"year_cost": variable("", cost / case.years, "$")}
        for kind, names in PURCHASE_VARIABLES.items():
            for field, name in names.items() if kind in years[period].coords else ():
                new = bought[field][life.stage_of(period.year)] * ~life.existing * (period.year in life.stage_years)
                units = "1" if field == "built" else "MWh" if field == "store" else "MVA" if kind == "battery" else "MW"
                more[name] = variable(kind, new[case.of_kind(kind)], units)
        by_future[period.future].append(years[period].assign(more).assign_coords(time=life.case.time))

    def along(dim: str, parts: list[xr.Dataset]) -> xr.Dataset:
        if len(parts) == 1:
            return parts[0]
        # An added variable, or a label of one, may be needed in only some periods.
        whole = xr.concat(
            parts, dim, data_vars="all", coords="minimal", compat="override", join="outer", fill_value=0.0
        )
        return whole.assign_coords({dim: _axes(life)[dim]})

    plan = along("scenario", [along("year", parts) for parts in by_future])
    if len(life.futures) > 1:
        plan["scenario_weight"] = variable("scenario", life.weights, "1")
        plan["scenario_cost"] = variable("scenario", costs, "$")
    return plan


def _check_axes(life: Life, plan: xr.Dataset) -> None:
    source, axes = plan.encoding.get("source", "the plan"), _axes(life)
    for dim in ("scenario", "year"):
        have, wanted = plan[dim].values.tolist() if dim in plan.dims else [], axes.get(dim, [])
        if sorted(have) != sorted(wanted):
            raise InputError(
                f"{source} does not fit case {life.case.name!r}: its {dim}s are {listing(have) or 'one'}, and the "
                f"case's {listing(wanted) or 'one'}; name the case it was solved for"
            )


def _at(life: Life, plan: xr.Dataset, period: Period) -> xr.Dataset:
    place = {"scenario": life.futures[period.future].name, "year": period.year}
    return plan.sel({dim: place[dim] for dim in _axes(life)}, drop=True)


def bought_by_year(life: Life, plan: xr.Dataset) -> dict[str, np.ndarray]:
    """By field of the design, and then by future, year and unit: what the plan says is bought at the year's start."""
    _check_axes(life, plan)
    shape = len(life.futures), len(life.years)
    bought = {field: np.zeros((*shape, len(life.units))) for field in BOUGHT}
    for kind, names in PURCHASE_VARIABLES.items():
        for field, name in names.items() if (units := life.case.of_kind(kind)) else ():
            try:
                values = plan[name].sel(_axes(life) | {kind: labels(life.case, kind)}).transpose(*_axes(life), kind)
                bought[field][..., units] = values.to_numpy().astype(float).reshape(*shape, len(units))
            except (KeyError, ValueError) as error:
                raise InputError(
                    f"{plan.encoding.get('source', 'the plan')} does not fit case {life.case.name!r}: it needs {name} "
                    f"for each {kind} on offer; name the case it was solved for"
                ) from error
    return bought


def is_over_a_life(plan: xr.Dataset) -> bool:
    return "year_cost" in plan


def owned_in(life: Life, plan: xr.Dataset) -> list[Owned]:
    """By future. An ordinary plan is taken to buy all that it has in the first build year, and nothing later."""
    first = life.at_first()
    if not is_over_a_life(plan):
        design = design_of(life.case_of(life.periods[0]), plan)
        design |= {name: np.where(life.existing, first[name], design[name]) for name in BOUGHT}
        owned = [first | design if year >= life.build_years[0] else first for year in life.stage_years]
        return [owned] * len(life.futures)
    so_far, found = {name: x.cumsum(axis=1) for name, x in bought_by_year(life, plan).items()}, list[Owned]()
    for future in range(len(life.futures)):
        owned = []
        for year in life.stage_years:
            period = Period(future, year)
            stated = design_of(life.case_of(period), _at(life, plan, period))  # for added designs, and the first charge
            owned.append(first | stated | {name: first[name] + so_far[name][future, year - 1] for name in BOUGHT})
        found.append(owned)
    return found


def years_of(life: Life, plan: xr.Dataset, periods: Sequence[Period] = ()) -> Iterator[Year]:
    """These periods, or else all. Their plans share the whole one's arrays, and claim no cost or bound."""
    if not is_over_a_life(plan):
        raise InputError(
            f"{plan.encoding.get('source', 'the plan')} is for one year, and case {life.case.name!r} has a project or "
            "scenarios; solve that case, with design=plan to keep this equipment"
        )
    owned = owned_in(life, plan)
    of_the_whole = [*OF_THE_WHOLE, *(name for names in PURCHASE_VARIABLES.values() for name in names.values())]
    for period in periods or life.periods:
        case = life.aged(period, life.in_service(period, owned[period.future]))
        own = _at(life, plan, period).drop_vars(of_the_whole, errors="ignore")
        own.attrs = {name: plan.attrs[name] for name in OF_EACH_PERIOD if name in plan.attrs}
        if own.sizes.get("time") == case.steps:
            own = own.assign_coords(time=case.time)
        yield Year(period, case, own, owned[period.future])


def one_year(case: Case, plan: xr.Dataset, year: int = 1, scenario: str | None = None) -> tuple[Case, xr.Dataset]:
    """One year of a plan over a project or scenarios, as an ordinary case and plan that every tool takes.

    The case has that year's loads and prices, and the plan the equipment in service, at its aged size. Its capital is
    counted at year 1's prices for that size, and it claims no bound.

    Args:
        case: With a project, scenarios or drawn outages.
        plan: From `solve`, `replay` or `load_plan`.
        year: From 1.
        scenario: Its name; it may be omitted if there is only one.

    Raises:
        InputError: The case has no such year or scenario, or the plan is for another case.
    """
    if not isinstance(case, Case) or not isinstance(plan, xr.Dataset) or not case.has_life:
        raise InputError("one_year(case, plan) takes a case with a project or scenarios, and then its plan")
    life = Life(case)
    names = [future.name for future in life.futures]
    if isinstance(year, bool) or not isinstance(year, numbers.Integral) or year not in life.years:
        raise InputError(f"year: {year!r} is not a year of case {case.name!r}; choose from 1 to {len(life.years)}")
    if scenario not in names and (scenario is not None or len(names) > 1):
        raise InputError(f"scenario: {quote(scenario)} is not one of case {case.name!r}; choose from {listing(names)}")
    (found,) = years_of(life, plan, [Period(names.index(scenario) if scenario else 0, int(year))])
    return found.case, found.plan
