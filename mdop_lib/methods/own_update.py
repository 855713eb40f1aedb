"""Lines 2 and 6 of Algorithm 1, written by a user: what such an update is told, and what it answers."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from mdop_lib.errors import InputError
from mdop_lib.methods.duals import PriceUpdate
from mdop_lib.methods.stages import Duals, Solved, Square, Stages, linear_part
from mdop_lib.model.compile.window import Window
from mdop_lib.model.network import ActiveLimits
from mdop_lib.model.schedule import Schedule
from mdop_lib.model.subproblem import Subproblem
from mdop_lib.runtime.context import SolveContext
from mdop_lib.solvers.program import EQUAL, Program

__all__ = ["Boundary", "StateCost", "Update"]


class StateCost(NamedTuple):
    """What a stage pays for a state `x`: the sum of `price * x + weight / 2 * (x - target) ** 2`.

    Each is one number for the whole state, or a Series indexed like `Boundary.state`, in which what is left out is 0.

    Attributes:
        price: The paper's λ. A negative price is a reward.
        weight: Of the square; never negative. The paper has none.
        target: The state at which the square is zero.
    """

    price: pd.Series | float
    weight: pd.Series | float = 0.0
    target: pd.Series | float = 0.0


@dataclass(frozen=True)
class Boundary:
    """Where one stage hands over to the next.

    Attributes:
        stage: The stage that leaves the state, from 1.
        state: What it left. The index is (`variable`, `of`, `lag`), such as ("charge", "B1@632", 0): the variable, its
            unit's label, and how many steps before the stage's last it was set.
        duals: What one more of each adds to the cost of the later stages. The paper takes these as the next prices.
    """

    stage: int
    state: pd.Series
    duals: pd.Series
    _respond: Callable[[StateCost], tuple[pd.Series, pd.Series]] | None = field(default=None, repr=False)

    def respond(self, cost: StateCost) -> tuple[pd.Series, pd.Series]:
        """Solve the next stage again, free to choose the state that it inherits and paying `cost` for it.

        As on line 6, its binaries are held, and it pays what it last did for the state that it leaves. The pass's plan
        is not changed. Returns the state that it would inherit, and the one that it would then leave.
        """
        if self._respond is None:
            raise InputError("update: no stage has been solved on line 2, so call respond from revise only")
        return self._respond(cost)


@runtime_checkable
class Update(Protocol):
    """Your own lines 2 and 6 of Algorithm 1, for the `update` of `solve` and `convex_mpc`.

    Examples:
        >>> class Damped:
        ...     def start(self, boundary):
        ...         return StateCost(boundary.duals)
        ...
        ...     def revise(self, boundary, old):
        ...         return StateCost((old.price + boundary.duals) / 2)
    """

    def start(self, boundary: Boundary) -> StateCost:
        """Line 2: what a stage pays in the first pass. The state and its duals are the continuous relaxation's."""

    def revise(self, boundary: Boundary, old: StateCost) -> StateCost:
        """Line 6: what it pays in the next pass, now that the stage after it is solved. It paid `old` in this one."""


class _Part(NamedTuple):
    name: str
    place: int  # of the unit in the case, or of an added variable's index
    lag: int


class _Layout:
    """The parts of a state in a row: the design, and every past value that some constraint reads."""

    def __init__(self, problem: Subproblem) -> None:
        self._case = case = problem.case
        template = problem.template(problem.bounds, ActiveLimits(), "paper")
        self.parts = list(self.columns(Window(problem, template, problem.bounds, (0, 1), 0), only_read=True))
        added = case.additions.variables
        labels = [(x, added[x].labels[i] if x in added else case.units[i].label, lag) for x, i, lag in self.parts]
        self.index = pd.MultiIndex.from_tuples(labels, names=["variable", "of", "lag"])

    @staticmethod
    def columns(window: Window, only_read: bool = False) -> dict[_Part, int]:
        """Where a window, with no units merged, holds the state that it inherits."""
        template, found = window.template, dict[_Part, int]()
        for name in window.problem.past.design:
            index, columns = template.design[name]
            found |= {_Part(name, i, 0): j for i, j in zip(window.firsts(name, index), columns, strict=True)}
        read = set(template.design_width + template.state)
        for name in template.state_names:
            index, columns = window.columns(name, -window.history, 0)
            for i, row in zip(window.firsts(name, index), columns, strict=True):
                found |= {_Part(name, i, lag): j for lag, j in enumerate(row[::-1]) if j in read or not only_read}
        return found

    def series(self, schedule: Schedule) -> pd.Series:
        """The state that a schedule ends in, or the prices that it holds."""
        design, timed = schedule.design, schedule.series
        return pd.Series(
            [design[x][i] if x in design else timed[x][i, -1 - lag] for x, i, lag in self.parts], self.index
        )

    def schedule(self, values: pd.Series) -> Schedule:
        schedule = Schedule.empty(self._case, 0)
        for (name, i, lag), value in zip(self.parts, values, strict=True):
            if name in schedule.design:
                schedule.design[name][i] = value
            else:
                schedule.series[name][i, -1 - lag] = value
        return schedule

    def checked(self, cost: object, source: str) -> tuple[pd.Series, ...]:
        """A user's answer as its price, weight and target, each with a number for every part."""
        if not isinstance(cost, StateCost):
            raise InputError(f"update: {source} must be an mdop_lib.StateCost, not a {type(cost).__name__}")
        found = []
        for name, values in cost._asdict().items():
            if isinstance(values, pd.Series) and (unknown := [key for key in values.index if key not in self.index]):
                raise InputError(f"update: the {name} in {source} has {unknown[0]!r}, which is not in boundary.state")
            try:
                whole = values.reindex(self.index, fill_value=0.0) if isinstance(values, pd.Series) else values
                found.append(pd.Series(whole, self.index, float))
            except (TypeError, ValueError) as error:
                raise InputError(
                    f"update: the {name} in {source} must be a number, or a Series indexed like boundary.state"
                ) from error
            if len(bad := self.index[~np.isfinite(found[-1]) | ((found[-1] < 0) & (name == "weight"))].tolist()):
                kind = "finite and not negative, so that the square is convex" if name == "weight" else "finite"
                raise InputError(f"update: the {name} in {source} is {found[-1][bad[0]]} at {bad[0]}; make it {kind}")
        return tuple(found)


