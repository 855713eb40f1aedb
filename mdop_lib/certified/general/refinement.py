"""Once a node's unit counts are fixed, what is left is commitment: work on bound and plan in ever longer windows."""

from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from mdop_lib.certified.general import horizon
from mdop_lib.certified.general.dispatching import quick_target, window_target
from mdop_lib.certified.general.frontier import Node
from mdop_lib.certified.general.horizon import Span, first_window, split
from mdop_lib.certified.general.lagrangian import lagrangian_gains
from mdop_lib.certified.general.planning import NEAR_PLAN, POOR_PLAN, Planning, Rounded
from mdop_lib.certified.general.relaxation import Relaxed
from mdop_lib.certified.general.rounding import COMMIT_ABOVE, round_commitment, share_out
from mdop_lib.certified.plugins import Relaxation, using
from mdop_lib.model.network import ActiveLimits
from mdop_lib.model.schedule import Schedule
from mdop_lib.runtime.full_horizon import fits
from mdop_lib.solvers.program import Target

NODES = 300  # branch-and-bound nodes for a first window; most of the gain comes early
WINDOW_GROWTH, NODE_GROWTH = 2, 4  # from one round of refinement to the next, so that the last round dominates the work
BLOCK_WINDOWS = 2  # a Lagrangian block is this many windows long, as each of its ends loses some of the bound
LEAVE_BLOCKS_WINDOWS = 2  # once windows outgrow this many first ones, the error in Benders' duals is what is left
COMMIT_ABOVE_ON_FEEDER = 0.3  # where network limits bind, no other unit can stand in, so a second try commits sooner
EXCESS_GAP_PART = 10  # windows whose excess cost is under this part of their share of the gap are left alone
ENOUGH_GAP_SHARE = 0.9  # local search stops this far into the gap, as telling identical units apart costs a little


class Refinement:
    """Each method yields wherever the search should look at the gap again."""

    def __init__(self, planning: Planning, node: Node, relaxed: Relaxed, rounded: Rounded) -> None:
        self.planning, self.node, self.relaxed, self.rounded = planning, node, relaxed, rounded
        self.problem, self.incumbent = planning.problem, planning.incumbent
        self.dispatcher, self.placed = rounded

    def steps(self) -> Generator[None, None, Node | None]:
        """Returns a node with a tighter relaxation to take this one's place, or None if only an exact solve is left."""
        problem, node, incumbent = self.problem, self.node, self.incumbent
        self.planning.repair(self.rounded)
        yield
        if incumbent.best and incumbent.best.shed.any() and node.penalty < problem.penalty:
            # Integer commitment seems to shed where fractions need not, and the blocks must feel what that costs.
            return node.child(penalty=problem.harsher(node.penalty))
        if node.limits != ActiveLimits():
            self._dispatch(self.placed, COMMIT_ABOVE_ON_FEEDER)
            yield
        length, nodes = first_window(problem), NODES
        if incumbent.is_stage:
            yield from self._improve_stage(length)
            if incumbent.best:
                return None
            node.postponed = True
            yield
        while True:
            yield from self._round(length, window_target(problem, self.placed, incumbent.gap, nodes))
            outgrown = length > LEAVE_BLOCKS_WINDOWS * horizon.WINDOW
            if node.in_blocks and outgrown and fits(problem, self.relaxed.template):
                return node.child(in_blocks=False)
            if len(self._blocks(length)) == 1 or (incumbent.is_stage and incumbent.best):
                return None
            length, nodes = WINDOW_GROWTH * length, NODE_GROWTH * nodes

    def _improve_stage(self, length: int) -> Iterator[None]:
        """A stage of the MPC reports no bound, so only its plan is worked on, and only while that is far off."""
        incumbent, candidate = self.incumbent, self.dispatcher.candidate
        target = quick_target(self.problem, self.placed, incumbent.gap)

        def further_than(tolerances: float) -> bool:
            return incumbent.score > self.node.lower_bound + tolerances * incumbent.tolerance

        if further_than(NEAR_PLAN) and candidate and not candidate["slack"].any():
            yield from self._improve_plan(length, target)
        if further_than(POOR_PLAN):
            yield from self._round(length, target)

    def _blocks(self, length: int) -> list[Span]:
        return split(0, self.problem.steps, BLOCK_WINDOWS * length)

    def _round(self, length: int, target: Target) -> Iterator[None]:
        """Raise the bound, make a plan from the blocks that did so, and improve it in windows of this length."""
        guide = yield from self._raise_bound(self._blocks(length), target)
        self.planning.tell("planning from the blocks")
        self._dispatch(guide, COMMIT_ABOVE)
        yield
        if self.dispatcher.candidate:
            yield from self._improve_plan(length, target)

    def _excess_cost(self, candidate: Schedule) -> np.ndarray:
        """By step, what the candidate costs over the relaxation, allowing for the energy it has put by."""
        problem, placed = self.problem, self.placed
        stored = (candidate.series["charge"] - placed.series["charge"])[:, problem.history - 1 :]
        excess = problem.step_costs(candidate) - problem.step_costs(placed)
        negligible = self.incumbent.gap * abs(problem.cost(placed)) / problem.steps / EXCESS_GAP_PART
        return excess + (self.dispatcher.charge_prices * np.diff(stored)).sum(axis=0) - negligible

    def _dispatch(self, guide: Schedule, commit_above: float) -> None:
        on = round_commitment(self.problem, guide, commit_above, self.relaxed.groups)
        self.dispatcher.dispatch(self.placed, on)
        self.incumbent.offer(self.dispatcher.candidate)

    def _raise_bound(self, spans: list[Span], target: Target) -> Generator[None, None, Schedule]:
        """The Lagrangian bound, from the blocks with the most excess cost first. Returns their solutions, joined."""
        node, relaxed, built = self.node, self.relaxed, self.placed.design["built"]
        excess = self._excess_cost(self.dispatcher.candidate or self.placed)
        spans = sorted(spans, key=lambda span: -excess[slice(*span)].sum())
        guide, raised = self.placed.copy(), relaxed.bound
        for k in range(0, len(spans), horizon.BATCH):
            self.planning.tell(f"raising the Lagrangian bound, block {k + 1} of {len(spans)}")
            batch = spans[k : k + horizon.BATCH]
            with using(self.planning.context, Relaxation.INTEGER_BLOCKS, len(batch)):
                gains = lagrangian_gains(self.planning.context, self.problem, relaxed, node.bounds, batch, target)
            for (a, _), (gain, part) in zip(batch, gains, strict=True):
                raised += gain
                if part:
                    guide.paste(replace(share_out(part, relaxed.groups, built), design=guide.design), a)
            node.lower_bound = max(node.lower_bound, raised)
            yield
        return guide

    def _improve_plan(self, length: int, target: Target) -> Iterator[None]:
        dispatcher, incumbent = self.dispatcher, self.incumbent
        enough = self.node.lower_bound + ENOUGH_GAP_SHARE * incumbent.gap * abs(self.problem.cost(self.placed))
        for _ in dispatcher.improve(length, self._excess_cost, target, enough):
            self.planning.tell(f"improving commitment in windows of {length} steps")
            incumbent.offer(dispatcher.candidate)
            yield
        self.planning.repair(self.rounded)
        dispatcher.dispatch_again()
        incumbent.offer(dispatcher.candidate)
        yield
