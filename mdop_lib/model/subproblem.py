"""One optimisation problem: the full horizon or a stage of it, and the designs it may choose from."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from mdop_lib.case import Case
from mdop_lib.case.additions import UNIT_DESIGN, UNIT_SERIES, UNIT_SIZES
from mdop_lib.case.costs import capital_prices, running_costs, running_prices
from mdop_lib.model.compile.template import Template
from mdop_lib.model.declare import Steps
from mdop_lib.model.network import TOLERANCE, ActiveLimits, ReducedNetwork
from mdop_lib.model.schedule import Schedule
from mdop_lib.model.system import Group, System

HARSHER = 32  # a mild penalty at which load is shed is raised so many times
SLACK_PRICE = 10  # elastic slack costs this many times as much as shedding the most important load


class AggregateBound(NamedTuple):
    """The sum of one design field over these units lies between `low` and `high`."""

    units: frozenset[int]
    low: float
    high: float
    name: str = "built"


@dataclass(frozen=True, eq=False)
class DesignBounds:
    """A set of designs: bounds on each design variable, and on how many of some units are built."""

    low: dict[str, np.ndarray]
    high: dict[str, np.ndarray]
    sites: tuple[tuple[tuple[int, ...], int], ...]  # the case's site limits
    aggregates: tuple[AggregateBound, ...] = ()
    rigid: frozenset[tuple[str, int]] = frozenset()  # what may not grow once it is in use

    @classmethod
    def of(cls, case: Case) -> Self:
        most = np.array([(1, unit.max_size, unit.max_store) for unit in case.units], float).reshape(-1, 3).T
        existing = np.array([unit.existing for unit in case.units], float)
        cyclic = np.array([unit.kind == "battery" and unit.type.cyclic for unit in case.units], bool)
        added = case.additions.of_role("design")
        low = dict(zip(UNIT_DESIGN, [*most * existing, 0 * existing], strict=True))
        high = dict(zip(UNIT_DESIGN, [*most, most[2] * cyclic], strict=True))
        low, high = low | {name: x.low for name, x in added.items()}, high | {name: x.high for name, x in added.items()}
        rigid = {("initial_charge", int(u)) for u in np.flatnonzero(cyclic)}
        return cls(low, high, case.site_limits, rigid=case.additions.rigid | rigid)

    def is_rigid(self, name: str) -> np.ndarray:
        return np.array([(name, i) in self.rigid for i in range(len(self.low[name]))], bool)

    def at_least(self, design: dict[str, np.ndarray]) -> "DesignBounds":
        low = {name: np.clip(design[name], self.low[name], self.high[name]) for name in self.low}
        high = {name: np.where(self.is_rigid(name), low[name], x) for name, x in self.high.items()}
        return replace(self, low=low, high=high)

    def exactly(self, design: dict[str, np.ndarray]) -> "DesignBounds":
        return replace(self, low=self.low | design, high=self.high | design, aggregates=())

    def counting(self, units: frozenset[int], low: int, high: int) -> "DesignBounds":
        was = self.range_of(units)
        return self.within(AggregateBound(units, max(low, was[0]), min(high, was[1])))

    def within(self, new: AggregateBound) -> "DesignBounds":
        same = [
            aggregate for aggregate in self.aggregates if (aggregate.units, aggregate.name) == (new.units, new.name)
        ]
        new = new._replace(low=max(t.low for t in [new, *same]), high=min(t.high for t in [new, *same]))
        return replace(self, aggregates=(*(aggregate for aggregate in self.aggregates if aggregate not in same), new))

    def range_of(self, units: frozenset[int]) -> tuple[int, int]:
        low, high = (sum(side["built"][u] > 0 for u in units) for side in (self.low, self.high))
        counts = [aggregate for aggregate in self.aggregates if aggregate.name == "built"]
        low = max([low, *(aggregate.low for aggregate in counts if aggregate.units <= units)])
        high -= sum(
            max(0, sum(self.high["built"][u] > 0 for u in units & set(here)) - most) for here, most in self.sites
        )
        return int(low), int(min([high, *(aggregate.high for aggregate in counts if aggregate.units >= units)]))


class Cut(NamedTuple):
    """What follows a stage costs at least `constant`, plus the state that the stage leaves at these `prices`."""

    constant: float
    prices: Schedule


@dataclass(frozen=True, eq=False)
class Subproblem:
    """Steps `start` to `stop` of a case, from the state in `past`.

    It also pays for the state that it leaves: at `prices`, the highest of any `cuts`, and `squares` for its square.
    """

    case: Case
    start: int
    stop: int
    bounds: DesignBounds
    past: Schedule
    prices: Schedule
    compiled: dict[Any, Template] = field(default_factory=dict)  # shared by the stages of one problem
    restores: bool = False  # batteries end with their initial charge even if the horizon goes on
    cuts: tuple[Cut, ...] = ()
    squares: Schedule | None = None
    slack_factor: float = SLACK_PRICE

    @classmethod
    def full_horizon(cls, case: Case, bounds: DesignBounds | None = None) -> Self:
        past = Schedule.empty(case, 0)
        for name, added in case.additions.of_role("state").items():
            past.series[name][:] = added.initial
        return cls(case, 0, case.steps, bounds or DesignBounds.of(case), past, Schedule.empty(case, 0))

    def priced(self, multipliers: Mapping[str, float]) -> "Subproblem":
        """The full horizon with these totals priced, and no longer held. Its steps can then be solved in blocks."""
        if not multipliers:
            return self
        return self.full_horizon(replace(self.case, additions=self.case.additions.priced(multipliers)), self.bounds)

    def adopt(self, schedule: Schedule) -> Schedule:
        """A schedule of the same steps, from this problem with more or fewer totals."""
        if schedule.series.keys() == self.past.series.keys():
            return schedule
        ours = self.blank()
        ours.design = dict(schedule.design)
        ours.series |= {name: values.copy() for name, values in schedule.series.items() if name in ours.series}
        ours.add_up(self.case)
        return ours

    @property
    def steps(self) -> int:
        return self.stop - self.start

    @property
    def history(self) -> int:
        return self.past.history

    @property
    def penalty(self) -> float:
        """The true price of shedding a MW for a step."""
        return self.case.lowest_shed_penalty * self.case.periods_per_step

    @cached_property
    def capital(self) -> dict[str, np.ndarray]:
        """The price of each design variable."""
        prices = Schedule.empty(self.case, 0).design | capital_prices(self.case)
        for term in (term for terms in self.case.additions.capital_costs.values() for term in terms):
            prices[term.variable][term.place] += term.coefficient
        return prices

    @cached_property
    def marginal(self) -> float:
        """The dearest MW from the grid, or from any generator at full output, per step."""
        costs = [1e-2, float(self.case.grid_terms[1].max()) * self.case.step_hours]
        for t in self.case.spec.generator_types:
            price, full = running_prices(self.case, t), t.efficiency * t.p_max_mw
            costs.append(price.p + 2 * price.square * full + (price.on + price.start) / full)
        return max(costs)

    @cached_property
    def mild_penalty(self) -> float:
        """A penalty that seldom sheds more than the true one, and is far kinder to solvers. Its bounds stay valid."""
        per_mw = [0.0]
        for u in self.case.of_kind("generator") + self.case.of_kind("battery"):
            unit = self.case.units[u]
            power = unit.max_size or unit.type.efficiency * unit.type.p_max_mw
            per_mw.append(self.capital["built"][u] / power + self.capital["size"][u] + self.capital["store"][u])
        return min(self.penalty, max(40 * self.marginal, 3 * max(per_mw)))

    def harsher(self, penalty: float) -> float:
        return min(self.penalty, HARSHER * penalty)

    def slack_price(self, penalty: float) -> float:
        """Of elastic slack, where the least important load is shed at `penalty`."""
        highest = max(map(self.case.shed_penalty_of, self.case.spec.loads), default=0.0) * self.case.periods_per_step
        return self.slack_factor * max(penalty + max(highest - self.penalty, 0.0), self.marginal)

    def blank(self) -> Schedule:
        """A schedule for this problem that holds only its past."""
        schedule = Schedule.empty(self.case, self.steps, self.start)
        for name, values in self.past.series.items():
            schedule.series[name][:, : self.history] = values
        schedule.design |= {name: self.bounds.low[name].copy() for name in self.case.additions.of_role("design")}
        return schedule

    def steps_at(self, steps: np.ndarray) -> Steps:
        return Steps(steps, (self.stop if self.restores else self.case.steps) - 1, self.bounds.high["size"])

    def step_costs(self, part: Schedule, shares: bool = True) -> np.ndarray:
        built_in = running_costs(self.case, part["on"], part["start"], part["p"], shares).values()
        added = (self.case.additions.value(terms, part) for terms in self.case.additions.running_costs.values())
        running = np.sum([*built_in, *added], axis=0)
        return running + self.penalty * part.shed + self.slack_price(self.penalty) * part["slack"][0]

    def cost(self, part: Schedule, shares: bool = True) -> float:
        """Eq. (1) over these steps."""
        return float(self.step_costs(part, shares).sum() + sum(x @ part.design[n] for n, x in self.capital.items()))

    def score(self, part: Schedule, start: int = 0) -> float:
        """The objective of a schedule that begins at this step of the problem: its cost, and its priced state."""
        priced = np.arange(start, start + part.steps) - (self.steps - self.history)

        def paid(prices: Schedule, power: int) -> float:
            ends = ((x[:, priced[priced >= 0]] * part[n][:, priced >= 0] ** power) for n, x in prices.series.items())
            return float(sum(map(np.sum, ends)) + sum(x @ part.design[n] ** power for n, x in prices.design.items()))

        score = self.cost(part) + paid(self.prices, 1) + (paid(self.squares, 2) if self.squares else 0.0)
        if self.cuts and start + part.steps == self.steps:
            score += max(cut.constant + part.price(cut.prices) for cut in self.cuts)
        return score

    def add_violated(
        self, limits: ActiveLimits, part: Schedule, start: int = 0, tolerance: float = TOLERANCE
    ) -> ActiveLimits:
        """Add the network limits that a schedule, beginning at this step of the problem, breaks.

        A negative `tolerance` also adds those that it comes so near to.
        """
        if not self.case.lines:
            return limits
        steps = self.start + start + np.arange(part.steps)
        p, q = part.demand(self.case, steps)
        return limits.with_violated(self.case.tree, p, q, tolerance)

    def system(
        self, bounds: DesignBounds, limits: ActiveLimits, form: str, merge: bool = False, **options: bool
    ) -> System:
        """Leave out what the bounds exclude and, with `merge`, take units that nothing tells apart together.

        Generators that differ only in their past are merged for a bound, but not for a plan (an `elastic` system).
        """
        case = self.case
        units = [u for u in range(len(case.units)) if bounds.range_of(frozenset([u]))[1] > 0]
        sources = frozenset([*(case.units[u].bus for u in units), *(x.bus for x in case.additions.supplies)])
        network = ReducedNetwork(case.tree, limits, sources, every_bus=case.additions.reads_shed)
        alike = defaultdict(list)
        for u in units:
            alike[self._traits(bounds, network, form, u, options.get("elastic", False)) if merge else u].append(u)
        groups = []
        for members in alike.values():
            unit = case.units[members[0]]
            most = len(members) if form == "paper" else bounds.range_of(frozenset(members))[1]
            groups.append(Group(tuple(members), unit, int(network.node[unit.bus]), max(1, most)))
        return System(case, network, tuple(groups), form, **options)

    def template(
        self, bounds: DesignBounds, limits: ActiveLimits, form: str, merge: bool = False, **options: bool
    ) -> Template:
        system = self.system(bounds, limits, form, merge, **options)
        key = (limits, form, system.exact_battery, system.elastic, *((g.members, g.most) for g in system.groups))
        if key not in self.compiled:
            if len(self.compiled) >= 500:
                del self.compiled[next(iter(self.compiled))]
            self.compiled[key] = Template(system, self.history)
        return self.compiled[key]

    def _traits(
        self, bounds: DesignBounds, network: ReducedNetwork, form: str, u: int, exactly: bool
    ) -> tuple[Any, ...]:
        unit = self.case.units[u]
        numbers = [x[n][u] for x in (bounds.low, bounds.high, self.prices.design) for n in UNIT_DESIGN]
        if self.squares:
            numbers.append(self.squares.design["built"][u])
        for prices in filter(None, (self.prices, self.squares, *(cut.prices for cut in self.cuts))):
            numbers += [prices.design[name][u] for name in UNIT_SIZES]
            numbers += [prices.series[n][u].tobytes() for n in UNIT_SERIES]
        if exactly or form != "tight" or unit.kind != "generator":
            numbers += [self.past.series[n][u].tobytes() for n in UNIT_SERIES if n != "q"]
        # The paper's relaxation shares output equally in a group, which is exact only if the sites are alike too.
        site = self.case.spec.sites[unit.site].model_copy(update={"bus": ""}) if form == "paper" else None
        aggregates = [u in aggregate.units for aggregate in bounds.aggregates]
        added = self.case.additions.signature(u)
        return unit.type.name, unit.existing, int(network.node[unit.bus]), site, added, *numbers, *aggregates
