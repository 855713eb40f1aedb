"""The whole horizon as an ordinary Pyomo model, whose equations print with their units' names."""

from collections.abc import Hashable, Mapping
from functools import partial

import numpy as np
import pyomo.core as pyo

from mdop_lib.model.assemble import assemble
from mdop_lib.model.declare import Cone, Expression, Model, Rule, Steps, Variable
from mdop_lib.model.network import ActiveLimits
from mdop_lib.model.subproblem import Subproblem

ALWAYS_PRESENT = ("before_stop", "eq8_both_ways")  # rows of the tight form, which are empty here


class _Labelled:
    """An index that equals its numbers, and prints as its label. Pyomo names a variable by printing its index.

    A subclass of Pyomo's VarData would be more direct, but some solver interfaces, such as scip_direct, refuse one.
    """

    label: str

    def __str__(self) -> str:
        return self.label


class _LabelledPlace(_Labelled, int):
    pass


class _LabelledPlaceAndStep(_Labelled, tuple[int, int]):
    pass


class _OnPyomo(Model):
    """Here a rule's `t` is a number, and a variable is the Pyomo model's own."""

    concrete: pyo.ConcreteModel

    def symbol(self, variable: Variable, index: Hashable, t: object) -> Expression:
        component = self.concrete.component(variable.name)
        return component[index] if variable.role == "design" else component[index, t]


def to_pyomo(problem: Subproblem) -> pyo.ConcreteModel:
    case = problem.case
    m = _OnPyomo(problem.system(problem.bounds, ActiveLimits.everything(case.tree), "paper"))
    m.concrete = concrete = pyo.ConcreteModel(case.name)
    concrete.steps = pyo.RangeSet(0, case.steps - 1)
    concrete.past_and_steps = pyo.RangeSet(-problem.history, case.steps - 1)
    concrete.cones = {}
    assemble(m)
    for variable in m.variables.values():
        _add_variable(concrete, variable, problem.steps_at(np.arange(case.steps)))
    for name, least in problem.bounds.low.items():
        for i in np.flatnonzero(least * (least == problem.bounds.high[name])):
            index = i if name in case.additions.variables else m.variables[name].index_of(case.units[i].label)
            concrete.component(name)[index].fix(least[i])
    for name, rule in m.rules.items():
        _add_rule(concrete, name, rule, may_be_negative=any(row.name == name for row in case.additions.rows))
    for name in ALWAYS_PRESENT:
        concrete.add_component(name, pyo.Constraint([], concrete.steps))

    def cost(kind: str, t: int = 0) -> Expression:
        return pyo.quicksum(rule.at(0, t) for name, rule in m.rules.items() if rule.kind == kind and name != "shed")

    concrete.capital = pyo.Expression(expr=cost("capital_cost"))
    concrete.running = pyo.Expression(concrete.steps, rule=lambda _, t: cost("running_cost", t))
    shed = pyo.quicksum(m.rules["shed"].at(0, t) for t in concrete.steps)
    concrete.eq1 = pyo.Objective(expr=concrete.capital + sum(concrete.running.values()) + shed)
    return concrete


def _add_variable(concrete: pyo.ConcreteModel, variable: Variable, steps: Steps) -> None:
    time = {"design": (), "data": (concrete.steps,)}.get(variable.role, (concrete.past_and_steps,))
    boxes = {i: tuple(map(float, variable.box(i))) for i in variable.labels}
    domain = pyo.Integers if variable.integer else pyo.Reals
    component = pyo.Var(list(boxes), *time, domain=domain, bounds=lambda _, i, *t: boxes[i])
    concrete.add_component(variable.name, component)
    _label(component, variable.labels)
    if variable.values:
        for i, values in zip(boxes, np.asarray(variable.values(steps), float).tolist(), strict=True):
            for t, value in enumerate(values):
                component[i, t].fix(value)
    elif variable.role == "state":
        for i in boxes:
            for t in range(concrete.past_and_steps.first(), 0):
                component[i, t].fix(variable.initial)


def _label(component: pyo.Var, labels: Mapping[Hashable, str]) -> None:
    """So that `p[2, 0]` prints as `p[D3@650, 0]`."""
    for key, member in component.items():
        place, *step = key if isinstance(key, tuple) else (key,)
        if isinstance(place, int) and place in labels:  # an addition's own kind of index prints as it is
            member._index = index = _LabelledPlaceAndStep(key) if step else _LabelledPlace(key)
            index.label = ", ".join(filter(None, [labels[place], *map(str, step)]))


def _add_rule(concrete: pyo.ConcreteModel, name: str, rule: Rule, may_be_negative: bool) -> None:
    def at(timed: bool, _: object, *key: int) -> object:
        index = key[: len(key) - timed]
        relation = rule.at(index[0] if len(index) == 1 else index, key[-1])
        if isinstance(relation, bool | np.bool_):
            return pyo.Constraint.Skip if relation else pyo.Constraint.Infeasible
        return relation

    if rule.kind == "once":
        concrete.add_component(name, pyo.Constraint(list(rule.labels), rule=partial(at, False)))
    elif rule.kind == "every_step":
        concrete.add_component(name, pyo.Constraint(list(rule.labels), concrete.steps, rule=partial(at, True)))
    elif rule.kind == "cone":
        cones = {(i, t): rule.at(i, t) for i in rule.labels for t in concrete.steps}
        concrete.cones[name] = cones
        squared = {key: c.u**2 + c.v**2 <= c.head**2 for key, c in cones.items() if isinstance(c, Cone)}
        concrete.add_component(name, pyo.Constraint(list(cones), rule=squared))
        if may_be_negative:  # squaring would also allow a negative head
            signs = {key: c.head >= 0 for key, c in cones.items() if isinstance(c, Cone)}
            signs = {key: sign for key, sign in signs.items() if not isinstance(sign, bool)}
            concrete.add_component(f"_{name}_sign", pyo.Constraint(list(signs), rule=signs))
