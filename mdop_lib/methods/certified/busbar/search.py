"""Branch and bound over designs on the busbar model.

A node first leaves the sets open, and is bounded by the continuous relaxation. It then gives way to a node for each
choice of sets that is not too dear. Those have their boxes of sizes tightened, cut and halved until none is left.
"""

import heapq
from collections import Counter, deque
from concurrent.futures import Future
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from mdop_lib.methods.certified import thresholds
from mdop_lib.methods.certified.busbar import branching
from mdop_lib.methods.certified.busbar.commitment import with_all_smaller
from mdop_lib.methods.certified.busbar.cuts import Cut, CutPool, hull_cut, ideal_cut
from mdop_lib.methods.certified.busbar.dbg import log
from mdop_lib.methods.certified.busbar.designs import DesignSpace, Node
from mdop_lib.methods.certified.busbar.effort import Effort, cut_for
from mdop_lib.methods.certified.busbar.feeder import ShedCuts, busbar_penalty_share
from mdop_lib.methods.certified.busbar.master import Master
from mdop_lib.methods.certified.busbar.model import Box, Busbar
from mdop_lib.methods.certified.busbar.plans import Plans
from mdop_lib.methods.certified.busbar.primal import Trial
from mdop_lib.methods.certified.incumbent import Incumbent
from mdop_lib.methods.context import SolveContext
from mdop_lib.model.subproblem import Subproblem


class Probe(NamedTuple):
    """A node that is about to get cuts at `design`, where its cuts so far say `estimate`."""

    node: Node
    design: np.ndarray
    estimate: float
    effort: Effort
    losses: np.ndarray  # by total, what a cut is expected to lose to the box's width
    cuts: list[Future[Cut]]


