"""Branch and bound on what is built, with a plan and a bound that are both improved until they meet.

A node is a set of designs. Its bound comes from a relaxation in which identical units are taken together and only the
network limits that have mattered are kept. The node with the lowest bound is always the next to be worked on, so that
bound is the bound on the full problem.
"""

from collections.abc import Iterator

import numpy as np

from mdop_lib.certified import budget
from mdop_lib.certified.general import branching, horizon
from mdop_lib.certified.general.benders import Benders
from mdop_lib.certified.general.dispatching import WINDOW_GAP_PART
from mdop_lib.certified.general.frontier import Frontier, Node
from mdop_lib.certified.general.horizon import is_tied_together
from mdop_lib.certified.general.planning import NEAR_PLAN, Planning
from mdop_lib.certified.general.refinement import NODES, Refinement
from mdop_lib.certified.general.relaxation import RELAXED_OVERLOAD, Relaxed, fractional
from mdop_lib.certified.incumbent import Incumbent
from mdop_lib.certified.plugins import Heuristic, Relaxation, is_on, using
from mdop_lib.model.network import ActiveLimits
from mdop_lib.model.schedule import Schedule
from mdop_lib.model.subproblem import DesignBounds, Subproblem
from mdop_lib.runtime.context import SolveContext
from mdop_lib.runtime.full_horizon import fits, full_window, solve_exactly
from mdop_lib.solvers import SOLVERS
from mdop_lib.solvers.clarabel import PRECISE, ROUGH, solve_convex
from mdop_lib.solvers.program import Clock, Target

RELAXATION_GAP_PART = 100  # a relaxation is solved to this part of the gap; more accuracy would not show in the bound
PENALTY_GAP_PART = 20  # a mild shed penalty is raised once it understates the cost by this part of the gap
BENDERS_GAP_PART = 4  # the master is converged to this part of the gap, leaving the rest for commitment
ONE_PIECE_HISTORIES = 16  # blocks also need a horizon of this many minimum times, or they are mostly boundary
ROOMY = 400_000  # variables; a long horizon with no more is solved in one piece where blocks lose too much
GAP_TOO_FINE_FOR_BLOCKS = 5e-4  # the boundaries between blocks lose about this much of the bound
EASY_PLAN = 4  # a quick try goes on only if its first plan is within this many tolerances of its bound
EXACT_GAP_SHARE = 0.9  # an exact solve aims inside the gap, since its solver measures the gap in another way
STAGE_EXACT_GAP = 1e-3  # a stage that has a plan is solved exactly only for a gap finer than this,
STAGE_EXACT_WINDOW_PART = 4  # or if it is no longer than this part of a window, where that is cheap,
STAGE_EXACT_ROUNDS = 3  # and then for only this many rounds of outer approximation