class OwnUpdate(PriceUpdate):
    """Finds the duals as the paper's update does, and leaves it to the user's `Update` what to make of them."""

    def __init__(self, stages: Stages, integer: bool, own: Update) -> None:
        super().__init__(stages, integer)
        self._own, self._layout = own, _Layout(stages.problem)

    def first_duals(self, context: SolveContext, coarse: int) -> tuple[list[Duals], float]:
        (duals, bound), layout = super().first_duals(context, coarse), self._layout
        for s, state in self.first_states.items():
            boundary = Boundary(s, layout.series(state), layout.series(duals[s].prices))
            duals[s] = self._duals(self._own.start(boundary), "what start returns")
        return duals, bound

    def get_duals(self, solved: Solved, step: int, old: Duals) -> Duals:
        layout, at = self._layout, step - solved.stage.start
        state = solved.schedule.part(at, at) if at else solved.stage.past
        duals = super().get_duals(solved, step, old).prices
        boundary = Boundary(
            self.stages.ends.index(step) + 1,
            layout.series(state),
            layout.series(duals),
            lambda cost: self._respond(replace(solved.stage, start=step, past=state), solved.schedule, cost),
        )
        paid = (old.prices, *(old.square or [self.problem.prices] * 2))
        return self._duals(self._own.revise(boundary, StateCost(*map(layout.series, paid))), "what revise returns")

    def _duals(self, cost: StateCost, source: str) -> Duals:
        price, weight, target = self._layout.checked(cost, source)
        schedule = self._layout.schedule
        square = Square(schedule(weight), schedule(target)) if weight.any() or target.any() else None
        return Duals(schedule(price), square=square)

    def _respond(self, stage: Subproblem, solved: Schedule, cost: StateCost) -> tuple[pd.Series, pd.Series]:
        """A column is added for each part of the inherited state. What the binaries hold stays as it was."""
        layout, context = self._layout, self.stages.context
        price, weight, target = (x.to_numpy() for x in layout.checked(cost, "what respond is given"))
        solved = solved.part(solved.steps - stage.steps, solved.steps)
        window, program = self.with_binaries_held(replace(stage, bounds=self.problem.bounds), solved, stage.penalty)
        before, width = layout.columns(window), len(program.cost)
        held = self.binaries if self.integer else ()
        free = [k for k, part in enumerate(layout.parts) if part in before and part.name not in held]
        parts = [layout.parts[k] for k in free]
        program = self._inheriting_freely(program, parts, np.array([before[part] for part in parts], int))
        program.cost[width:] += linear_part(price, weight, target)[free]
        program.square[width:] = weight[free] / 2
        (solution,) = context.map(context.solver.convex, [(program,)])
        inherited = layout.series(stage.past)
        if solution.x is None:
            return inherited, layout.series(solved)
        inherited.iloc[free] = solution.x[width:]
        return inherited, layout.series(window.read(solution.x))

    def _inheriting_freely(self, program: Program, parts: list[_Part], columns: np.ndarray) -> Program:
        """Each new column equals a past value, or is the part of a design that the stage need not pay for."""
        problem = self.problem
        design = np.array([part.name in problem.capital for part in parts], bool)
        paid = [problem.capital[x][i] if x in problem.capital else 0.0 for x, i, _ in parts]
        grows = np.array([x in problem.capital and not problem.bounds.is_rigid(x)[i] for x, i, _ in parts], bool)
        program = program.bounded(columns[~design], *program.box[:, columns[~design]])
        program = program.with_columns(-np.array(paid), np.array(program.limits)[:, columns])
        ties = np.zeros((len(parts), len(program.cost)))
        ties[:, len(program.cost) - len(parts) :], ties[np.arange(len(parts)), columns] = np.eye(len(parts)), -1
        equal = len(program.rhs) + np.flatnonzero(~(grows & self.stages.staging.later_builds))
        return program.with_rows(ties, np.zeros(len(parts))).with_kind(equal, EQUAL)
