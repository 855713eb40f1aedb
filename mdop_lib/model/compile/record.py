"""Run a user's addition once, on every unit and bus, and keep what it declares as plain terms."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from typing import cast

import numpy as np
from pyomo.common.errors import PyomoException
from pyomo.core import ConcreteModel

from mdop_lib.case import Case
from mdop_lib.case.additions import (
    BUS_SERIES,
    UNIT_DESIGN,
    UNIT_SERIES,
    AddedVariable,
    Linear,
    Role,
    Row,
    SeriesKey,
    Total,
)
from mdop_lib.case.dump_load import DUMP
from mdop_lib.case.names import DIMENSIONS, NAMES, labels
from mdop_lib.errors import InputError
from mdop_lib.model.assemble import assemble
from mdop_lib.model.compile.squares import split_squares
from mdop_lib.model.declare import Bounds, Expression, Kind, Model, Over, Step, Variable, excess_of
from mdop_lib.model.network import ActiveLimits, ReducedNetwork
from mdop_lib.model.system import Group, System

LARGEST_BOUND = 1e9  # a solver's tolerances, times more than this, swamp the cost
TAKEN = {
    *NAMES,
    "capital",
    "no_load",
    "total",
    "steps",
    "past_and_steps",
    "running",
    "cones",
    "eq1",
    DUMP,
    "dump_load",
    "added_drain",
    "added_series",
}


def record(case: Case, addition: Callable[[Model], None], own: bool = False) -> Case:
    """The case with one more addition: a user's, or one of its `own` optional parts."""
    name = getattr(addition, "__name__", None) or getattr(getattr(addition, "func", addition), "__name__", "addition")
    recorder = _Recorder(case)
    try:
        addition(recorder)
    except InputError as error:
        raise InputError(f"addition {name!r}: {error}") from error
    added = recorder.added
    added.supplies[:] = recorder.supplies
    added = replace(added, own=(*added.own, name)) if own else replace(added, names=(*added.names, name))
    return replace(case, additions=replace(added, least_cost=recorder.least_cost))


@contextmanager
def _named(name: str) -> Iterator[None]:
    try:
        yield
    except (InputError, PyomoException) as error:
        raise InputError(f"{name}: {error}") from error
    except (TypeError, LookupError) as error:
        raise InputError(
            f"{name}: its function raised {type(error).__name__}: {error}. It gets any index first, and then t, "
            "which can index only the model's variables and an m.series"
        ) from error