class BusbarSearch:
    """Improves `incumbent`, and proves `lower_bound` for the full problem."""

    def __init__(self, context: SolveContext, problem: Subproblem, incumbent: Incumbent) -> None:
        case = problem.case
        self.context, self.problem, self.incumbent = context, problem, incumbent
        self.gap = max(incumbent.gap, thresholds.LEAST_BUSBAR_GAP)
        self.busbar = Busbar(case, self.gap / thresholds.FUEL_ERROR_GAP_PART, busbar_penalty_share(case))
        self.space, self.pool = DesignSpace(problem, self.busbar), CutPool()
        self.shed = ShedCuts(context, self.space)
        self.plans = Plans(context, self.space, incumbent, self.shed)
        self.lower_bound = 0.0
        self._open: list[tuple[float, int, Node]] = []
        self._serial = count()
        self._probes = deque[Probe]()  # followed up in the order that they began, so that results repeat
        self._closed = np.inf  # the lowest bound of the designs that are in no open node
        self._visits = Counter[object]()
        self._checkpoint = thresholds.STALL_SECONDS * (1 + problem.steps / thresholds.STALL_STEPS), np.inf

    def solve(self) -> None:
        """Search until the gap is met, or until this model has done what it can."""
        self._push(self.space.root())
        while (self._probes or self._next_bound() < self._cutoff()) and not self._stalled():
            if len(self._probes) == thresholds.BUSBAR_BATCH or self._next_bound() >= self._cutoff():
                self._follow_up(self._probes.popleft())
            elif (node := self._pop()).any_sets:
                self._choose_sets(node)
            else:
                self._probe(node)
            self._record_bound()
        log(self.context, "end", len(self.pool), self.plans.efforts.spent)

    # The state of the search

    def _tolerance(self) -> float:
        return self.plans.cost * self.gap / (1 + self.gap)

    def _cutoff(self) -> float:
        """The incumbent's cutoff or, if the full model costs too much more than the busbar, what the busbar can prove."""
        cost, tolerance = self.plans.cost, self._tolerance()
        if cost == np.inf or self.incumbent.cutoff < cost - tolerance / thresholds.UNPROVABLE_GAP_PART:
            return self.incumbent.cutoff
        return cost - tolerance / thresholds.FALLBACK_GAP_PART

    def _next_bound(self) -> float:
        return self._open[0][0] if self._open else np.inf

    def _push(self, *nodes: Node) -> None:
        for node in nodes:
            heapq.heappush(self._open, (node.lower_bound, next(self._serial), node))

    def _pop(self) -> Node:
        self.context.check()
        self.context.beat()
        return heapq.heappop(self._open)[2]

    def _close(self, bound: float) -> None:
        self._closed = min(self._closed, bound)

    def _record_bound(self, in_hand: float = np.inf) -> None:
        bounds = [self._next_bound(), *(probe.node.lower_bound for probe in self._probes), in_hand, self._closed]
        self.lower_bound = max(self.lower_bound, min(*bounds, self.incumbent.score))
        self.context.record(bound=self.lower_bound)

    def _stalled(self) -> bool:
        """Whether doubling the work has barely narrowed the gap among the open nodes."""
        (due, gap_before), gap = self._checkpoint, self.plans.cost - self._next_bound()
        if self.plans.efforts.spent < due:
            return False
        self._checkpoint = 2 * due, gap
        return gap > thresholds.STALL_SHRINK * gap_before

    def _master(self, node: Node, within: Box | None = None) -> Master:
        money = self.plans.cost if self.plans.cost < np.inf else self.problem.marginal * self.busbar.load.sum()
        cuts, money = self.pool.holding(node.box), max(money, node.lower_bound, thresholds.LEAST_TOLERANCE)
        return Master(self.space, replace(node, box=within or node.box), cuts, self.shed, money)

    def _bounded(self, node: Node) -> tuple[Node, Master, np.ndarray | None]:
        """The node with its master's bound, and the master's design. With no design, the node has been closed."""
        master = self._master(node)
        bound, design = master.cheapest(thresholds.CEILING * master.money if self.plans.cost == np.inf else 2 * master.money)
        node = replace(node, lower_bound=max(node.lower_bound, bound))
        if design is None or node.lower_bound >= self._cutoff():
            self._close(node.lower_bound)
            return node, master, None
        return node, master, design

    def _split_on_counts(self, node: Node, design: np.ndarray) -> bool:
        parts = branching.on_counts(self.space, node, design, self.gap * node.lower_bound)
        self._push(*parts)
        return bool(parts)

    # Nodes whose sets are open

    def _choose_sets(self, node: Node) -> None:
        node, _, design = self._bounded(node)
        if design is None or (len(self.pool) and self._split_on_counts(node, design)):
            return
        node, best = self._relax(node, design)
        if self.plans.cost == np.inf:
            self.plans.first(node, best)
        node, master, design = self._bounded(node)
        if design is None or self._split_on_counts(node, design):
            return
        cutoff = self._cutoff()
        if self.plans.cost == np.inf:  # with no plan to compare with, boxes cannot be tightened
            return self._close(node.lower_bound)
        self._close(cutoff)
        node = replace(node, box=master.tightened(cutoff)[0])
        choices, prices = self.space.choices_of_sets(node)
        affordable = node.lower_bound + prices < cutoff
        sets = list(map(tuple, choices[affordable].tolist()))
        if len(sets) > thresholds.SHARED_CUT_CHOICES:
            self._share_cuts(node, sets, [best, self.plans.best.design])
        log(self.context, "expand", len(sets), node.most[list(self.space.batteries)], node.box.low / self.busbar.peak, node.box.high / self.busbar.peak, node.lower_bound)
        for choice, price in zip(sets, prices[affordable], strict=True):
            self._push(Node(replace(node.box, sets=choice), node.fewest, node.most, node.lower_bound + price))

    def _relax(self, node: Node, design: np.ndarray) -> tuple[Node, np.ndarray]:
        """Solve the continuous relaxation by cuts, each within a trust region around the best design so far."""
        space, peak, radius = self.space, self.busbar.peak, thresholds.IDEAL_RADIUS
        best = Trial(np.inf, design)
        centre = space.totals @ design if len(self.pool) else peak * np.r_[thresholds.FIRST_GUESS[:2], [1] * len(self.busbar.profiles)]
        for _ in range(thresholds.IDEAL_ROUNDS):
            centre = np.clip(centre, node.box.low, node.box.high)
            reach = radius * np.maximum(centre, thresholds.LEAST_SCALE * peak)
            near = replace(node.box, low=np.maximum(node.box.low, centre - reach), high=np.minimum(node.box.high, centre + reach))
            local = self._master(node, near).cheapest(np.finfo(float).max ** 0.5)[1]
            trial = design if local is None else local
            jobs = [(self.busbar, node.box, space.centre(node.box, trial), each) for each in [None, *space.leaders(node, trial)]]
            for cut in self.context.map(ideal_cut, jobs):
                self.pool.add(cut)
            node, master, lowest = self._bounded(node)
            self._record_bound(node.lower_bound)
            cost, noise = master.estimate(trial) if lowest is not None else np.inf, thresholds.IDEAL_GAP * best.cost
            radius *= 1.3 if best.cost == np.inf or cost < best.cost - noise / 10 else 2 if cost < best.cost + noise / 10 else 0.7
            best = Trial(cost, trial) if cost < best.cost else best
            if lowest is None or best.cost - node.lower_bound <= thresholds.IDEAL_GAP * best.cost:
                break
            design, centre, radius = lowest, space.totals @ best.design, min(radius, 10)
        return node, best.design

    def _share_cuts(self, node: Node, sets: list[tuple[int, ...]], designs: list[np.ndarray]) -> None:
        """Cuts at these designs, each with a constant for every choice of sets, which rule out most of them at once."""
        box = replace(node.box, sets=self.space.sets_of(self.space.counts(self.plans.best.design)))
        combinations = with_all_smaller([*sets, box.sets])
        jobs = [(self.busbar, box, self.space.centre(box, design), leader, combinations) for design in designs for leader in self.space.leaders(node, design) or [None]]
        for cut in self.context.map(hull_cut, jobs):
            self.pool.add(cut)

    # Nodes whose sets are chosen

    def _probe(self, node: Node) -> None:
        """Start on new cuts for the node, unless those so far close it, put it behind others, or call for a split."""
        node, master, design = self._bounded(node)
        following, cutoff = self._next_bound(), self._cutoff()
        if design is None:
            return
        if following < cutoff and node.lower_bound > following + (cutoff - following) / thresholds.REQUEUE_PART:
            return self._push(node)
        if self._split_on_counts(node, design):
            return
        box, extremes = master.tightened(cutoff)
        self._close(cutoff)
        if extremes and not self.space.mixes_types(node.fewest):
            design = design + thresholds.TOWARD_MIDDLE * (np.mean(extremes, axis=0) - design)
        efforts, cost, centre = self.plans.efforts, self.plans.cost, self.space.centre(box, design)
        effort = efforts.best(max(cost - cutoff, (cost - node.lower_bound) / thresholds.ROOM_PART))
        losses = efforts.rates(effort) * (box.high - box.low)
        if losses.sum() > thresholds.CELLS_PAY * (efforts.loss(Effort()) - efforts.loss(effort)) and self.problem.steps > 1000:
            effort = Effort()
        node = replace(node, box=box)
        jobs = [efforts.job(box, centre, effort), *(efforts.job(box, centre, Effort(), t) for t in self.space.leaders(node, design))]
        cuts = [self.context.start(cut_for, job) for job in jobs]
        self._probes.append(Probe(node, design, master.estimate(design), effort, losses, cuts))
        self.context.message = f"bounding designs, {len(self._open) + len(self._probes)} boxes open"

    def _follow_up(self, probe: Probe) -> None:
        """Cut the node again while that raises it much, and otherwise halve it across the total that loses most."""
        node, design, estimate, effort, losses, futures = probe
        cuts = self.context.collect(futures)
        for cut in cuts:
            self.pool.add(cut)
        space, cutoff, tolerance = self.space, self._cutoff(), self._tolerance()
        value = space.capital @ design + self.shed.cost(design) + max(cut.at(space.sizes(design)) for cut in cuts)
        pc = lambda v: f"{v / self.plans.cost - 1:.2%}"
        log(self.context, node.box.sets, node.most[list(space.batteries)], node.box.low / self.busbar.peak, node.box.high / self.busbar.peak, tuple(effort), pc(node.lower_bound), pc(estimate), pc(value), 100 * losses / self.plans.cost, len(self._open), level=2)
        expected = value + losses.sum() / 2 + self.plans.efforts.loss(effort)
        if min(value - cutoff, expected - self.plans.cost) < 0:
            self._visits[node.box.sets, node.box.traits] += 1
            visits = self._visits[node.box.sets, node.box.traits]
            if visits.bit_count() == 1 or (expected < self.plans.cost - tolerance / 2 and visits % 4 == 0):
                self.plans.consider(node, design)
        rise = value - estimate
        if rise < -losses.sum():
            # Where a design is short of supply, prices are so high that any borrowing ruins a cut. At the top there is none.
            slopes = space.by_total(cuts[0].slope)
            losses = np.maximum(losses, (-slopes - space.least_prices) * (node.box.high - node.box.low))
            top = space.centre(replace(node.box, low=node.box.high), design)
            for cut in self.context.map(cut_for, [self.plans.efforts.job(node.box, top, Effort())]):
                self.pool.add(cut)
        if rise > 0 and (value >= cutoff or rise > min((cutoff - node.lower_bound) * thresholds.RISE_SHARE, max(losses.sum() / 4, tolerance / 50))):
            self._push(node)
        elif losses.sum() < tolerance / thresholds.LEAST_LOSS_GAP_PART or (
            space.mixes_types(node.fewest) and (node.lower_bound >= self._closed or 4 * losses.sum() < cutoff - max(value, estimate))
        ):
            self._close(self._bounded(node)[0].lower_bound)
        else:
            self._push(*branching.in_halves(node, int(np.argmax(losses))))
