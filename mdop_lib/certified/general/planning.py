"""From a node's relaxation to a plan: round it, dispatch it, and repair what rounding left short."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdop_lib.certified.general.dispatching import Dispatcher, quick_target
from mdop_lib.certified.general.frontier import Node
from mdop_lib.certified.general.horizon import first_window
from mdop_lib.certified.general.relaxation import RELAXED_OVERLOAD, Relaxed
from mdop_lib.certified.general.rounding import (
    COMMIT_ABOVE,
    ROUND_DOWN_BELOW,
    place,
    round_builds,
    round_commitment,
    share_out,
)
from mdop_lib.certified.incumbent import Incumbent
from mdop_lib.certified.plugins import Heuristic, using
from mdop_lib.model.network import ActiveLimits
from mdop_lib.model.schedule import Schedule
from mdop_lib.model.subproblem import Subproblem
from mdop_lib.runtime.context import SolveContext

POOR_PLAN = 20  # tolerances above the bound; such a plan probably sheds, and is repaired at once
NEAR_PLAN = 2  # tolerances above the bound; dispatching again may be all that it needs, and a stage keeps it as it is
REPAIR_ROUNDS = 2  # of outer approximation; the second repairs a point that the first left outside the cones
SHED_NOISE = 1e-5  # MW of shed over the relaxation's, which is rough, that calls for no repair


class Rounded(NamedTuple):
    dispatcher: Dispatcher  # for the units that were chosen
    placed: Schedule  # the relaxed solution, shared out among those units


class Planning:
    """Keeps a dispatcher for each choice of units, and offers its candidates to the incumbent."""

    def __init__(self, context: SolveContext, problem: Subproblem, incumbent: Incumbent) -> None:
        self.context, self.problem, self.incumbent = context, problem, incumbent
        self._dispatchers: dict[bytes, Dispatcher] = {}
        self._tried: set[tuple[bytes, ActiveLimits, float | None]] = set()
        self._repaired: set[tuple[Dispatcher, float, float]] = set()  # what a repair left is not repaired again

    @property
    def started(self) -> bool:
        return bool(self._tried)

    def tell(self, message: str) -> None:
        """Within a stage, the MPC's own message stands."""
        if not self.incumbent.is_stage:
            self.context.tell(message)

    def is_promising(self, relaxed: Relaxed) -> bool:
        """Whether a relaxation with fractional counts, once they are rounded up, may well beat the incumbent."""
        problem, firsts = self.problem, [group.members[0] for group in relaxed.groups]
        added = np.ceil(relaxed.counts - ROUND_DOWN_BELOW) - relaxed.counts
        price = (problem.capital["built"] + problem.prices.design["built"])[firsts] @ added
        return bool(relaxed.bound + price < self.incumbent.cutoff - self.incumbent.tolerance)

    def plan(self, node: Node, relaxed: Relaxed, quickly: bool = False) -> Rounded | None:
        """Make a plan, unless the same was tried before. None if the relaxation cannot be rounded.

        `quickly` is for the first plan of a long horizon, where any plan soon is worth more than a good one later.
        """
        problem = self.problem
        rounded = self._choose_units(node, relaxed)
        if rounded is None:
            return None
        built, placed = rounded.placed.design["built"], rounded.placed
        variant = round(float(placed.design["size"].sum()), 3) if node.in_blocks else node.penalty
        if (built.tobytes(), node.limits, variant) in self._tried:
            return rounded
        self.tell("planning " + ", ".join(problem.case.units[u].label for u in np.flatnonzero(built)))
        with using(self.context, Heuristic.ROUNDING):
            self._commit(node, rounded, variant, quickly)
        return rounded

    def _commit(self, node: Node, rounded: Rounded, variant: float, quickly: bool) -> None:
        problem, incumbent, (dispatcher, placed) = self.problem, self.incumbent, rounded
        committed = placed.copy()
        committed["on"][:] = round_commitment(problem, placed, COMMIT_ABOVE)
        idling = problem.cost(committed) - problem.cost(placed)
        cycling = idling > incumbent.gap * abs(problem.cost(placed)) or problem.case.spec.security.active
        # Quick cycling tries only one battery size, so it does not count as the attempt at this variant.
        self._tried.add((placed.design["built"].tobytes(), node.limits, None if quickly and cycling else variant))
        if cycling:
            dispatcher.cycle(placed, quickly)
        if not (cycling and node.in_blocks and dispatcher.candidate):
            dispatcher.dispatch(placed, committed["on"], grow=quickly)
        incumbent.offer(dispatcher.candidate)
        poor = node.in_blocks or incumbent.score > node.lower_bound + POOR_PLAN * incumbent.tolerance
        if incumbent.best is None or (poor and dispatcher.limits == node.limits and not quickly):
            self.repair(rounded)

    def _choose_units(self, node: Node, relaxed: Relaxed) -> Rounded | None:
        problem = self.problem
        built = round_builds(problem, relaxed.template, node.bounds, relaxed.counts)
        if built is None or relaxed.schedule is None or relaxed.charge_prices is None:
            return None
        built = place(problem, relaxed.schedule, relaxed.groups, built, self.context.clock)
        placed, key = share_out(relaxed.schedule, relaxed.groups, built), built.tobytes()
        if key not in self._dispatchers:
            limits = problem.add_violated(node.limits, placed, tolerance=RELAXED_OVERLOAD)
            self._dispatchers[key] = Dispatcher(self.context, problem, built, limits, node.penalty)
        dispatcher = self._dispatchers[key]
        dispatcher.penalty, dispatcher.charge_prices = max(dispatcher.penalty, node.penalty), relaxed.charge_prices
        return Rounded(dispatcher, placed)

    def repair(self, rounded: Rounded) -> None:
        """Commit again where the candidate sheds more than the relaxation, or needs elastic slack."""
        dispatcher, placed = rounded

        def shortfall(candidate: Schedule) -> np.ndarray:
            extra = np.maximum(candidate.shed - placed.shed - SHED_NOISE, 0)
            return extra * (extra.sum() > self.incumbent.gap * placed.shed.sum()) + candidate["slack"][0]

        def attempt(candidate: Schedule) -> tuple[Dispatcher, float, float]:
            return dispatcher, dispatcher.penalty, self.problem.score(candidate)

        candidate = dispatcher.candidate
        if candidate and shortfall(candidate).any() and attempt(candidate) not in self._repaired:
            self.tell("repairing steps that rounding left short")
            target = replace(quick_target(self.problem, placed, self.incumbent.gap), rounds=REPAIR_ROUNDS)
            for _ in dispatcher.improve(first_window(self.problem), shortfall, target, -np.inf):
                self.incumbent.offer(dispatcher.candidate)
            self._repaired.add(attempt(dispatcher.candidate or candidate))
        if dispatcher.candidate and dispatcher.candidate.shed.any():
            dispatcher.dispatch_again(everywhere=False)
            self.incumbent.offer(dispatcher.candidate)
