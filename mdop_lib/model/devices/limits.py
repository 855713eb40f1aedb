"""The least renewable share, and the most unserved energy, fuel and CO2, over the horizon."""

from functools import partial

from mdop_lib.case.limits import Limit, limits_of
from mdop_lib.model.declare import Expression, Model, Step


def limits(m: Model) -> None:
    for limit in limits_of(m.case):
        m.total(limit.total, partial(_counted, m, limit), at_most=limit.ceiling, units=limit.units)


def _counted(m: Model, limit: Limit, t: Step) -> Expression:
    generated = sum(
        limit.per_hour_running(generator.type) * m.on[g, t] + limit.per_mwh_delivered(generator.type) * m.p[g, t]
        for g, generator in m.generators.items()
    )
    imported = limit.per_mwh * m.grid_import[t] if m.case.spec.grid else 0
    shed = sum(limit.per_mwh_shed * m.shed_p[i, t] + limit.per_mvarh_shed * m.shed_q[i, t] for i in m.nodes)
    return m.hours * (generated + imported + shed)