class Search:
    """Improves `incumbent`, and proves `lower_bound`, which is under the score of every plan.

    It may start from an incumbent that it shares, from a `lower_bound` proved elsewhere, which every node inherits,
    and from network `limits` that are known to matter. `within` is a set of designs, and the least that others cost.
    """

    def __init__(
        self,
        context: SolveContext,
        problem: Subproblem,
        incumbent: Incumbent | None = None,
        *,
        lower_bound: float = -np.inf,
        limits: ActiveLimits | None = None,
        within: tuple[DesignBounds, float] | None = None,
    ) -> None:
        self.context, self.problem, self.limits = context, problem, limits or ActiveLimits()
        self.incumbent = incumbent or Incumbent(context, problem)
        self.lower_bound, self.gap = lower_bound, self.incumbent.gap
        self._bounds, elsewhere = within or (problem.bounds, np.inf)
        self._frontier = Frontier(lower_bound, elsewhere)
        self._planning = Planning(context, problem, self.incumbent)
        self._relaxations_left = np.inf
        self._benders: dict[ActiveLimits, Benders] = {}

    def offer(self, schedule: Schedule | None) -> None:
        self.incumbent.offer(schedule)

    def solve(self, patience: Clock | None = None, relaxations: float = np.inf) -> None:
        """Search until the gap is met or, once there is a plan, until `patience` runs out.

        With a limit on the rounds of `relaxations`, it is a quick try: it also stops if its first plan is far from
        the bound, and short of any integer program that bounds a node.
        """
        frontier, incumbent = self._frontier, self.incumbent
        frontier.push(self._root())
        self._relaxations_left = relaxations
        self._record_bound()
        while frontier.next_below(incumbent.cutoff) and not (incumbent.best and patience and patience.expired):
            self.context.check()
            far = incumbent.score > self.lower_bound + EASY_PLAN * incumbent.tolerance
            if self._relaxations_left < 0 or (relaxations < np.inf and self._planning.started and far):
                return
            node = frontier.pop()
            if node.relaxed is not None:
                with using(self.context, Heuristic.WINDOWS):
                    self._resume(node, node.relaxed)
            elif node.in_blocks:
                with using(self.context, Relaxation.BENDERS):
                    self._relax_in_blocks(node)
            else:
                with using(self.context, Relaxation.FULL_MODEL):
                    self._relax_in_one_piece(node)
                self._relaxations_left -= 1
            self._record_bound()

    def _work(self, node: Node, relaxed: Relaxed) -> Iterator[None]:
        """Everything that can be done for a relaxed node, cheapest first.

        The node stays open at each yield. By the end it is closed, or its children have taken its place.
        """
        problem, incumbent, planning, frontier = self.problem, self.incumbent, self._planning, self._frontier
        if self._understates_shed(node, relaxed):
            return frontier.push(node.child(penalty=problem.harsher(node.penalty)))
        if parts := branching.on_fractional_count(problem, node.bounds, relaxed):
            if not planning.started or planning.is_promising(relaxed):
                planning.plan(node, relaxed)
                yield
            return self._branch(node, parts)

        rounded = planning.plan(node, relaxed)
        yield
        if rounded is None:
            return self._solve_exactly(node)
        dispatcher, placed = rounded
        near = node.lower_bound + NEAR_PLAN * incumbent.tolerance
        if node.in_blocks and dispatcher.candidate and problem.score(dispatcher.candidate) < near:
            dispatcher.dispatch_again()
            incumbent.offer(dispatcher.candidate)
            yield
        if (limits := problem.add_violated(node.limits, placed, tolerance=RELAXED_OVERLOAD)) != node.limits:
            self.limits |= limits
            return frontier.push(node.child(limits=self.limits))
        if parts := branching.around_counts(node.bounds, relaxed, range(len(relaxed.groups))):
            return self._branch(node, parts)

        node.bounds, larger = branching.off_large_batteries(problem, node.bounds, relaxed, incumbent.tolerance)
        self._branch(node, larger)
        if self._relaxations_left < np.inf:
            self._relaxations_left = -1
            yield
        tighter = yield from Refinement(planning, node, relaxed, rounded).steps()
        return frontier.push(tighter) if tighter else self._solve_exactly(node)

    def _root(self) -> Node:
        problem = self.problem
        width = problem.template(problem.bounds, ActiveLimits(), "tight", merge=True).width
        long = problem.steps > max(horizon.ONE_PIECE, ONE_PIECE_HISTORIES * problem.history)
        long &= not is_tied_together(problem) and is_on(Relaxation.BENDERS)
        too_fine = self.gap < GAP_TOO_FINE_FOR_BLOCKS and problem.steps * width <= ROOMY
        return Node(self._bounds, -np.inf, self.limits, problem.mild_penalty, in_blocks=long and not too_fine)

    def _record_bound(self) -> None:
        self.lower_bound = self.incumbent.proven(self._frontier.lower_bound)
        if not self.incumbent.is_stage:
            self.context.record(bound=self.lower_bound)

    def _branch(self, node: Node, parts: list[DesignBounds]) -> None:
        self._frontier.push(*(node.child(bounds=bounds) for bounds in parts))

    def _resume(self, node: Node, relaxed: Relaxed) -> None:
        """Do the next piece of a node's work, and put it back if there is more."""
        node.work = node.work or self._work(node, relaxed)
        for _ in node.work:
            return self._frontier.push(node)

    def _understates_shed(self, node: Node, relaxed: Relaxed) -> bool:
        if relaxed.schedule is None or node.penalty >= self.problem.penalty:
            return False
        understated = relaxed.schedule.shed.sum() * (self.problem.penalty - node.penalty)
        return bool(understated > self.gap / PENALTY_GAP_PART * abs(node.lower_bound))

    def _relax_in_one_piece(self, first: Node) -> None:
        """Relax a node and, beside it, the next if that is waiting too. Always two, whatever the number of workers."""
        problem, frontier, nodes = self.problem, self._frontier, [first]
        second = frontier.next_below(self.incumbent.cutoff)
        if second and second.relaxed is None and not second.in_blocks:
            nodes.append(frontier.pop())
        self._planning.tell(f"relaxing, {len(frontier) + len(nodes)} sets of designs open")
        windows = [
            full_window(problem, problem.template(n.bounds, n.limits, "tight", merge=True), n.bounds, n.penalty)
            for n in nodes
        ]
        tolerance = max(PRECISE, min(ROUGH, self.gap / RELAXATION_GAP_PART))
        solutions = self.context.map(solve_convex, [(window.program, tolerance) for window in windows])
        for node, window, solution in zip(nodes, windows, solutions, strict=True):
            node.lower_bound = max(node.lower_bound, solution.bound)
            if solution.x is not None:
                node.relaxed = Relaxed.read(window, solution.x, solution.y)
                frontier.push(node)
            elif node.lower_bound < self.incumbent.cutoff:  # the solver failed, and proved no infeasibility
                self._solve_exactly(node)
            else:
                frontier.close(node)

    def _relax_in_blocks(self, node: Node) -> None:
        """One round of Benders decomposition. The node counts as relaxed once more rounds would not help."""
        problem, frontier, incumbent = self.problem, self._frontier, self.incumbent
        if node.limits not in self._benders:
            self._benders[node.limits] = Benders(self.context, problem, node.limits)
        benders, tolerance = self._benders[node.limits], self.gap / BENDERS_GAP_PART
        relaxed, settled = benders.advance(node.bounds, node.penalty, tolerance, incumbent.cutoff)
        if relaxed:
            node.lower_bound = max(node.lower_bound, relaxed.bound)
            if not self._planning.started:
                self._planning.plan(node, relaxed, quickly=True)
            if benders.short_of_supply and node.penalty < problem.penalty:
                # Shedding makes stored energy so precious that a small error in its price would spoil the bound.
                roomy = problem.steps * benders.root.width <= ROOMY
                return frontier.push(node.child(penalty=problem.penalty, in_blocks=not roomy))
        nothing_to_round = relaxed is None or (relaxed.schedule is None and not fractional(relaxed.counts))
        if not (settled and nothing_to_round and node.lower_bound < incumbent.cutoff):
            node.relaxed = relaxed if settled else None
            return frontier.push(node)
        batteries = benders.root.system.of_kind("battery")
        if relaxed and (parts := branching.around_counts(node.bounds, relaxed, batteries)):
            self._branch(node, parts)
        elif fits(problem, benders.root):
            frontier.push(node.child(in_blocks=False))
        else:
            frontier.close(node)

    def _solve_exactly(self, node: Node) -> None:
        """The last resort, which closes the node: every unit on its own, in one integer program."""
        context, problem, incumbent = self.context, self.problem, self.incumbent
        detail = self.gap / WINDOW_GAP_PART
        target, worthwhile = Target(EXACT_GAP_SHARE * self.gap, budget.LEAST_MONEY, detail), True
        if incumbent.is_stage and incumbent.best:
            target = Target(0.0, incumbent.tolerance, detail, NODES, STAGE_EXACT_ROUNDS)
            short = problem.steps <= horizon.WINDOW // STAGE_EXACT_WINDOW_PART
            worthwhile = short or self.gap < STAGE_EXACT_GAP
        if worthwhile and fits(problem, problem.template(node.bounds, node.limits, "tight")):
            self._planning.tell("solving one set of designs exactly")
            solver = context.solver if context.solver.trusted else SOLVERS["highs"]
            with using(context, Relaxation.EXACT):
                proved = solve_exactly(context, solver, problem, node.bounds, node.limits, target, self.offer)
            node.lower_bound = max(node.lower_bound, proved)
        self._frontier.close(node)
