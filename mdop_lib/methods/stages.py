"""The horizon cut into stages, and what passes between them."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mdop_lib.certified.general.horizon import split
from mdop_lib.model.compile.window import Window
from mdop_lib.model.network import ActiveLimits
from mdop_lib.model.schedule import Schedule
from mdop_lib.model.subproblem import Cut, Subproblem
from mdop_lib.runtime.context import SolveContext

if TYPE_CHECKING:
    from mdop_lib.methods.own_update import Update

SAFEGUARDS = ("proximal", "cap", "backtracking")


@dataclass(frozen=True)
class Staging:
    stages: int = 6
    iterations: int = 3
    overlap: int = 0  # steps that a stage looks past its end
    coarse: int = 1  # steps averaged into one for the first duals
    later_builds: bool = True
    update: "str | Update" = "prices"
    safeguards: frozenset[str] = frozenset(SAFEGUARDS)
    keep: str = "best"  # of the passes, or "last"
    warm_start: bool = True  # the first duals are the relaxation's, and not zero


class Square(NamedTuple):
    """The sum of `weights / 2 * (state - targets) ** 2`."""

    weights: Schedule
    targets: Schedule


def linear_part(price: np.ndarray, weight: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The coefficient of x in `price * x + weight / 2 * (x - target) ** 2`."""
    return price - weight * target


class Duals(NamedTuple):
    """What a stage pays for the state that it leaves.

    In the paper that is linear `prices`. Other updates add the highest of some `cuts`, or a `square`.
    """

    prices: Schedule
    cuts: tuple[Cut, ...] = ()
    square: Square | None = None

    @property
    def newest(self) -> Schedule:
        return self.cuts[-1].prices if self.cuts else self.prices


class Solved(NamedTuple):
    stage: Subproblem
    schedule: Schedule
    window: Window | None = None  # the program that gave it, if that was convex


class Stages:
    """Stage s keeps the steps of `spans[s]`, and looks as far as `ends[s]`."""

    def __init__(self, context: SolveContext, problem: Subproblem, staging: Staging, label: str) -> None:
        self.context, self.problem, self.staging, self._label = context, problem, staging, label
        self.spans = split(0, problem.steps, problem.steps / min(staging.stages, problem.steps))
        self.ends = [min(problem.steps, stop + staging.overlap) for _, stop in self.spans]
        self.limits = ActiveLimits()  # of the network, known to matter

    def __len__(self) -> int:
        return len(self.spans)

    def announce(self, iteration: int, s: int) -> None:
        self.context.tell(f"{self._label} {iteration} of {self.staging.iterations}, stage {s + 1} of {len(self)}")

    def zero_duals(self) -> list[Duals]:
        return [Duals(self.problem.prices)] * (len(self) + 1)

    def inherits_priced_state(self, s: int) -> bool:
        """Whether there is a stage before this one, that does not see as far."""
        return s > 0 and self.ends[s - 1] < self.ends[s] and not self.context.clock.expired

    def subproblem(self, s: int, plan: Schedule, duals: Duals) -> Subproblem:
        """Eq. (14): the stage that follows `plan`. It keeps what is built, and pays only for what it adds."""
        start, bounds = self.spans[s][0], self.problem.bounds
        if s:
            bounds = bounds.at_least(plan.design) if self.staging.later_builds else bounds.exactly(plan.design)
        past = plan.part(start, start)
        stage = replace(self.problem, start=start, stop=self.ends[s], bounds=bounds, past=past)
        if duals.square is None:
            return replace(stage, prices=duals.prices, cuts=duals.cuts)
        prices = duals.prices.combined(linear_part, *duals.square)
        return replace(stage, prices=prices, squares=duals.square.weights.combined(lambda weight: weight / 2))

    def extended(self, plan: Schedule, s: int, solved: Solved) -> Schedule:
        """The plan with this stage's steps in it."""
        solved.schedule.settle(self.problem.case)  # energy with no price on it may have slipped away through Eq. (8)
        longer, start = plan.copy(), solved.stage.start
        longer.paste(solved.schedule.part(0, self.spans[s][1] - start), start)
        longer.design = dict(solved.schedule.design)
        return longer
