"""Schedules of purchases, stage by stage, and a bound under them all.

A *pass* is the paper's Algorithm 1 with years for steps:

    1. Each stage is solved alone, renting its equipment at the prices of stages.py. Their bounds add up to one.
    2. Forward: each stage keeps what the one before has bought, and is solved again if it had not chosen that.
    3. Every year is run with those purchases, which gives a plan.
    4. A stage that would rather have less than it inherits passes a price back.

RH is steps 2 and 3 at myopic prices, and MPC repeats the pass. The certified method also branches: if a stage wants
fewer of some type than the stage before, then either that one builds no more, or this one keeps more.
"""

import heapq
from dataclasses import dataclass, field, replace

import numpy as np

from mdop_lib.case.life import BOUGHT, Design, Owned, Period
from mdop_lib.certified import budget
from mdop_lib.certified.incumbent import GAP_MARGIN
from mdop_lib.certified.method import FINEST_GAP
from mdop_lib.methods.life.designing import Designed, Designer, Request
from mdop_lib.methods.life.running import Operated, Runner
from mdop_lib.methods.life.stages import Prices, Stage, myopic_rents, rents, strain
from mdop_lib.model.subproblem import AggregateBound
from mdop_lib.runtime.context import SolveContext
from mdop_lib.solvers.program import Clock

FIRST_GAP = 0.009  # of each stage in the first pass, at least: halving it takes four times as long or more
FIRST_PASS_SHARE = 0.5  # of a time limit for the first designs; the rest is kept for running them
PRICE_ROUNDS = 3  # in which prices are passed back on sizes; each costs a whole pass, and gains less than the last
REPAIRS = 3  # times that a stage's design is enlarged for a period that it fails


@dataclass(order=True)
class Branch:
    """Schedules whose counts keep some `ranges`. `bounds` are the stages' own, at the prices that are `passed_back`."""

    bound: float
    gap: float = field(compare=False)
    ranges: dict[Stage, frozenset[AggregateBound]] = field(default_factory=dict, compare=False)
    passed_back: dict[Stage, Design] = field(default_factory=dict, compare=False)
    bounds: dict[Stage, float] = field(default_factory=dict, compare=False)
    price_rounds: int = field(default=0, compare=False)

    def request(self, stage: Stage, prices: Prices) -> Request:
        return Request(prices, self.gap, self.ranges.get(stage, frozenset()))


