"""The grid, the ranks of load and the limits, stated again for the audit, from the case file's fields.

Each function checks its rules, and returns its costs. An excess is relative to its rule's largest number, if over 1.
Where the model ties two of a plan's variables together to reach one rule, the scale is doubled: each may be a tolerance
off. A month's peak and the shed beyond a rank are billed as the plan states them, once they are seen to be enough; a
search that stops at a gap may leave them higher than they need be.
"""

from collections.abc import Callable, Mapping

import numpy as np

from mdop_lib.case import Case

Values = Mapping[str, np.ndarray]  # a plan's variables, by index and step
Check = Callable[[str, np.ndarray, str], None]  # takes a rule, its excess by step or once, and its place


def _by_step(case: Case, value: float | str) -> np.ndarray:
    return case.profiles[value].to_numpy() if isinstance(value, str) else np.full(case.steps, float(value))


def _grid(case: Case, v: Values, check: Check) -> dict[str, float]:
    if not (grid := case.spec.grid):
        return {}
    net, bought, sold, reactive = (v[f"grid_{name}"][0] for name in ("p", "import", "export", "q"))
    up, where = _by_step(case, grid.available or 1), f"bus {grid.bus}"
    paid = grid.price_scale * _by_step(case, grid.price_per_mwh)
    earned = grid.export_price_scale * _by_step(case, grid.export_price_per_mwh)
    most_q = grid.import_mw if grid.q_max_mvar is None else grid.q_max_mvar
    scale_in, scale_out = max(1, grid.import_mw), max(1, grid.export_mw)

    check("grid import limit and outages", np.maximum(-bought, bought - up * grid.import_mw) / scale_in, where)
    check("grid export limit and outages", np.maximum(-sold, sold - up * grid.export_mw) / scale_out, where)
    check("grid reactive limit and outages", (abs(reactive) - up * most_q) / (2 * max(1, most_q)), where)
    check("the grid supplies imports less exports", abs(net - bought + sold) / max(scale_in, scale_out), where)
    both = np.minimum(bought / scale_in, sold / scale_out) / 2
    check("no buying and selling at once", np.where(earned > paid, both, 0), where)
    costs = {"grid_energy": float(case.step_hours * (paid @ bought - earned @ sold))}
    if grid.demand_charge_per_mw:
        peak, time = v.get("grid_peak", v["grid_import"])[0], case.time
        check("the month's peak covers its imports", (bought - peak) / scale_in, where)
        month = np.unique(12 * time.year.to_numpy() + time.month.to_numpy(), return_inverse=True)[1]
        covered = np.bincount(month, case.step_hours / (24 * time.days_in_month.to_numpy()))
        highest = np.array([peak[month == m].max() for m in range(len(covered))])
        costs["grid_demand"] = float(grid.demand_charge_per_mw * np.minimum(covered, 1) @ highest)
    return costs


def _load_priority(case: Case, v: Values, check: Check) -> dict[str, float]:
    """All shed pays the lowest penalty. What a bus sheds beyond its cheaper loads also pays each rise to the next."""
    spec, costs = case.spec, {}
    penalties = [spec.shed_penalty if load.shed_penalty is None else load.shed_penalty for load in spec.loads]
    for part, name in (("p", "real"), ("q", "reactive")):
        added = case.additions.variables.get(f"priority_shed_{part}")
        stated = dict(zip(added.labels, v[f"priority_shed_{part}"], strict=True)) if added else {}
        cheaper, below = np.zeros_like(v["shed_p"]), dict.fromkeys(case.buses, min(penalties))
        surcharge = 0.0
        for penalty, load in sorted(zip(penalties, spec.loads, strict=True), key=lambda pair: pair[0]):
            i, demand = case.buses.index(load.bus), np.maximum(case.demand_of(load, part), 0)
            if penalty > below[load.bus] and demand.any():
                rank, shed = f"{load.bus} above {below[load.bus]:g}", v[f"shed_{part}"][i]
                beyond = stated.get(rank, np.zeros(case.steps))
                unpaid = (np.maximum(shed - cheaper[i], 0) - beyond) / np.maximum(1, shed)
                check(f"{name} shed pays each load's own penalty", unpaid, f"bus {rank}")
                surcharge += (penalty - below[load.bus]) * float(beyond.sum())
                below[load.bus] = penalty
            cheaper[i] += demand
        costs[f"priority_{part}"] = surcharge * case.periods_per_step
    return costs


def _limits(case: Case, v: Values, check: Check) -> dict[str, float]:
    asked, hours = case.spec.limits, case.step_hours

    def at_most(key: str, total: float, ceiling: float, rate: float = 1.0) -> None:
        """`rate` is the most that a MWh, or an hour of running, adds to the total."""
        check(f"limits.{key}", np.array((total - ceiling) / (2 * max(1, total, ceiling, rate * hours))), "the horizon")

    load, shed = case.without_losses.load_p.sum() * hours, v["shed_p"].sum() * hours
    if asked.renewable_share is not None:
        other = v["generator_p"].sum() + (v["grid_import"].sum() if case.spec.grid else 0)
        allowed = 1 - asked.renewable_share
        at_most("renewable_share", other * hours + allowed * shed, allowed * load)  # shed is not energy served
    if asked.unserved_share is not None:
        at_most("unserved_share", shed + v["shed_q"].sum() * hours, asked.unserved_share * load)
    types = [case.units[u].type for u in case.of_kind("generator")]
    rates = np.array([[t.no_load_litres_per_hour for t in types], [t.litres_per_mwh / t.efficiency for t in types]])
    litres = hours * (rates[0] @ v["generator_on"].sum(axis=1) + rates[1] @ v["generator_p"].sum(axis=1))
    for key, per_litre in (("fuel_litres_per_year", 1.0), ("co2_kg_per_year", case.spec.economics.co2_kg_per_litre)):
        if (yearly := getattr(asked, key)) is not None:
            at_most(key, per_litre * litres, yearly * case.years, per_litre * rates.max(initial=0))
    return {}


def check_optional_parts(case: Case, v: Values, check: Check) -> dict[str, float]:
    """Check those that the case has, and return their costs by name."""
    parts = {"grid": _grid, "load_priority": _load_priority, "limits": _limits}
    return {name: cost for own in case.additions.own for name, cost in parts[own](case, v, check).items()}
