"""What has been added to a case's model, as plain terms that the methods compile and the audit evaluates."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple, Protocol

import numpy as np

Role = Literal["design", "state", "plain", "data"]
Sense = Literal["<=", "==", "cone"]
SeriesKey = tuple[str, int]

UNIT_SIZES = ("size", "store", "initial_charge")
UNIT_DESIGN = ("built", *UNIT_SIZES)
UNIT_SERIES = ("on", "start", "p", "charge", "q")
BUS_SERIES = ("shed_p", "shed_q")


class Term(NamedTuple):
    """`coefficient * series[t] * variable[index, t - lag] ** power`. The series and the variable may be absent."""

    coefficient: float
    variable: str = ""
    place: int = 0  # the variable's index
    lag: int = 0
    series: SeriesKey | None = None
    power: int = 1


Linear = tuple[Term, ...]


class Row(NamedTuple):
    """Its one part is at most zero, or zero. In a cone, the first of three is at least the length of the other two."""

    name: str
    label: str
    sense: Sense
    parts: tuple[Linear, ...]
    timed: bool


class Total(NamedTuple):
    """A running sum of `terms`. `sign` is 1 if its `limit` is a ceiling, and -1 if it is a floor."""

    terms: Linear
    sign: int
    limit: float


class Supply(NamedTuple):
    """A variable flows into the balance of real ("p") or reactive ("q") power at a bus, or out of it."""

    name: str
    bus: int
    part: str
    place: int = 0  # the variable's index
    sign: int = 1


@dataclass(frozen=True, eq=False)
class AddedVariable:
    role: Role
    dim: str  # of the plan; empty for a variable with no index
    labels: tuple[str, ...]
    low: np.ndarray
    high: np.ndarray
    initial: float
    integer: bool
    units: str


class Decisions(Protocol):
    """`series` arrays hold `history` past steps, and then `steps` more from the case's step `first` on."""

    @property
    def history(self) -> int: ...
    @property
    def first(self) -> int: ...
    @property
    def steps(self) -> int: ...
    @property
    def design(self) -> Mapping[str, np.ndarray]: ...
    @property
    def series(self) -> Mapping[str, np.ndarray]: ...


