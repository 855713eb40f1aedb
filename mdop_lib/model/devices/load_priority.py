"""A shed penalty for each load. Eq. (1) charges the lowest of them, and the rest of a higher one is added here."""

import numpy as np

from mdop_lib.model.declare import Model, Relation, Step


def load_priority(m: Model) -> None:
    for part in ("p", "q"):
        _surcharge(m, part)


def _surcharge(m: Model, part: str) -> None:
    """A bus sheds its cheapest loads first. What it sheds beyond them pays the step up to the next penalty."""
    case, ranks = m.case, {}
    for bus in case.buses:
        loads = [load for load in case.spec.loads if load.bus == bus and case.demand_of(load, part).max() > 0]
        below, cheaper = case.lowest_shed_penalty, np.zeros(case.steps)
        for penalty in sorted({case.shed_penalty_of(load) for load in loads}):
            if penalty > below:
                ranks[f"{bus} above {below:g}"] = bus, m.series(cheaper), (penalty - below) * case.periods_per_step
            alike = [load for load in loads if case.shed_penalty_of(load) == penalty]
            below, cheaper = penalty, cheaper + sum(np.maximum(case.demand_of(load, part), 0) for load in alike)
    if not ranks:
        return
    shed, peaks = m.variables[f"shed_{part}"], dict(zip(case.buses, case.peaks["pq".index(part)], strict=True))
    units = "MW" if part == "p" else "Mvar"
    beyond = m.variable(f"priority_shed_{part}", lambda rank: (0, peaks[ranks[rank][0]]), list(ranks), units=units)

    def beyond_the_cheaper(rank: str, t: Step) -> Relation:
        bus, cheaper, _ = ranks[rank]
        return beyond[rank, t] >= shed[bus, t] - cheaper[t]

    m.every_step(f"priority_rule_{part}", beyond_the_cheaper, list(ranks))
    m.running_cost(f"priority_{part}", lambda t: sum(more * beyond[rank, t] for rank, (_, _, more) in ranks.items()))
