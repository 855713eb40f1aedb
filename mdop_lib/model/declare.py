"""The `Model` on which every equation is written: the paper's, the devices', and those that a user adds.

It only collects declarations. A rule is a function of one step, `t`, which stands for all of them, and `compile/`
turns the rules into what a solver takes.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import pi
from typing import Literal, NamedTuple, NoReturn, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike
from pyomo.core.base.var import VarData
from pyomo.core.expr.numvalue import NumericValue
from pyomo.core.expr.relational_expr import RelationalExpression
from pyomo.repn.standard_repn import generate_standard_repn

from mdop_lib.case.additions import Linear, Role, Sense, Supply, Term
from mdop_lib.errors import InputError
from mdop_lib.model.system import Group, System

Expression: TypeAlias = NumericValue | float
Relation: TypeAlias = RelationalExpression | bool
Bounds: TypeAlias = tuple[float, float] | Callable[..., tuple[float, float]]
Over: TypeAlias = Iterable[Hashable] | None
Kind = Literal["every_step", "once", "cone", "running_cost", "capital_cost", "drain", "total"]


class Step:
    """Any step of the horizon. `t - 1` is the one before it. It has no number, so a rule cannot single one out."""

    def __init__(self, lag: int = 0) -> None:
        self.lag = lag

    def __sub__(self, steps: int) -> "Step":
        if not isinstance(steps, int | np.integer) or steps < 0:
            self._refuse()
        return Step(self.lag + int(steps))

    def _refuse(self, *_: object) -> NoReturn:
        raise InputError(
            "t stands for every step at once, so only t and t - 1, t - 2, ... have a meaning; "
            "for values that change over time use m.series, and for the last step m.at_end"
        )

    __add__ = __radd__ = __rsub__ = __mul__ = __rmul__ = __mod__ = __floordiv__ = __truediv__ = _refuse
    __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = __bool__ = __index__ = __float__ = __hash__ = _refuse


class Steps(NamedTuple):
    """What a time series is asked for."""

    at: np.ndarray  # steps of the case
    last: int  # the step after which batteries must hold their initial charge
    largest: np.ndarray  # the greatest size that each unit may have


class Cone(NamedTuple):
    """`u**2 + v**2 <= head**2`, with `head >= 0`."""

    head: Expression
    u: Expression
    v: Expression
    arc: tuple[float, float, float] = (-pi, pi, 0.03)  # angles that can bind, and how much an error there costs


@dataclass(eq=False, repr=False)
class Variable:
    """Index it as `x[i, t]`, without `i` if it has no index or `t` if it is a design. A label may stand for `i`."""

    model: "Model"
    name: str
    role: Role
    labels: dict[Hashable, str]  # by index
    indexed: bool
    box: Callable[..., tuple[float, float]]  # the least and the greatest value, by index
    integer: bool = False
    initial: float = 0.0
    units: str = "1"
    values: Callable[[Steps], ArrayLike] | None = None  # of a time series, by index and step

    def __repr__(self) -> str:
        return f"<{self.role} variable {self.name}[{self._shape}]>"

    @property
    def _shape(self) -> str:
        return ", ".join(["index"] * self.indexed + ["t"] * (self.role != "design"))

    def __getitem__(self, key: object) -> Expression:
        parts = key if isinstance(key, tuple) else (key,)
        timed = self.role != "design"
        if len(parts) != self.indexed + timed:
            raise InputError(f"{self.name} is indexed as {self.name}[{self._shape}]")
        return self.model.symbol(self, self.index_of(parts[0]) if self.indexed else 0, parts[-1] if timed else Step())

    def index_of(self, key: Hashable) -> Hashable:
        if key in self.labels:
            return key
        for index, label in self.labels.items():
            if label == key:
                return index
        raise InputError(f"{self.name} has no index {key!r}; it has {', '.join(self.labels.values()) or 'none'}")


class StoredEnergy:
    """`energy[b, t]`: MWh in a battery at a step's end. The variable behind it counts from the initial charge."""

    def __init__(self, model: "Model") -> None:
        self._model = model

    def __getitem__(self, key: tuple[Hashable, Step]) -> Expression:
        m = self._model
        charge, battery = m.charge[key], m.charge.index_of(key[0])
        start = m.groups[battery].type.start_soc
        chosen = m.initial_charge[battery] if battery in m.initial_charge.labels else 0
        return charge + (start * m.store[battery] if start else 0) + chosen


class Rule(NamedTuple):
    kind: Kind
    labels: dict[Hashable, str]  # by index
    indexed: bool
    function: Callable[..., object]

    def at(self, index: Hashable, t: Step | int) -> object:
        keys = () if not self.indexed else index if isinstance(index, tuple) else (index,)
        return self.function(*keys) if self.kind in ("once", "capital_cost") else self.function(*keys, t)


