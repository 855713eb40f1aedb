"""The state of the busbar search: its open nodes, its cuts, and the bound that they prove together."""

import heapq
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from mdop_lib.certified import thresholds
from mdop_lib.certified.bounds.cuts import CutPool
from mdop_lib.certified.bounds.feeder import ShedCuts, busbar_penalty_share
from mdop_lib.certified.designs import DesignSpace, Node
from mdop_lib.certified.heuristics.plans import Plans
from mdop_lib.certified.incumbent import Incumbent
from mdop_lib.certified.onebus.model import Box, Busbar
from mdop_lib.certified.search import branching
from mdop_lib.certified.search.master import Master
from mdop_lib.model.subproblem import Subproblem
from mdop_lib.runtime.context import SolveContext


class Bounded(NamedTuple):
    node: Node  # with the master's bound
    master: Master
    design: np.ndarray  # at which the cuts are lowest


class Tree:
    """Every design is in an open node, or in a node that is `in_hand`, or costs at least `closed`."""

    def __init__(self, context: SolveContext, problem: Subproblem, incumbent: Incumbent) -> None:
        self.context, self.incumbent = context, incumbent
        self.gap = max(incumbent.gap, thresholds.LEAST_BUSBAR_GAP)
        self.busbar = Busbar(problem.case, self.gap / thresholds.FUEL_GAP_PART, busbar_penalty_share(problem.case))
        self.space, self.pool = DesignSpace(problem, self.busbar), CutPool()
        self.shed = ShedCuts(context, self.space)
        self.plans = Plans(context, self.space, incumbent, self.shed)
        self.lower_bound, self.closed = self.busbar.least_cost, np.inf
        self.in_hand: list[Node] = []
        self._open: list[tuple[float, int, Node]] = []
        self._serial = count()
        self._fuel_bill = problem.marginal * self.busbar.load.sum()
        self.push(self.space.root())

    def __len__(self) -> int:
        return len(self._open) + len(self.in_hand)

    @property
    def tolerance(self) -> float:
        """The gap, in money."""
        return abs(self.plans.cost) * self.gap / (1 + self.gap)

    @property
    def cutoff(self) -> float:
        """The incumbent's or, if that is too near the best design's cost on the busbar, what this model can prove."""
        cost = self.plans.cost
        if cost == np.inf or self.incumbent.cutoff < cost - self.tolerance / thresholds.UNPROVABLE_GAP_PART:
            return self.incumbent.cutoff
        return cost - self.tolerance / thresholds.FALLBACK_GAP_PART

    def next_bound(self) -> float:
        return self._open[0][0] if self._open else np.inf

    def open_bound(self) -> float:
        return min([self.next_bound(), *(node.lower_bound for node in self.in_hand)])

    def has_open_nodes(self) -> bool:
        return self.next_bound() < self.cutoff

    def push(self, *nodes: Node) -> None:
        for node in nodes:
            heapq.heappush(self._open, (node.lower_bound, next(self._serial), node))

    def pop(self) -> Node:
        self.context.check()
        self.context.beat()
        return heapq.heappop(self._open)[2]

    def close(self, bound: float) -> None:
        """Give up designs that cost at least `bound`."""
        self.closed = min(self.closed, bound)

    def record_bound(self, *also_in_hand: Node) -> None:
        bounds = [self.open_bound(), self.closed, *(node.lower_bound for node in also_in_hand)]
        self.lower_bound = max(self.lower_bound, self.incumbent.proven(min(bounds)))
        self.context.record(bound=self.lower_bound)

    def master(self, node: Node, within: Box | None = None) -> Master:
        """The node's master problem, or that of its designs `within` a smaller box."""
        planned = self.plans.cost < np.inf
        cost = self.plans.cost if planned else self._fuel_bill
        money = max(cost, node.lower_bound, -self.busbar.least_cost, thresholds.LEAST_TOLERANCE)
        ceiling = money * (thresholds.CEILING if planned else thresholds.CEILING_WITH_NO_PLAN)
        cuts = self.pool.holding(node.box)
        return Master(self.space, replace(node, box=within or node.box), cuts, self.shed, money, ceiling)

    def bounded(self, node: Node) -> Bounded | None:
        """Solve the node's master problem. None if that closes the node."""
        master = self.master(node)
        bound, design = master.cheapest()
        node = replace(node, lower_bound=max(node.lower_bound, bound))
        if design is None or node.lower_bound >= self.cutoff:
            self.close(node.lower_bound)
            return None
        return Bounded(node, master, design)

    def tightened(self, bounded: Bounded) -> tuple[Node, list[np.ndarray]]:
        """The node less the sides of its box that the cuts rule out, and the designs that touch the new sides."""
        box, extremes = bounded.master.tightened(self.cutoff)
        self.close(self.cutoff)
        return replace(bounded.node, box=box), extremes

    def split_on_counts(self, bounded: Bounded) -> bool:
        """Replace the node by two, if its design gains by a count that is left open. True if so."""
        parts = branching.on_counts(self.space, bounded.node, bounded.design, self.gap * abs(bounded.node.lower_bound))
        self.push(*parts)
        return bool(parts)
