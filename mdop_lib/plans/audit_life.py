"""The purchases of a plan over years and scenarios, and what they cost, stated again for the audit."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from mdop_lib.case.costs import capital_prices
from mdop_lib.case.life import BOUGHT, Life
from mdop_lib.plans.dataset import design_of
from mdop_lib.plans.life import Year

Check = Callable[[str, np.ndarray], None]  # takes a rule, and its excess by unit


def check_purchases(life: Life, bought: dict[str, np.ndarray], year: Year, check: Check) -> float:
    """Check a period against what its future has `bought` by then. Returns the units' capital over its horizon."""
    (future, now), case = year.period, life.case_of(year.period)
    units, project = case.units, life.project
    past = {name: x[future, :now] for name, x in bought.items()}  # by year and unit
    years = np.arange(1, now + 1)[:, None]
    existing = np.array([unit.existing for unit in units], bool)
    most = {"built": np.ones(len(units)), "size": np.array([x.max_size for x in units], float)}
    most["store"] = np.array([unit.max_store for unit in units], float)

    loss = np.array([getattr(unit.type, "degradation_per_year", 0) * bool(project) for unit in units])
    lifetime = np.array([unit.type.lifetime_years or len(life.years) for unit in units], float)
    batteries, stated = np.array([unit.kind == "battery" for unit in units], bool), design_of(year.case, year.plan)
    owned = {name: x.sum(axis=0) + existing * most[name] for name, x in past.items()}
    for name in BOUGHT:
        check("nothing is sold", -past[name][-1])
        check("purchases are made in build years", np.abs(past[name][-1]) * (now not in life.build_years))
        check("the first purchase is shared", np.abs(past[name][0] - bought[name][0, 0]))
        check("purchases stay within each unit's maximum", owned[name] - most[name] * np.minimum(owned["built"], 1))
        kept = 1 - loss * {"built": False, "size": ~batteries, "store": batteries}[name]
        aged = (past[name] * kept ** ((now - years) % lifetime)).sum(axis=0) + existing * most[name] * kept ** (now - 1)
        check("what is in service is what was bought, less degradation", np.abs(stated[name] - aged))
    one_size = np.array([not unit.sized_store for unit in units], bool)
    check("a battery of one size is bought whole", one_size * np.abs(owned["store"] - most["store"] * owned["built"]))
    c_rates = np.array([unit.c_rate or 0 for unit in units])
    check("battery C-rate", (c_rates > 0) * (owned["size"] - c_rates * owned["store"]))

    prices = (1 + np.array([unit.type.price_change_per_year for unit in units])) ** (years - 1)
    return float(sum((capital_prices(case)[name] * prices * past[name]).sum() for name in BOUGHT))


def added_design_changes(life: Life, plan: xr.Dataset) -> dict[str, float]:
    """By rule, the worst excess of the added designs, which are held to the rules of purchases."""
    added, worst = life.case.additions, dict[str, float]()
    for name in (name for name in added.of_role("design") if name not in added.squares):
        levels = plan[name] / max(1.0, float(abs(plan[name]).max()))
        if "year" in levels.dims:
            change = levels.diff("year")
            worst[f"{name} never falls (added)"] = float(-change.min())
            between = change.where(~change["year"].isin(life.build_years), 0)
            worst[f"{name} changes only in build years (added)"] = float(abs(between).max())
            levels = levels.sel(year=1)
        if 1 not in life.build_years:
            first = plan[name].isel(year=0, missing_dims="ignore") - added.variables[name].low.squeeze()
            worst[f"{name} is at its least until a build year (added)"] = float(first.max())
        if "scenario" in levels.dims:
            worst[f"{name} is shared at first (added)"] = float((levels.max("scenario") - levels.min("scenario")).max())
    return worst


def stated_costs(life: Life, plan: xr.Dataset, costs: np.ndarray) -> dict[str, float]:
    """By rule, the worst relative error in the plan's own tables. `costs` are over the horizon, by future and year."""
    discounts = np.reshape([life.discount(period) for period in life.periods], costs.shape)
    right = {"year_cost": costs / life.case.years}
    if len(life.futures) > 1:
        right |= {"scenario_cost": (discounts * costs).sum(axis=1), "scenario_weight": life.weights}
    worst, names = {}, [future.name for future in life.futures]
    for name, values in ((name, values) for name, values in right.items() if name in plan):
        stated = plan[name].sel(scenario=names).transpose("scenario", ...) if len(names) > 1 else plan[name]
        error = np.abs(stated.to_numpy().reshape(values.shape) - values) / np.maximum(1, np.abs(values))
        worst[f"the stated {name} is right"] = float(error.max())
    return worst
