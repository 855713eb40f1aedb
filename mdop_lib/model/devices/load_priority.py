"""A shed penalty for each load. Eq. (1) charges the lowest of them, and the rest of a higher one is added here."""

from typing import NamedTuple

import numpy as np

from mdop_lib.case import Case
from mdop_lib.model.declare import Model, Relation, Step
from mdop_lib.model.schedule import Schedule


class Rank(NamedTuple):
    """A bus sheds its cheapest loads first. What it sheds beyond them pays the step up to the next penalty."""

    bus: str
    cheaper: np.ndarray  # the loads below this rank, by step
    surcharge: float


def load_priority(m: Model) -> None:
    for part in ("p", "q"):
        _surcharge(m, part)


def _ranks(case: Case, part: str) -> dict[str, Rank]:
    ranks = {}
    for bus in case.buses:
        loads = [load for load in case.spec.loads if load.bus == bus and case.demand_of(load, part).max() > 0]
        below, cheaper = case.lowest_shed_penalty, np.zeros(case.steps)
        for penalty in sorted({case.shed_penalty_of(load) for load in loads}):
            if penalty > below:
                ranks[f"{bus} above {below:g}"] = Rank(bus, cheaper, (penalty - below) * case.periods_per_step)
            alike = [load for load in loads if case.shed_penalty_of(load) == penalty]
            below, cheaper = penalty, cheaper + sum(np.maximum(case.demand_of(load, part), 0) for load in alike)
    return ranks


def _surcharge(m: Model, part: str) -> None:
    case, ranks = m.case, _ranks(m.case, part)
    if not ranks:
        return
    shed, peaks = m.variables[f"shed_{part}"], dict(zip(case.buses, case.peaks["pq".index(part)], strict=True))
    units, cheaper = "MW" if part == "p" else "Mvar", {name: m.series(rank.cheaper) for name, rank in ranks.items()}
    beyond = m.variable(f"priority_shed_{part}", lambda name: (0, peaks[ranks[name].bus]), list(ranks), units=units)

    def beyond_the_cheaper(name: str, t: Step) -> Relation:
        return beyond[name, t] >= shed[ranks[name].bus, t] - cheaper[name][t]

    m.every_step(f"priority_rule_{part}", beyond_the_cheaper, list(ranks))
    m.running_cost(f"priority_{part}", lambda t: sum(rank.surcharge * beyond[name, t] for name, rank in ranks.items()))


def write_priorities(case: Case, schedule: Schedule) -> None:
    """Fill in these variables over the whole horizon, from what the schedule sheds at each bus."""
    for part in (part for part in "pq" if f"priority_shed_{part}" in schedule.series):
        for row, rank in zip(schedule[f"priority_shed_{part}"], _ranks(case, part).values(), strict=True):
            row[:] = np.maximum(schedule[f"shed_{part}"][case.buses.index(rank.bus)] - rank.cheaper, 0)