class Model:
    """What an addition receives: the case's variables, and the means to add more, with constraints and costs.

    Power is in MW and Mvar, energy in MWh. `over` is what a variable or a rule is indexed by, such as `m.batteries`,
    and a rule's function then takes that index first. Rules are linear, but a cost may hold squares, as may a `cone`.

    Attributes:
        case: The case.
        hours: The length of a step.
        generators: Each generator by its index, with its `label` and `type`. `batteries` and `renewables` are alike.
        buses: The names of the buses.
        built: `built[u]` is 1 if a unit is built.
        size: `size[u]` is a battery's MVA, or a plant's MW.
        store: `store[b]` is a battery's capacity.
        on: `on[g, t]` is 1 while a generator runs.
        start: `start[g, t]` is 1 in the step in which it starts.
        p: `p[u, t]` is the real power that a unit delivers; a charging battery's is negative.
        q: `q[u, t]` is a generator's or a battery's reactive power.
        energy: `energy[b, t]` is what a battery holds at the step's end.
        shed_p: `shed_p[bus, t]` is the real load that is not served. `shed_q` is the reactive.
        load_p: `load_p[bus, t]` is the real load. `load_q` is the reactive.
    """

    built: Variable
    size: Variable
    store: Variable
    on: Variable
    start: Variable
    p: Variable
    q: Variable
    shed_p: Variable
    shed_q: Variable
    load_p: Variable
    load_q: Variable

    def __init__(self, system: System) -> None:
        self.system, self.case, self.hours = system, system.case, system.case.step_hours
        self.groups: dict[Hashable, Group] = dict(enumerate(system.groups))
        self.generators, self.batteries, self.renewables = map(system.of_kind, ("generator", "battery", "renewable"))
        self.buses = system.case.buses
        self.nodes = {node: self.buses[bus] for node, bus in enumerate(system.network.buses)}
        self.energy = StoredEnergy(self)
        self.variables: dict[str, Variable] = {}
        self.rules: dict[str, Rule] = {}
        self.supplies: list[Supply] = []
        self.soft: set[tuple[str, Hashable]] = set()  # rows that the elastic slack may ease
        self._symbols: dict[tuple[str, Hashable, int], VarData] = {}
        self._meanings: dict[int, tuple[Variable, Hashable, int]] = {}

    def __getattr__(self, name: str) -> Variable:
        if name in self.__dict__.get("variables", ()):
            return self.variables[name]
        raise AttributeError(f"the model has no variable {name!r}")

    # Variables

    def design(
        self, name: str, bounds: Bounds, over: Over = None, *, integer: bool = False, units: str = "1"
    ) -> Variable | Expression:
        """Add a variable that is chosen once, such as a size. With no `over`, what is returned needs no index."""
        variable = self._declare(name, "design", bounds, over, integer, 0.0, units)
        return variable if variable.indexed else variable[()]

    def state(
        self,
        name: str,
        bounds: Bounds,
        over: Over = None,
        *,
        initial: float = 0.0,
        integer: bool = False,
        units: str = "1",
    ) -> Variable:
        """Add a variable for each step that later steps may read, such as a level. Before the first it is `initial`."""
        return self._declare(name, "state", bounds, over, integer, initial, units)

    def variable(
        self, name: str, bounds: Bounds, over: Over = None, *, integer: bool = False, units: str = "1"
    ) -> Variable:
        """Add a variable for each step that only its own step reads. `bounds` is a pair, or a function of the index."""
        return self._declare(name, "plain", bounds, over, integer, 0.0, units)

    def series(self, values: str | ArrayLike) -> Variable:
        """Numbers that change over time, to use as `series[t]`: one for each step, or the name of a profile."""
        if isinstance(values, str) and values not in self.case.profiles:
            raise InputError(f"series: the case has no profile {values!r}; it has {', '.join(self.case.profiles)}")
        numbers = np.array(self.case.profiles[values] if isinstance(values, str) else values, float)
        if numbers.shape != (self.case.steps,) or not np.isfinite(numbers).all():
            raise InputError(f"series: give {self.case.steps} finite numbers, one for each step of the case")
        return self.data(f"series_{len(self.variables)}", None, lambda steps: [numbers[steps.at]])

    # Constraints. A second rule with the same name replaces the first; an addition may not do that.

    def every_step(self, name: str, rule: Callable[..., Relation], over: Over = None) -> None:
        """Add a constraint, `rule(t)`, that holds at every step."""
        self._add(name, "every_step", rule, over)

    def once(self, name: str, rule: Callable[..., Relation], over: Over = None) -> None:
        """Add a constraint, `rule()`, on the design alone."""
        self._add(name, "once", rule, over)

    def at_end(self, name: str, rule: Callable[..., Relation], over: Over = None) -> None:
        """Add a constraint, `rule(t)`, that holds at the horizon's last step."""
        last = self.series(np.arange(self.case.steps) == self.case.steps - 1)

        def if_last(*key: object) -> Relation:
            sense, excess = excess_of(rule(*key))
            return last[key[-1]] * excess == 0 if sense == "==" else last[key[-1]] * excess <= 0

        self.every_step(name, if_last, over)

    def cone(self, name: str, rule: Callable[..., Sequence[object]], over: Over = None) -> None:
        """Add `sqrt(u**2 + v**2) <= head` at every step, where `rule(t)` returns `(head, u, v)`."""
        self._add(name, "cone", rule, over)

    def total(
        self,
        name: str,
        rule: Callable[[Step], Expression],
        *,
        at_most: float | None = None,
        at_least: float | None = None,
        units: str = "1",
    ) -> None:
        """Limit the sum of `rule(t)` over the horizon. The running sum is a state, and is in the plan as `name`."""
        limits = [(sign, limit) for sign, limit in ((1, at_most), (-1, at_least)) if limit is not None]
        if len(limits) != 1:
            raise InputError("give a total either at_most or at_least")
        ((sign, limit),) = limits
        least, most = self.range_of(rule(Step()))
        low, high = np.minimum(least, 0).sum(), np.maximum(most, 0).sum()
        if at_most is not None and low == 0:  # it never falls, so every stage can be held to the limit
            high = min(high, max(at_most, 0))
        total = self.state(name, (low, high), units=units)
        self._add(f"{name}_sum", "total", lambda t: (total, rule(t), sign, limit), None)
        self.at_end(f"{name}_limit", lambda t: sign * (total[t] - limit) <= 0)

    # Where an addition meets the paper's equations

    def running_cost(self, name: str, rule: Callable[[Step], Expression]) -> None:
        """Add `rule(t)` to every step's cost in Eq. (1). It may hold squares, each as `c * (linear) ** 2`."""
        self._add(name, "running_cost", rule, None)

    def capital_cost(self, name: str, rule: Callable[[], Expression]) -> None:
        """Add `rule()`, the part of a design's cost that falls on the horizon, to Eq. (1). It may hold squares."""
        self._add(name, "capital_cost", rule, None)

    def supply(
        self, name: str, rule: Callable[[Step], Expression], bus: str | None = None, *, reactive: bool = False
    ) -> None:
        """Add `rule(t)` MW to a bus's supply in Eq. (2a), or Mvar in (2b). It is in the plan as `name`.

        A negative supply is a load. `bus` may be left out if the case has only one.
        """
        bus = self.buses[0] if bus is None and len(self.buses) == 1 else str(bus)
        if bus not in self.buses:
            raise InputError(f"supply {name!r}: name its bus, one of {', '.join(self.buses)}")
        least, most = self.range_of(rule(Step()))
        supplied = self.variable(name, (least.min(), most.max()), units="Mvar" if reactive else "MW")
        self.every_step(f"{name}_rule", lambda t: supplied[t] == rule(t))
        self.supplies.append(Supply(name, self.buses.index(bus), "q" if reactive else "p"))

    def drain(self, name: str, rule: Callable[..., Expression], over: Over = None) -> None:
        """Take `rule(b, t)` MW out of each battery's store in Eq. (5b), or out of those in `over`."""
        chosen = self.batteries if over is None else [self.charge.index_of(battery) for battery in over]
        self._add(name, "drain", rule, {battery: self.groups[battery] for battery in chosen})

    # For the library's own equations and compilers

    def data(self, name: str, over: Over, values: Callable[[Steps], ArrayLike]) -> Variable:
        variable = self._declare(name, "data", (-np.inf, np.inf), over, False, 0.0, "1")
        variable.values = values
        return variable

    def supplied(self, part: str, node: int, t: Step) -> Expression:
        here = (x for x in self.supplies if x.part == part and self.system.network.node[x.bus] == node)
        return sum(x.sign * self.symbol(self.variables[x.name], x.place, t) for x in here)

    def drained(self, battery: int, t: Step) -> Expression:
        drains = [rule for rule in self.rules.values() if rule.kind == "drain" and battery in rule.labels]
        return sum(cast(Expression, rule.at(battery, t)) for rule in drains)

    @property
    def reach(self) -> float:
        """More than any flow can be."""
        supplies = [self.variables[name] for name in sorted({supply.name for supply in self.supplies})]
        outputs = [self.p, self.q, *supplies]
        return float(sum(np.abs(x.box(i)).max() for x in outputs for i in x.labels) + self.case.peaks.sum())

    def symbol(self, variable: Variable, index: Hashable, t: object) -> Expression:
        """The Pyomo variable that stands for `variable[index, t]` in a rule."""
        if not isinstance(t, Step):
            raise InputError(f"{variable.name}: index it by t or t - 1, not by {t!r}; m.total sums over the horizon")
        key = variable.name, index, t.lag
        if key not in self._symbols:
            self._symbols[key] = symbol = VarData()
            self._meanings[id(symbol)] = variable, index, t.lag
        return self._symbols[key]

    def terms(self, expression: Expression) -> Linear:
        """Multiply an expression out. A term may hold one time series, and one variable or its square."""
        form = generate_standard_repn(expression)
        products = [((), form.constant), *zip(form.quadratic_vars, form.quadratic_coefs, strict=True)]
        products += [((symbol,), c) for symbol, c in zip(form.linear_vars, form.linear_coefs, strict=True)]
        terms, linear = list[Term](), form.nonlinear_expr is None
        for symbols, coefficient in products:
            factors = cast(list[tuple[Variable, int, int]], [self._meanings[id(symbol)] for symbol in symbols])
            series = [(x.name, i) for x, i, _ in factors if x.role == "data"]
            unknowns = [(x.name, i, lag) for x, i, lag in factors if x.role != "data"]
            linear &= len(series) <= 1 and len(set(unknowns)) <= 1
            if any(lag and x.role != "state" for x, _, lag in factors):
                raise InputError("only a state may be read at t - 1; declare the variable with m.state")
            if not np.isfinite(coefficient):
                raise InputError(f"a coefficient is {coefficient}")
            if coefficient:
                name, place, lag = unknowns[0] if unknowns else ("", 0, 0)
                power = max(1, len(unknowns))
                terms.append(Term(float(coefficient), name, place, lag, series[0] if series else None, power))
        if not linear:
            raise InputError(
                "it is not linear; multiply a variable only by a number or by one series, or in a cost square a sum"
            )
        return tuple(terms)

    def values_of(self, series: tuple[str, Hashable]) -> np.ndarray:
        """A time series over the whole horizon."""
        data, case = self.variables[series[0]], self.case
        assert data.values
        steps = Steps(np.arange(case.steps), case.steps - 1, np.array([unit.max_size for unit in case.units]))
        return np.asarray(data.values(steps), float)[list(data.labels).index(series[1])]

    def range_of(self, expression: Expression) -> np.ndarray:
        """The least and the greatest value that its variables' bounds allow an expression, by step."""
        ends = np.zeros((2, self.case.steps))
        for term in self.terms(expression):
            box = self.variables[term.variable].box(term.place) if term.variable else (1, 1)
            factor = term.coefficient * (self.values_of(term.series) if term.series else np.ones(1))
            ends += np.sort(np.outer(box, factor), axis=0)
        return ends

    def _declare(
        self, name: str, role: Role, bounds: Bounds, over: Over, integer: bool, initial: float, units: str
    ) -> Variable:
        """A variable over groups of identical units is their sum, and `bounds` are for one of them."""

        def box(index: Hashable) -> tuple[float, float]:
            low, high = bounds(index) if callable(bounds) else bounds
            group = over[index] if isinstance(over, Mapping) else None
            return (group.most * low, group.most * high) if isinstance(group, Group) else (low, high)

        variable = Variable(self, name, role, _labels(over), over is not None, box, integer, initial, units)
        self.variables[name] = variable
        return variable

    def _add(self, name: str, kind: Kind, function: Callable[..., object], over: Over) -> None:
        self.rules[name] = Rule(kind, _labels(over), over is not None, function)


def _labels(over: Over) -> dict[Hashable, str]:
    if over is None:
        return {0: ""}
    if isinstance(over, Mapping):
        return {i: x.label if isinstance(x, Group) else x if isinstance(x, str) else str(i) for i, x in over.items()}
    return {index: str(index) for index in over}


def excess_of(relation: object) -> tuple[Sense, Expression]:
    """A constraint as an expression that must be zero, or at most zero."""
    if isinstance(relation, bool | np.bool_):  # it held no variable, as a sum over no units does
        return "<=", 0.0 if relation else 1.0
    if not isinstance(relation, RelationalExpression) or relation.nargs() != 2 or getattr(relation, "strict", False):
        raise InputError("a constraint must return one comparison by <=, >= or ==")
    left, right = relation.args
    return "<=" if hasattr(relation, "strict") else "==", left - right
