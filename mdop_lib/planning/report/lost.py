"""What each load loses, so that a clinic's outages are not hidden in a total."""

import numpy as np
import pandas as pd

from mdop_lib.case import Case
from mdop_lib.planning.report.operation import Operation
from mdop_lib.planning.report.tables import Table, amount
from mdop_lib.planning.report.units import Units
from mdop_lib.plans.audit import TOLERANCE

MOST_LOADS = 12  # that are shown: those with the highest penalty, and then those that lose most


def _names(case: Case) -> list[str]:
    names = []
    for k, load in enumerate(case.spec.loads, start=1):
        about = ", ".join(filter(None, [load.profile, f"bus {load.bus}" * bool(case.lines)]))
        names.append(load.name or f"load {k}" + f" ({about})" * bool(about))
    return [f"{name} #{k}" if names.count(name) > 1 else name for k, name in enumerate(names, start=1)]


def lost_by_load(op: Operation) -> pd.DataFrame:
    """Over the horizon. A bus sheds its cheapest loads first, and those of one penalty in proportion."""
    case, left = op.case, op.shed_p.copy()
    loads, penalties = case.spec.loads, np.array([case.shed_penalty_of(load) for load in case.spec.loads])
    table = pd.DataFrame({"shed_penalty": penalties, "hours": 0.0, "mwh": 0.0}, pd.Index(_names(case), name="load"))
    for penalty in np.unique(penalties) if left.any() else ():
        rank, demand = np.flatnonzero(penalties == penalty), np.zeros_like(left)
        for k in rank:
            demand[case.buses.index(loads[k].bus)] += case.demand_of(loads[k], "p")
        shed = np.where(left > TOLERANCE * demand.max(initial=0), np.minimum(left, demand), 0)
        left -= np.minimum(left, demand)
        for k in rank:
            bus = case.buses.index(loads[k].bus)
            lost = shed[bus] * case.demand_of(loads[k], "p") / np.maximum(demand[bus], 1e-300)
            table.iloc[k, 1:] = op.total(lost > 0), op.total(lost)
    return table


def lost_tables(lost: pd.DataFrame, units: Units, title: str = "Lost by each load") -> list[Table]:
    if not lost["mwh"].any():
        return []
    shown = lost.sort_values(["shed_penalty", "mwh"], ascending=False, kind="stable")[:MOST_LOADS]
    rows = [[str(x.Index), amount(x.hours), units.number(x.mwh)] for x in shown.itertuples()]
    title += f": the {MOST_LOADS} most important of {len(lost)}" * (len(lost) > MOST_LOADS)
    return [Table(title, ["Load", "Hours", units.watt_hours], "<>>", rows)]
