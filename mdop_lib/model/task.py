"""One optimisation problem: the whole horizon or a stage of it, and the designs it may choose from."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from mdop_lib.case import Case
from mdop_lib.costs import DESIGN, capital_prices, running_costs, running_prices
from mdop_lib.model.grid import TOLERANCE, Grid, Watch
from mdop_lib.model.system import Group, System
from mdop_lib.model.template import Template
from mdop_lib.schedule import STATE, Schedule

EXCUSE = 10  # an excuse costs this many times the shed penalty


class Tally(NamedTuple):
    """The sum of one design field over these units lies between `low` and `high`."""

    units: frozenset[int]
    low: float
    high: float
    name: str = "built"


@dataclass(frozen=True, eq=False)
class Region:
    """A set of designs: bounds by unit on `built`, `size` and `store`, and on how many of some units are built."""

    low: dict[str, np.ndarray]
    high: dict[str, np.ndarray]
    sites: tuple[tuple[tuple[int, ...], int], ...]  # the case's site limits
    tallies: tuple[Tally, ...] = ()

    @classmethod
    def of(cls, case: Case) -> Self:
        most = np.array([(1, unit.max_size, unit.max_store) for unit in case.units], float).reshape(-1, 3).T
        existing = np.array([unit.existing for unit in case.units], float)
        return cls(
            dict(zip(DESIGN, most * existing, strict=True)), dict(zip(DESIGN, most, strict=True)), case.site_limits
        )

    def at_least(self, design: dict[str, np.ndarray]) -> "Region":
        return replace(self, low={n: np.clip(design[n], self.low[n], self.high[n]) for n in DESIGN})

    def exactly(self, design: dict[str, np.ndarray]) -> "Region":
        return Region(self.low | design, self.high | design, self.sites)

    def counting(self, units: frozenset[int], low: int, high: int) -> "Region":
        was = self.range_of(units)
        return self.within(Tally(units, max(low, was[0]), min(high, was[1])))

    def within(self, new: Tally) -> "Region":
        same = [tally for tally in self.tallies if (tally.units, tally.name) == (new.units, new.name)]
        new = new._replace(low=max(t.low for t in [new, *same]), high=min(t.high for t in [new, *same]))
        return replace(self, tallies=(*(tally for tally in self.tallies if tally not in same), new))

    def range_of(self, units: frozenset[int]) -> tuple[int, int]:
        low, high = (sum(bounds["built"][u] > 0 for u in units) for bounds in (self.low, self.high))
        counts = [tally for tally in self.tallies if tally.name == "built"]
        low = max([low, *(tally.low for tally in counts if tally.units <= units)])
        high -= sum(
            max(0, sum(self.high["built"][u] > 0 for u in units & set(here)) - most) for here, most in self.sites
        )
        return int(low), int(min([high, *(tally.high for tally in counts if tally.units >= units)]))


@dataclass(frozen=True, eq=False)
class Task:
    """Steps `start` to `stop` of a case, from the state in `past`, with `prices` on the state it leaves."""

    case: Case
    start: int
    stop: int
    region: Region
    past: Schedule
    prices: Schedule
    compiled: dict[Any, Template] = field(default_factory=dict)  # shared by the stages of one problem
    restores: bool = False  # batteries end with their initial charge even if the horizon goes on

    @classmethod
    def whole(cls, case: Case, region: Region | None = None) -> Self:
        return cls(case, 0, case.steps, region or Region.of(case), Schedule.empty(case, 0), Schedule.empty(case, 0))

    @property
    def steps(self) -> int:
        return self.stop - self.start

    @property
    def history(self) -> int:
        return self.past.history

    @property
    def penalty(self) -> float:
        """The true price of shedding a MW for a step."""
        return self.case.spec.shed_penalty * self.case.periods_per_step

    @cached_property
    def capital(self) -> dict[str, np.ndarray]:
        return capital_prices(self.case)

    @cached_property
    def marginal(self) -> float:
        """The dearest MW from any generator at full output, per step."""
        costs = [1e-2]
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
        return min(self.penalty, 32 * penalty)

    def blank(self) -> Schedule:
        """A schedule for this task that holds only its past."""
        schedule = Schedule.empty(self.case, self.steps)
        for name in STATE:
            schedule.series[name][:, : self.history] = self.past.series[name]
        return schedule

    def step_costs(self, part: Schedule, shares: bool = True) -> np.ndarray:
        running = sum(running_costs(self.case, part["on"], part["start"], part["p"], shares).values())
        return running + self.penalty * part.shed + EXCUSE * max(self.penalty, self.marginal) * part["excuse"][0]

    def cost(self, part: Schedule, shares: bool = True) -> float:
        """Eq. (1) over these steps."""
        return float(self.step_costs(part, shares).sum() + sum(self.capital[n] @ part.design[n] for n in DESIGN))

    def score(self, part: Schedule, start: int = 0) -> float:
        """The objective of a schedule that begins at this step of the task: its cost, and its priced state."""
        priced = np.arange(start, start + part.steps) - (self.steps - self.history)
        ends = sum((self.prices.series[n][:, priced[priced >= 0]] * part[n][:, priced >= 0]).sum() for n in STATE)
        return self.cost(part) + float(ends + sum(self.prices.design[n] @ part.design[n] for n in DESIGN))

    def widen(self, watch: Watch, part: Schedule, start: int = 0, tolerance: float = TOLERANCE) -> Watch:
        """Add the network limits that a schedule, beginning at this step of the task, breaks."""
        steps = self.start + start + np.arange(part.steps)
        p, q = part.demand(self.case, steps)
        return watch.widened(self.case.tree, p, q, tolerance)

    def system(self, region: Region, watch: Watch, form: str, merge: bool = False, **options: bool) -> System:
        """Leave out what the region excludes and, with `merge`, take units that nothing tells apart together.

        Generators that differ only in their past are merged for a bound, but not for a plan (an `elastic` system).
        """
        case = self.case
        units = [u for u in range(len(case.units)) if region.range_of(frozenset([u]))[1] > 0]
        grid = Grid(case.tree, watch, frozenset(case.units[u].bus for u in units))
        alike = defaultdict(list)
        for u in units:
            alike[self._traits(region, grid, form, u, options.get("elastic", False)) if merge else u].append(u)
        groups = []
        for members in alike.values():
            unit = case.units[members[0]]
            most = len(members) if form == "paper" else region.range_of(frozenset(members))[1]
            groups.append(Group(tuple(members), unit, int(grid.node[unit.bus]), max(1, most)))
        return System(case, grid, tuple(groups), form, **options)

    def template(self, region: Region, watch: Watch, form: str, merge: bool = False, **options: bool) -> Template:
        system = self.system(region, watch, form, merge, **options)
        key = (watch, form, system.exact_battery, system.elastic, *((g.members, g.most) for g in system.groups))
        if key not in self.compiled:
            if len(self.compiled) >= 500:
                del self.compiled[next(iter(self.compiled))]
            self.compiled[key] = Template(system, self.history)
        return self.compiled[key]

    def _traits(self, region: Region, grid: Grid, form: str, u: int, exactly: bool) -> tuple[Any, ...]:
        unit = self.case.units[u]
        numbers = [x[n][u] for x in (region.low, region.high, self.prices.design) for n in DESIGN]
        numbers += [self.prices.series[n][u].tobytes() for n in STATE]
        if exactly or form != "tight" or unit.kind != "generator":
            numbers += [self.past.series[n][u].tobytes() for n in STATE]
        # The paper's relaxation shares output equally in a group, which is exact only if the sites are alike too.
        site = self.case.spec.sites[unit.site].model_copy(update={"bus": ""}) if form == "paper" else None
        tallies = [u in tally.units for tally in region.tallies]
        return unit.type.name, unit.existing, int(grid.node[unit.bus]), site, *numbers, *tallies
