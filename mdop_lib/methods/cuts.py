"""Lines 2 and 6 of Algorithm 1 as nested Benders decomposition: every pass's duals are kept, each as a cut.

A price says only how the later stages' cost changes at the state that was tried. With that cost's value there, it is
a plane under the cost everywhere, and the highest of several planes also says how much of the state is wanted.
"""

from dataclasses import replace

import numpy as np

from mdop_lib.errors import InputError
from mdop_lib.methods.duals import ALL_BUT_REACHED
from mdop_lib.methods.stages import Duals, Solved, Stages
from mdop_lib.model.compile.window import Window
from mdop_lib.model.schedule import Schedule
from mdop_lib.model.subproblem import Cut, Subproblem
from mdop_lib.runtime.context import SolveContext
from mdop_lib.runtime.full_horizon import full_window, relax

TOLERANCE = 1e-8  # a cut is valid whatever its duals' accuracy, but lies lower for poor ones


class CutUpdate:
    """Duals at fixed binaries give no valid cut, so an integer stage's come from its tight relaxation."""

    def __init__(self, stages: Stages, integer: bool) -> None:
        self.stages, self.problem, self.integer = stages, stages.problem, integer
        self.form, self.penalty = "tight" if integer else "paper", self.problem.mild_penalty
        self._floor = Cut(self.problem.case.additions.least_cost, self.problem.prices)
        self._waiting: dict[int, tuple[Subproblem, int]] = {}  # by stage, with the step at which it is to be cut

    def first_duals(self, context: SolveContext, coarse: int) -> tuple[list[Duals], float]:
        """Line 2: a cut at each boundary from the relaxation of the whole horizon, and that relaxation's bound."""
        stages, duals = self.stages, self.stages.zero_duals()
        if coarse > 1:
            raise InputError(
                f"update 'cuts' cannot start from steps {coarse} times as long; use coarse=1, and fewer days if the "
                "horizon is past 250,000 variables"
            )
        relaxation = relax(context, self.problem, self.form)
        stages.limits, self.penalty, y = relaxation.limits, relaxation.penalty, relaxation.solution.y
        for s, end in enumerate(stages.ends, start=1):
            if y is not None and end < self.problem.steps and stages.staging.warm_start:
                duals[s] = self._with(duals[s], self._cut(relaxation.window, y, end))
        return duals, relaxation.solution.bound

    def get_duals(self, solved: Solved, step: int, old: Duals) -> Duals:
        """Line 6 waits for the end of the pass, so that a stage's cut can build on the next stage's new one."""
        stage, stages = solved.stage, self.stages
        stages.limits = stage.add_violated(stages.limits, solved.schedule, tolerance=-ALL_BUT_REACHED)
        self._waiting[stages.ends.index(step) + 1] = stage, step
        return old

    def revise(self, duals: list[Duals]) -> list[Duals]:
        """Take the pass's cuts. From the last stage back, the convex MPC converges in half the passes.

        With binaries that order gives plans that are no better, and stages that take three times as long.
        """
        duals = list(duals)
        for s in sorted(self._waiting, reverse=not self.integer):
            stage, step = self._waiting.pop(s)
            duals[s] = self._with_cut_from(replace(stage, cuts=duals[s + 1].cuts), step, duals[s])
        return duals

    def _with_cut_from(self, stage: Subproblem, step: int, old: Duals) -> Duals:
        """The relaxation holds every unit, built or not, so that its cut is valid for every design."""
        stages, problem = self.stages, self.problem
        template = problem.template(problem.bounds, stages.limits, self.form, merge=True)
        window = full_window(stage, template, stage.bounds, self.penalty)
        (solution,) = stages.context.map(stages.context.solver.convex, [(window.program, TOLERANCE)])
        return old if solution.y is None else self._with(old, self._cut(window, solution.y, step - stage.start))

    def _with(self, old: Duals, cut: Cut) -> Duals:
        return Duals(old.prices, (*(old.cuts or [self._floor]), cut))

    def _cut(self, window: Window, y: np.ndarray, step: int) -> Cut:
        """Under the cost of the window's steps from this one on, and of what they add to the design."""
        program, template, problem = window.program, window.template, self.problem
        y, paid = window.with_cuts_balanced(y), np.ones(len(program.cost))
        y[window.row_at(0) : window.row_at(step)] = paid[template.design_width : window.column_at(step)] = 0
        later = replace(program, cost=paid * program.cost, square=paid * program.square)
        prices = Schedule.empty(problem.case, 0)
        state = {name: window.columns(name, step - window.history, step) for name in template.state_names}
        design = {name: template.design[name] for name in prices.design}
        kept = np.concatenate([columns.ravel() for _, columns in (state | design).values()])
        slopes = np.zeros(len(program.cost))
        constant, slopes[kept] = later.minorant(y, kept)
        for name, (index, columns) in state.items():
            prices.series[name] = window.sums(name, index).T @ slopes[columns]
        for name, (index, columns) in design.items():
            # What is inherited is only a floor to what may grow, and so matters only if less would be better.
            rigid = problem.bounds.is_rigid(name)[window.firsts(name, index)]
            grows = self.stages.staging.later_builds & ~rigid & (slopes[columns] < 0)
            constant += slopes[columns][grows] @ program.limits[1][columns][grows]
            prices.design[name] = window.sums(name, index).T @ (slopes[columns] * ~grows) - problem.capital[name]
        return Cut(constant, prices)
