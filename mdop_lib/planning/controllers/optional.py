"""A case's optional parts in a run: what loads' own penalties and limits add to a plan."""

import numpy as np

from mdop_lib.case import Case
from mdop_lib.case.limits import limits_of
from mdop_lib.model.devices.load_priority import write_priorities
from mdop_lib.model.schedule import Schedule

HONOURED = ("grid", "load_priority", "limits")


def sheddable_by_rank(case: Case, part: str) -> list[np.ndarray]:
    """For each shed penalty from the lowest, the real ("p") or reactive ("q") load that has it, by bus and step."""
    left = np.maximum(case.load_p if part == "p" else case.load_q, 0)
    ranks = []
    for penalty in sorted({case.shed_penalty_of(load) for load in case.spec.loads})[:-1]:
        here = np.zeros_like(left)
        for load in (load for load in case.spec.loads if case.shed_penalty_of(load) == penalty):
            here[case.buses.index(load.bus)] += np.maximum(case.demand_of(load, part), 0)
        ranks.append(np.minimum(here, left))
        left = left - ranks[-1]
    return [*ranks, left]


def record_what_follows(case: Case, done: Schedule) -> None:
    """The shed that pays a higher penalty, and each limit's running sum, whether or not it passes the limit."""
    write_priorities(case, done)
    for limit in limits_of(case):
        done[limit.total][0] = case.additions.accumulated(limit.total, done)


def over_limits(case: Case, done: Schedule) -> float:
    """The MWh, litres and kg by which the run passes the case's limits."""
    return float(sum(max(done[limit.total][0, -1] - limit.ceiling, 0) for limit in limits_of(case)))