class _Recorder(Model):
    """It holds the built-in model with every optional part, so that no name can clash later."""

    def __init__(self, case: Case) -> None:
        network = ReducedNetwork(case.tree, ActiveLimits.everything(case.tree), frozenset(), every_bus=True)
        groups = tuple(Group((u,), unit, int(network.node[unit.bus]), 1) for u, unit in enumerate(case.units))
        super().__init__(System(case, network, groups, "tight", exact_battery=True, elastic=True))
        self.recording = False
        self.added = deepcopy(replace(case.additions))  # with none of its cached properties
        self.least_cost = case.additions.least_cost
        assemble(self)
        for name, earlier in self.added.variables.items():
            self.variables[name].indexed = bool(earlier.dim)
        self.recording = True

    def _claim(self, *names: str) -> None:
        for name in names:
            if not isinstance(name, str) or not name.isidentifier() or name.startswith("_"):
                raise InputError(f"{name!r} is not a name; write it like a Python variable's, such as 'fuel_cap'")
            if name in {*self.variables, *self.rules, *TAKEN} or hasattr(ConcreteModel, name) or name[:5] == "dual_":
                raise InputError(f"the name {name!r} is taken; choose another")

    def _declare(
        self, name: str, role: Role, bounds: Bounds, over: Over, integer: bool, initial: float, units: str
    ) -> Variable:
        if not self.recording or role == "data":
            return super()._declare(name, role, bounds, over, integer, initial, units)
        bound_rows = f"{name}_low", f"{name}_high"
        self._claim(name, *bound_rows)
        variable = super()._declare(name, role, bounds, over, integer, initial, units)
        with _named(name):
            try:
                low, high = np.array([variable.box(i) for i in variable.labels], float).reshape(-1, 2).T
            except (TypeError, ValueError) as error:
                raise InputError("give its bounds as a pair of numbers, such as (0, 5)") from error
            if not ((low >= -LARGEST_BOUND) & (low <= high) & (high <= LARGEST_BOUND)).all():
                raise InputError(f"its bounds must be a low and a high number, within {LARGEST_BOUND:g} of zero")
            if role == "state" and not ((low <= initial) & (initial <= high)).all():
                raise InputError(f"its initial value, {initial:g}, is outside its bounds")
        for bound in bound_rows:  # `replay` writes these, so their names are taken from now on
            super()._add(bound, "every_step", lambda: True, [])
        names = tuple(variable.labels.values())
        dim = next((dim for dim in DIMENSIONS if list(names) == labels(self.case, dim)), f"{name}_index")
        self.added.variables[name] = AddedVariable(
            role, dim if variable.indexed else "", names, low, high, float(initial), bool(integer), str(units)
        )
        return variable

    def _add(self, name: str, kind: Kind, function: Callable[..., object], over: Over) -> None:
        """A rule is evaluated at once, so one that is written in a loop sees that turn's values."""
        if self.recording:
            self._claim(name)
        if self.recording and kind in ("running_cost", "capital_cost"):
            with _named(name):
                function = self._with_variables_for_squares(name, function, timed=kind == "running_cost")
        super()._add(name, kind, function, over)
        if self.recording:
            with _named(name):
                for index, label in self.rules[name].labels.items():
                    self._keep(name, kind, index, label, self.rules[name].at(index, Step()))

    def _with_variables_for_squares(self, name: str, cost: Callable[..., object], timed: bool) -> Callable[..., object]:
        """The same cost, made linear: each square becomes a variable of its own, which a cone holds above it."""
        written = cast(Expression, cost(Step()) if timed else cost())
        rest, squares = split_squares(written)
        if not squares:
            return lambda *_: written
        bases = [self._plain(square.base, only="" if timed else "design") for square in squares]
        for weight, _ in squares:
            if any(term.variable for term in self.terms(weight)) or self.range_of(weight).min() < 0:
                raise InputError(
                    "it is not convex; multiply a square only by a number or a series that is not negative"
                )
        reach = [np.abs(self.range_of(square.base)).max() for square in squares]
        if max(reach) ** 2 > LARGEST_BOUND:
            raise InputError(
                f"a square in it can pass {LARGEST_BOUND:g}; use larger units inside it, or narrower bounds"
            )
        held, role = f"{name}_squares", cast(Role, "plain" if timed else "design")
        x = self._declare(held, role, lambda k: (0, reach[k] ** 2), range(len(squares)), False, 0.0, "1")
        values = [x[k, Step()] if timed else x[k] for k in x.labels]

        def above(k: int, _: Step) -> tuple[Expression, ...]:
            usual = reach[k] / 2 or 1.0  # a solver is most exact where the base is about this large
            return (values[k] / usual + usual) / 2, squares[k].base, (values[k] / usual - usual) / 2

        self.cone(f"{held}_cone", above, range(len(squares)))
        self.added.squares[held] = tuple(bases)
        return lambda *_: rest + sum(square.weight * x for square, x in zip(squares, values, strict=True))

    def _keep(self, name: str, kind: Kind, index: Hashable, label: str, result: object) -> None:
        added = self.added
        if kind in ("every_step", "once"):
            sense, excess = excess_of(result)
            terms = self._plain(excess, only="design" if kind == "once" else "")
            if any(term.variable or term.series for term in terms):
                added.rows.append(Row(name, label, sense, (terms,), timed=kind == "every_step"))
            elif sum(term.coefficient for term in terms) > 0 or (terms and sense == "=="):
                raise InputError("it holds no variable, and is never true")
        elif kind == "cone":
            if not isinstance(result, tuple | list) or len(result) < 3:
                raise InputError("return the three parts of a cone: (head, u, v)")
            added.rows.append(Row(name, label, "cone", tuple(map(self._plain, result[:3])), timed=True))
        elif kind == "total":
            assert isinstance(result, tuple)
            added.totals[result[0].name] = Total(self._plain(result[1], only="this step", constant=True), *result[2:])
        elif kind == "drain":
            assert isinstance(index, int)
            added.drains[index] = added.drains.get(index, ()) + self._plain(result)
        elif kind == "running_cost":
            added.running_costs[name] = self._plain(result, only="this step", constant=False)
            self.least_cost += np.minimum(self.range_of(result)[0], 0).sum()
        else:
            added.capital_costs[name] = self._plain(result, only="design", constant=False)
            self.least_cost += min(0.0, self.range_of(result)[0, 0])

    def _plain(self, expression: Expression, only: str = "", constant: bool = True) -> Linear:
        """Terms that name units and buses by their place in the case, and added variables by position."""
        if isinstance(expression, Variable | None) or getattr(expression, "is_logical_type", bool)():
            raise InputError(f"it must return a sum of variables, such as 2 * x[t], not {expression!r}")
        terms = []
        for term in self.terms(expression):
            name, place = term.variable, term.place
            role = self.variables[name].role if name else ""
            if term.power > 1:
                raise InputError("it holds a square, which only a cost may, as c * (...) ** 2; elsewhere use m.cone")
            if only == "design" and (term.series or role not in ("", "design")):
                raise InputError("it may hold only design variables")
            if only == "this step" and (term.lag or role == "design"):
                raise InputError("it may hold only this step's variables; a design is paid for by m.capital_cost")
            if not name and not constant:
                raise InputError("it has a part with no variable, which changes no decision; leave that out")
            if name in self.added.variables:
                place = list(self.variables[name].labels).index(place)
            elif name in BUS_SERIES:
                place = self.system.network.buses[place]
            elif name and name not in UNIT_DESIGN + UNIT_SERIES:
                raise InputError(f"{name} is internal to the solvers; see help(mdop_lib.Model) for what may be used")
            terms.append(term._replace(place=place, series=term.series and self._kept_series(term.series)))
        return tuple(terms)

    def _kept_series(self, series: SeriesKey) -> SeriesKey:
        """Each addition numbers its own series, so the key also says whose it is."""
        key = f"{len(self.added.names + self.added.own)}:{series[0]}", series[1]
        if key not in self.added.series:
            self.added.series[key] = self.values_of(series)
        return key