@dataclass(frozen=True, eq=False)
class Additions:
    """Built-in variables are indexed by place in `case.units` or `case.buses`. False if there are none.

    `names` are the user's functions, and `own` the optional parts that the case file asks for. Its dump loads are here
    too, under no name.
    """

    names: tuple[str, ...] = ()
    own: tuple[str, ...] = ()
    variables: dict[str, AddedVariable] = field(default_factory=dict)
    series: dict[SeriesKey, np.ndarray] = field(default_factory=dict)
    rows: list[Row] = field(default_factory=list)
    totals: dict[str, Total] = field(default_factory=dict)
    supplies: list[Supply] = field(default_factory=list)
    drains: dict[int, Linear] = field(default_factory=dict)  # MW lost from a battery's store
    running_costs: dict[str, Linear] = field(default_factory=dict)
    capital_costs: dict[str, Linear] = field(default_factory=dict)
    squares: dict[str, tuple[Linear, ...]] = field(default_factory=dict)  # by added variable: what it is the square of
    least_cost: float = 0.0  # that they can add over the horizon; under zero if they can earn
    multipliers: dict[str, float] = field(default_factory=dict)  # on totals that have been made into running costs

    def __bool__(self) -> bool:
        return bool(self.names or self.own or self.variables or self.multipliers)

    def __str__(self) -> str:
        return ", ".join(self.names)

    def of_role(self, *roles: Role) -> dict[str, AddedVariable]:
        return {name: variable for name, variable in self.variables.items() if variable.role in roles}

    def priced(self, multipliers: Mapping[str, float]) -> "Additions":
        """Without these totals. What each one counts is charged for instead, at its multiplier."""
        costs = dict(self.running_costs)
        for name, multiplier in multipliers.items():
            terms, sign, _ = self.totals[name]
            costs[name] = tuple(x._replace(coefficient=sign * multiplier * x.coefficient) for x in terms if x.variable)
        return replace(
            self,
            own=tuple(name for name in self.own if name != "limits"),
            variables={name: x for name, x in self.variables.items() if name not in multipliers},
            rows=[row for row in self.rows if row.name not in {f"{name}_limit" for name in multipliers}],
            totals={name: total for name, total in self.totals.items() if name not in multipliers},
            running_costs=costs,
            multipliers=dict(multipliers),
        )

    @property
    def integer(self) -> list[str]:
        return [name for name, variable in self.variables.items() if variable.integer]

    @cached_property
    def _expressions(self) -> list[Linear]:
        sums = [total.terms for total in self.totals.values()]
        costs = [*self.running_costs.values(), *self.capital_costs.values()]
        return [*(part for row in self.rows for part in row.parts), *sums, *self.drains.values(), *costs]

    @cached_property
    def reads(self) -> frozenset[tuple[str, int]]:
        """Every variable that they use, with its index."""
        return frozenset((term.variable, term.place) for terms in self._expressions for term in terms)

    @cached_property
    def reads_shed(self) -> bool:
        return any(name in BUS_SERIES for name, _ in self.reads)

    @cached_property
    def history(self) -> int:
        return max((term.lag for terms in self._expressions for term in terms), default=0)

    def signature(self, unit: int) -> tuple[object, ...]:
        """Units with the same signature count alike everywhere, so only their sum matters to the additions."""
        uses = [
            (k, term._replace(place=0))
            for k, terms in enumerate(self._expressions)
            for term in terms
            if term.variable in UNIT_DESIGN + UNIT_SERIES and term.place == unit
        ]
        return frozenset(uses), unit if unit in self.drains else None

    @cached_property
    def rigid(self) -> frozenset[tuple[str, int]]:
        """Design variables that cannot grow once some steps are settled, since more of one may break a rule there."""
        harmful = [term for terms in self.drains.values() for term in terms]
        harmful += [term for total in self.totals.values() for term in total.terms]
        for row in (row for row in self.rows if row.timed):
            eases = {"<=": -1, "cone": 1, "==": 0}[row.sense]  # the sign with which a term of the first part helps
            harmful += [term for term in row.parts[0] if not eases or (eases * self.factor(term) < 0).any()]
            harmful += [term for part in row.parts[1:] for term in part]
        design = {*UNIT_DESIGN, *self.of_role("design")}
        return frozenset((term.variable, term.place) for term in harmful if term.variable in design)

    def factor(self, term: Term, steps: slice = slice(None)) -> np.ndarray:
        """A term's coefficient, by step if it has a series."""
        return term.coefficient * (self.series[term.series][steps] if term.series else np.ones(1))

    def _terms(self, terms: Linear, at: Decisions) -> np.ndarray:
        values = np.zeros((len(terms), at.steps))
        for k, term in enumerate(terms):
            values[k] = self.factor(term, slice(at.first, at.first + at.steps))
            if term.variable in at.design:
                values[k] *= at.design[term.variable][term.place]
            elif term.variable:
                values[k] *= at.series[term.variable][term.place, at.history - term.lag :][: at.steps]
        return values

    def value(self, terms: Linear, at: Decisions) -> np.ndarray:
        """By step."""
        return self._terms(terms, at).sum(axis=0)

    def costs(self, at: Decisions) -> dict[str, float]:
        running = {name: float(self.value(terms, at).sum()) for name, terms in self.running_costs.items()}
        return running | {name: float(self.value(terms, at)[0]) for name, terms in self.capital_costs.items()}

    def accumulated(self, name: str, at: Decisions) -> np.ndarray:
        """What a total should be at each step."""
        return at.series[name][0, at.history - 1] + np.cumsum(self.value(self.totals[name].terms, at))

    def over_limit(self, name: str, at: Decisions) -> float:
        """By how much a total ends beyond its limit, less what a solver's rounding may add."""
        total = self.totals[name]
        return float(total.sign * (self.accumulated(name, at)[-1] - total.limit) - 1e-7 * max(1, abs(total.limit)))

    def squared(self, name: str, at: Decisions) -> np.ndarray:
        """What a variable that stands for squares should be, by index and, unless it is a design, by step."""
        exact = np.array([self.value(base, at) ** 2 for base in self.squares[name]])
        return exact[:, 0] if name in at.design else exact

    def excesses(self, at: Decisions) -> Iterator[tuple[str, str, np.ndarray]]:
        """For each rule: its name, its place, and by how much it is broken, by step or once.

        The units are the user's own, so an excess is relative to its rule's largest term or coefficient, if over 1.
        """
        for name, variable in self.variables.items():
            values = at.design[name] if variable.role == "design" else at.series[name][:, at.history :]
            for label, x, low, high in zip(variable.labels, values, variable.low, variable.high, strict=True):
                yield f"bounds of {name}", label, np.maximum(low - x, x - high) / np.maximum(1, np.abs(x))
                if variable.integer:
                    yield f"{name} is an integer", label, np.abs(x - np.round(x))
        for name, total in self.totals.items():
            exact = self.accumulated(name, at)
            scale = max(1, np.abs(exact).max(), *(abs(term.coefficient) for term in total.terms))
            yield f"{name} adds up", "", np.abs(at.series[name][0, at.history :] - exact) / scale
        for name in self.squares:
            exact = self.squared(name, at)
            stated = at.design[name] if name in at.design else at.series[name][:, at.history :]
            yield f"{name} is the square", "", (np.abs(stated - exact) / np.maximum(1, exact)).max(axis=0)
        for row in self.rows:
            terms = [self._terms(part, at) for part in row.parts]
            first, *others = (values.sum(axis=0) for values in terms)
            excess = np.hypot(*others) - first if others else np.abs(first) if row.sense == "==" else first
            least = max([1, *(abs(term.coefficient) for part in row.parts for term in part)])
            excess = excess / np.abs(np.concatenate(terms)).max(axis=0, initial=least)
            yield row.name, row.label, excess if row.timed else excess[0]