class Staging:
    """With a `first` purchase that is held, only the later ones are chosen, and no bound is sought."""

    def __init__(self, runner: Runner, stages: list[Stage], first: Design | None = None) -> None:
        self.runner, self.stages, self.first = runner, stages, first
        self.context: SolveContext = runner.context
        self.life, self.designer = runner.life, Designer(runner.context)
        share = 1 - budget.SMALL if len(stages) == 1 else 1 / 2  # the rest is for what the stages' freedom loses
        self.root = Branch(-np.inf, max(FIRST_GAP, share * self.context.gap))
        self._open: list[Branch] = []
        self._closed = np.inf
        self._latest: dict[Stage, Designed] = {}

    @property
    def tolerance(self) -> float:
        return GAP_MARGIN * abs(self.context.result.cost) * self.context.gap / (1 + self.context.gap)

    def _is_met(self, bound: float) -> bool:
        cost = self.context.result.cost
        return bound == np.inf or (cost < np.inf and bound >= cost - max(self.tolerance, budget.LEAST_MONEY))

    def receding_horizon(self) -> None:
        self._forward(self.root, myopic_rents(self.stages))

    def forward_once(self) -> None:
        self._forward(self.root, rents(self.stages))

    def mpc(self, passes: int) -> None:
        branch: Branch | None = self.root
        for _ in range(passes):
            if branch and (alone := self._pass(branch)) and not self._is_met(branch.bound):
                branch = self._with_prices_passed_back(branch, alone)
            else:
                return

    def prove(self, passes: float = np.inf) -> None:
        """The branch with the lowest bound is always the next."""
        self._open = [self.root]
        while self._open and not self._is_met(self._open[0].bound) and (passes := passes - 1) >= 0:
            branch = heapq.heappop(self._open)
            alone = self._pass(branch)
            following = self._following(branch, alone) if alone and not self._is_met(branch.bound) else []
            self._closed = min(self._closed, np.inf if following else branch.bound)
            for each in following:
                heapq.heappush(self._open, each)

    def _patience(self, stage: Stage, left: list[Stage]) -> Clock:
        if self.runner.runs:
            return Clock()
        return self.context.clock.share(FIRST_PASS_SHARE * len(stage.periods) / sum(len(x.periods) for x in left))

    def _pass(self, branch: Branch) -> dict[Stage, Designed] | None:
        """Returns each stage's own design. None if some stage has none, or the branch cannot beat the plan."""
        life, prices, alone = self.life, rents(self.stages, branch.passed_back), {}
        # The heaviest stage comes first, as its design could serve them all if the search were stopped.
        order = sorted(self.stages, key=lambda stage: strain(life.case_of(stage.lead)), reverse=True)
        least = {x: sum(life.worth(y) * life.case_of(y).additions.least_cost for y in x.periods) for x in order}
        for done, stage in enumerate(order):
            found = self.designer.design(stage, branch.request(stage, prices), self._patience(stage, order[done:]))
            alone[stage], branch.bounds[stage] = found, max(found.bound, branch.bounds.get(stage, -np.inf))
            branch.bound = max(branch.bound, sum((least | branch.bounds).values()))
            self.context.record(bound=min(branch.bound, self._closed, *(x.bound for x in self._open[:1])))
            self._latest |= {stage: found} if found.design else {}
            self.context.check()
            if found.design is None:
                self.runner.failed = self.runner.failed or stage.lead
            if found.design is None or self._is_met(branch.bound):
                return None
        self._forward(branch, prices)
        return alone

    def _forward(self, branch: Branch, prices: Prices) -> None:
        """Run the schedule that follows, unless it is not expected to beat the best."""
        owned, designs = dict[Stage, Owned](), dict[Stage, Designed]()
        for done, stage in enumerate(self.stages):
            before = owned[stage.earlier[-1]] if stage.earlier else []
            if self.first and not before:
                owned[stage] = [self.first]
                continue
            request = branch.request(stage, prices)._replace(inherited=stage.inherited(before))
            designs[stage] = found = self.designer.design(stage, request, self._patience(stage, self.stages[done:]))
            self._latest |= {stage: found} if found.design else {}
            self.context.check()
            if found.design is None:
                self.runner.failed = stage.lead
                return
            owned[stage] = [*before, stage.owning(before, found.design)]
        expected = self.runner.capital(self._by_future(owned)) + sum(found.running for found in designs.values())
        if not self.runner.runs or expected < self.context.result.cost - budget.NEGLIGIBLE * self.tolerance:
            self._run(designs, Request(prices, branch.gap))
        if early := self._bought_early(designs):
            self._run(designs | early, None)

    def _bought_early(self, designs: dict[Stage, Designed]) -> dict[Stage, Designed]:
        """The stages that had better buy what a later one adds, as its price rises faster than money is discounted."""
        early = dict[Stage, Designed]()
        for stage in reversed([x for x in designs if x.earlier and x.earlier[-1] in designs]):
            before = stage.earlier[-1]
            own, had = ((designs | early)[x].design for x in (stage, before))
            assert own and had
            added = {name: np.maximum(own[name] - had[name], 0) for name in BOUGHT}
            then, now = (x.annuities([x, *x.later]) for x in (stage, before))
            cheaper = sum((then[name] - now[name]) * added[name] for name in BOUGHT) > 0
            if np.any(cheaper) and self.life.stage_years[before.number] in self.life.build_years:
                raised = had | {name: had[name] + cheaper * added[name] for name in BOUGHT}
                early[before] = designs[before]._replace(design=raised)
        return early

    def _by_future(self, owned: dict[Stage, Owned]) -> list[Owned]:
        last = {period.future: owned[stage] for stage in self.stages for period in stage.periods}
        return list(last.values())

    def _run(self, designs: dict[Stage, Designed], request: Request | None) -> None:
        """With a `request`, a design is enlarged where it has no plan, or sheds far more than was foreseen."""
        life, owned, runs = self.life, dict[Stage, Owned](), dict[Period, Operated]()
        for stage in self.stages:
            before, found = owned[stage.earlier[-1]] if stage.earlier else [], designs.get(stage)
            own = stage.owning(before, found.design) if found and found.design else self.first
            for repairs in range(REPAIRS + 1):
                assert own
                owned[stage] = [*before, own]
                own_runs = self.runner.run(dict.fromkeys(stage.periods, owned[stage]), self.root.gap)
                worst = self._failing(own_runs, found) if found and repairs < REPAIRS else None
                if worst is None or request is None:
                    break
                standing = life.in_service(worst, owned[stage])
                larger = self.designer.enlarged(stage, worst, request._replace(inherited=standing))
                if larger is None or all(np.allclose(larger[name], standing[name], atol=0) for name in BOUGHT):
                    break
                own = stage.owning(before, larger, worst)
            runs |= own_runs
        self.runner.offer(self._by_future(owned), runs)

    def _failing(self, runs: dict[Period, Operated], found: Designed) -> Period | None:
        worth, allowed = self.life.worth, budget.LARGE * self.root.gap * abs(found.cost)
        worst = max(runs, key=lambda period: worth(period) * runs[period].shed_cost)
        surprise = sum(worth(period) * run.cost for period, run in runs.items()) - found.running
        return worst if min(surprise, sum(worth(x) * run.shed_cost for x, run in runs.items())) > allowed else None

    def run_latest(self) -> None:
        """For a search that was stopped with no plan: each stage's latest design or, failing that, the heaviest's."""
        if len(self._latest) == len(self.stages):
            self._run(self._latest, None)
        if self._latest and not self.runner.runs and self.life.build_years[0] == 1:
            heaviest = max(self._latest, key=lambda stage: strain(self.life.case_of(stage.lead)))
            self._run(dict.fromkeys(self.stages, self._latest[heaviest]), None)

    def _following(self, branch: Branch, alone: dict[Stage, Designed]) -> list[Branch]:
        """Work on whichever loses more: the stages' own gaps, or their freedom to sell. Empty if neither can gain."""
        cost = sum(found.cost for found in alone.values())
        own_gaps, freedom = cost - sum(branch.bounds.values()), self.context.result.cost - cost
        wanted = (1 - budget.SMALL) * (self.tolerance - freedom) / max(abs(cost), budget.LEAST_MONEY)
        # Stages that share the time close in together, by halves. A single one has nothing to wait for.
        finest = branch.gap / 2 if len(self.stages) > 1 or not wanted > 0 else 0.0
        finer = np.clip(np.nan_to_num(wanted), finest, (1 - budget.LARGE / 2) * branch.gap)
        closer = replace(branch, gap=finer if all(x.finished for x in alone.values()) else branch.gap)
        # A search that ended far from its gap has stalled, and would again.
        gaining = closer.gap == branch.gap or own_gaps <= 2 * branch.gap * abs(cost)
        may_close = gaining and closer.gap >= FINEST_GAP / 4 and own_gaps > budget.SMALL * freedom
        if may_close and own_gaps > freedom:
            return [closer]
        if parts := self._on_counts(branch, alone):
            return parts
        if branch.price_rounds < PRICE_ROUNDS and (repriced := self._with_prices_passed_back(branch, alone)):
            return [repriced]
        return [closer] if may_close else []

    def _sold(self, alone: dict[Stage, Designed]) -> dict[Stage, Design]:
        """How much less of its type, by unit, each stage has chosen than the stage before leaves it."""
        life, sold, owned = self.life, dict[Stage, Design](), dict[Stage, Owned]()
        names = np.array([unit.type.name for unit in life.units])
        same_type = (names[:, None] == names) & ~life.existing & ~life.existing[:, None]
        for stage in self.stages:
            design, before = alone[stage].design, owned[stage.earlier[-1]] if stage.earlier else []
            assert design
            inherited, retained = stage.inherited(before), life.retained(stage.lead)
            change = {name: (design[name] - inherited[name]) / retained[name][-1] for name in BOUGHT}
            last = before[-1] if before else life.at_first()
            owned[stage] = [*before, last | {name: last[name] + change[name] for name in BOUGHT}]
            sold |= {stage: {name: -(same_type @ x) for name, x in change.items()}} if before else {}
        return sold

    def _on_counts(self, branch: Branch, alone: dict[Stage, Designed]) -> list[Branch]:
        """Split on the dearest type of which some stage has sold a unit."""
        stakes = [
            (price * sold["built"][u], k, u, stage)
            for k, (stage, sold) in enumerate(self._sold(alone).items())
            for u, price in enumerate(stage.annuities([stage])["built"])
            if sold["built"][u] > 0.5 and price > 0
        ]
        if not stakes:
            return []
        *_, u, stage = max(stakes)
        name, design = self.life.units[u].type.name, alone[stage].design
        assert design
        units = frozenset(v for v, unit in enumerate(self.life.units) if unit.type.name == name and not unit.existing)
        count = round(design["built"][list(units)].sum())
        parts = []
        for counts, stages in (
            (AggregateBound(units, 0, count), [*stage.earlier, stage]),
            (AggregateBound(units, count + 1, len(units)), [stage, *stage.later]),
        ):
            if counts in branch.ranges.get(stage, ()):  # its design is outside its own range, so this would never end
                return []
            ranges = {x: branch.ranges.get(x, frozenset()) | {counts} for x in stages}
            parts.append(replace(branch, ranges=branch.ranges | ranges, bounds=dict(branch.bounds)))
        return parts

    def _with_prices_passed_back(self, branch: Branch, alone: dict[Stage, Designed]) -> Branch | None:
        """A subgradient step, of Polyak's length: as far as would close the gap. None if little is sold."""
        sold, regret = self._sold(alone), self.context.result.cost - sum(found.cost for found in alone.values())
        costs = {stage: stage.annuities([stage, *stage.later]) for stage in sold}
        directions, slope, worth_sold = dict[Stage, Design](), 0.0, 0.0
        for stage, amounts in sold.items():
            design, directions[stage] = alone[stage].design, {}
            assert design
            names = np.array([unit.type.name for unit in self.life.units])
            same_type = (names[:, None] == names) & ~self.life.existing
            for name, amount in amounts.items():
                priced = branch.passed_back[stage][name] > 0 if branch.passed_back else False
                amount = np.where((amount > 0) | priced, amount, 0)
                share = amount / np.maximum(same_type @ design[name] + np.abs(amount), 1e-300)
                directions[stage][name] = costs[stage][name] * share
                once = amount / np.maximum(same_type.sum(axis=1), 1)  # each unit of a type repeats the type's amount
                slope += directions[stage][name] @ once
                worth_sold += costs[stage][name] @ np.abs(once)
        if not 0 < regret < np.inf or worth_sold <= budget.SMALL * regret:
            return None
        passed_back = {
            stage: {
                name: np.clip(
                    (branch.passed_back[stage][name] if branch.passed_back else 0) + regret / slope * direction,
                    0,
                    (1 - budget.SMALL) * costs[stage][name],  # equipment that is free would be bought without limit
                )
                for name, direction in by_name.items()
            }
            for stage, by_name in directions.items()
        }
        return replace(branch, passed_back=passed_back, bounds={}, price_rounds=branch.price_rounds + 1)
