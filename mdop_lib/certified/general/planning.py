"""From a node's relaxation to a plan: round it, dispatch it, and repair what rounding left short."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdop_lib.certified import thresholds
from mdop_lib.certified.general.blocks import first_window
from mdop_lib.certified.general.dispatching import PrimalHeuristic
from mdop_lib.certified.general.frontier import Node
from mdop_lib.certified.general.relaxation import Relaxed
from mdop_lib.certified.general.rounding import place, round_builds, round_commitment, share_out
from mdop_lib.certified.incumbent import Incumbent
from mdop_lib.model.network import ActiveLimits
from mdop_lib.model.schedule import Schedule
from mdop_lib.model.subproblem import Subproblem
from mdop_lib.runtime.context import SolveContext
from mdop_lib.solvers.program import Target


class Rounded(NamedTuple):
    heuristic: PrimalHeuristic  # for the units that were chosen
    placed: Schedule  # the relaxed solution, shared out among those units


class Planning:
    """Keeps a primal heuristic for each choice of units, and offers its candidates to the incumbent."""

    def __init__(self, context: SolveContext, problem: Subproblem, incumbent: Incumbent) -> None:
        self.context, self.problem, self.incumbent = context, problem, incumbent
        self._heuristics: dict[bytes, PrimalHeuristic] = {}
        self._tried: set[tuple[bytes, ActiveLimits, float | None]] = set()
        self._repaired: set[tuple[PrimalHeuristic, float, float]] = set()  # what a repair left is not repaired again

    @property
    def started(self) -> bool:
        return bool(self._tried)

    def tell(self, message: str) -> None:
        """Within a stage, the MPC's own message stands."""
        if not self.incumbent.is_stage:
            self.context.tell(message)

    def target(self, placed: Schedule, nodes: int) -> Target:
        """When the integer solves of all the windows, taken together, may stop."""
        gap, part = self.incumbent.gap, thresholds.WINDOW_GAP_PART
        abs_gap = max(thresholds.LEAST_TOLERANCE, gap * abs(self.problem.cost(placed)) / part)
        return Target(0.0, abs_gap, gap / part, nodes, rounds=1)

    def dive(self, placed: Schedule, rounds: int = 1) -> Target:
        """The same for windows that need only a good commitment: those of a repair, or of a stage of the MPC."""
        return replace(self.target(placed, thresholds.DIVE_NODES), rounds=rounds, dive=True)

    def is_promising(self, relaxed: Relaxed) -> bool:
        """Whether a relaxation with fractional counts, once they are rounded up, may well beat the incumbent."""
        problem, firsts = self.problem, [group.members[0] for group in relaxed.groups]
        added = np.ceil(relaxed.counts - thresholds.ROUND_DOWN_BELOW) - relaxed.counts
        price = (problem.capital["built"] + problem.prices.design["built"])[firsts] @ added
        return bool(relaxed.bound + price < self.incumbent.cutoff - self.incumbent.tolerance)

    def plan(self, node: Node, relaxed: Relaxed, quickly: bool = False) -> Rounded | None:
        """Make a plan, unless the same was tried before. None if the relaxation cannot be rounded.

        `quickly` is for the first plan of a long horizon, where any plan soon is worth more than a good one later.
        """
        problem, incumbent = self.problem, self.incumbent
        rounded = self._choose_units(node, relaxed)
        if rounded is None:
            return None
        heuristic, placed = rounded
        built = placed.design["built"]
        variant = round(float(placed.design["size"].sum()), 3) if node.in_blocks else node.penalty
        if (built.tobytes(), node.limits, variant) in self._tried:
            return rounded
        self.tell("planning " + ", ".join(problem.case.units[u].label for u in np.flatnonzero(built)))
        committed = placed.copy()
        committed["on"][:] = round_commitment(problem, placed, thresholds.COMMIT_ABOVE)
        idling = problem.cost(committed) - problem.cost(placed)
        cycling = idling > incumbent.gap * abs(problem.cost(placed)) or problem.case.spec.security.active
        # Quick cycling tries only one battery size, so it does not count as the attempt at this variant.
        self._tried.add((built.tobytes(), node.limits, None if quickly and cycling else variant))
        if cycling:
            heuristic.cycle(placed, quickly)
        if not (cycling and node.in_blocks and heuristic.candidate):
            heuristic.dispatch(placed, committed["on"], grow=quickly)
        incumbent.offer(heuristic.candidate)
        poor = node.in_blocks or incumbent.score > node.lower_bound + thresholds.POOR_PLAN * incumbent.tolerance
        if incumbent.best is None or (poor and heuristic.limits == node.limits and not quickly):
            self.repair(rounded)
        return rounded

    def _choose_units(self, node: Node, relaxed: Relaxed) -> Rounded | None:
        problem = self.problem
        built = round_builds(problem, relaxed.template, node.bounds, relaxed.counts)
        if built is None or relaxed.schedule is None or relaxed.charge_prices is None:
            return None
        built = place(problem, relaxed.schedule, relaxed.groups, built, self.context.clock)
        placed, key = share_out(relaxed.schedule, relaxed.groups, built), built.tobytes()
        if key not in self._heuristics:
            limits = problem.add_violated(node.limits, placed, tolerance=thresholds.RELAXED_OVERLOAD)
            self._heuristics[key] = PrimalHeuristic(self.context, problem, built, limits, node.penalty)
        heuristic = self._heuristics[key]
        heuristic.penalty, heuristic.charge_prices = max(heuristic.penalty, node.penalty), relaxed.charge_prices
        return Rounded(heuristic, placed)

    def repair(self, rounded: Rounded) -> None:
        """Commit again where the candidate sheds more than the relaxation, or needs elastic slack."""
        heuristic, placed = rounded

        def shortfall(candidate: Schedule) -> np.ndarray:
            extra = np.maximum(candidate.shed - placed.shed - thresholds.SHED_NOISE, 0)
            return extra * (extra.sum() > self.incumbent.gap * placed.shed.sum()) + candidate["slack"][0]

        def attempt(candidate: Schedule) -> tuple[PrimalHeuristic, float, float]:
            return heuristic, heuristic.penalty, self.problem.score(candidate)

        candidate = heuristic.candidate
        if candidate and shortfall(candidate).any() and attempt(candidate) not in self._repaired:
            self.tell("repairing steps that rounding left short")
            target = self.dive(placed, thresholds.REPAIR_ROUNDS)
            for _ in heuristic.improve(first_window(self.problem), shortfall, target, -np.inf):
                self.incumbent.offer(heuristic.candidate)
            self._repaired.add(attempt(heuristic.candidate or candidate))
        if heuristic.candidate and heuristic.candidate.shed.any():
            heuristic.polish(everywhere=False)
            self.incumbent.offer(heuristic.candidate)
