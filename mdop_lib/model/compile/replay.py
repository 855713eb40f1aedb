"""Write a case's recorded additions onto a model, whose units may be merged or left out."""

from collections import defaultdict
from functools import partial

from mdop_lib.case.additions import BUS_SERIES, UNIT_DESIGN, UNIT_SERIES, Additions, Linear, Row, Term
from mdop_lib.model.declare import Cone, Expression, Model, Relation, Step


def replay(added: Additions, m: Model) -> None:
    """A merged group counts once, through its first member: units are merged only if the additions treat them alike."""
    if not added:
        return
    group_of = {group.members[0]: g for g, group in enumerate(m.system.groups)}
    keys = list(added.series)
    series = m.data("added_series", range(len(keys)), lambda steps: [added.series[key][steps.at] for key in keys])

    def symbol(term: Term, t: Step) -> Expression:
        name, place = "count" if term.variable == "built" else term.variable, term.place
        if term.variable in UNIT_DESIGN + UNIT_SERIES:
            if place not in group_of:
                return 0
            place = group_of[place]
        elif name in BUS_SERIES:
            place = int(m.system.network.node[place])
        return (
            m.variables[name][place] if m.variables[name].role == "design" else m.variables[name][place, t - term.lag]
        )

    def value(terms: Linear, t: Step = Step()) -> Expression:  # noqa: B008 (a Step never changes)
        return sum(
            x.coefficient * (series[keys.index(x.series), t] if x.series else 1) * (symbol(x, t) if x.variable else 1)
            for x in terms
        )

    def relation(rows: list[Row], i: int, *t: Step) -> Relation:
        excess = value(rows[i].parts[0], *t)
        return excess == 0 if rows[i].sense == "==" else excess <= 0

    def cone(rows: list[Row], i: int, t: Step) -> Cone:
        head, u, v = (value(part, t) for part in rows[i].parts)
        return Cone(head, u, v)

    def total(name: str, t: Step) -> Relation:
        """An inequality, which leaves a window free to use less. The exact sum is put back afterwards."""
        x, (terms, sign, _) = m.variables[name], added.totals[name]
        return sign * (x[0, t - 1] + value(terms, t) - x[0, t]) <= 0

    for name in added.variables:
        _declare(m, added, name)
    families = defaultdict(list)
    for row in added.rows:
        families[row.name].append(row)
    for name, rows in families.items():
        if rows[0].sense == "cone":
            m.cone(name, partial(cone, rows), range(len(rows)))
        else:
            (m.every_step if rows[0].timed else m.once)(name, partial(relation, rows), range(len(rows)))
        m.soft |= {(name, i) for i, row in enumerate(rows) if row.timed and row.sense == "<="}
    for name in added.totals:
        m.every_step(f"{name}_sum", partial(total, name))
        m.soft.add((f"{name}_sum", 0))
    for name, terms in added.running_costs.items():
        m.running_cost(name, partial(value, terms))
    for name, terms in added.capital_costs.items():
        m.capital_cost(name, partial(value, terms))
    drained = [group_of[u] for u in added.drains if u in group_of]
    m.drain("added_drain", lambda b, t: value(added.drains[m.groups[b].members[0]], t), drained)
    m.supplies += added.supplies


def _declare(m: Model, added: Additions, name: str) -> None:
    """Unlike a built-in variable's, an added one's bounds are implied by nothing, and so become rows."""
    v = added.variables[name]
    over = dict(enumerate(v.labels))

    def bounds(i: int) -> tuple[float, float]:
        return float(v.low[i]), float(v.high[i])

    if v.role == "design":
        m.design(name, bounds, over, integer=v.integer)
        return  # `DesignBounds` holds it
    if v.role == "state":
        x = m.state(name, bounds, over, initial=v.initial, integer=v.integer)
    else:
        x = m.variable(name, bounds, over, integer=v.integer)
    m.every_step(f"{name}_low", lambda i, t: x[i, t] >= bounds(i)[0], over)
    m.every_step(f"{name}_high", lambda i, t: x[i, t] <= bounds(i)[1], over)
