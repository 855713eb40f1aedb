"""Lines 2 and 6 of Algorithm 1, as the paper has them: one price for each part of the state, replaced in each pass."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from mdop_lib.case import Case
from mdop_lib.errors import InputError
from mdop_lib.methods.stages import Duals, Solved, Stages
from mdop_lib.model.compile.window import Window
from mdop_lib.model.schedule import Schedule
from mdop_lib.model.subproblem import Subproblem
from mdop_lib.runtime.context import SolveContext
from mdop_lib.runtime.full_horizon import full_window, relax
from mdop_lib.solvers.program import Program

GIVE = 1e-3  # the square root of how far a state may move, in MW or MWh, for each $ that its price moves
MOST_GIVE = 1e3  # times GIVE: a state moves by at most one MW or MWh
CREDIT_CAP = 0.99  # of what equipment costs; at par it would be free to the earlier stage, and too much would be built
ALL_BUT_REACHED = 1e-5  # a network limit this near may be what holds a stage's plan where it is
TRACE = 0.02  # of a unit; a relaxation that builds less has no use for a whole one


class PriceUpdate:
    def __init__(self, stages: Stages, integer: bool) -> None:
        self.stages, self.problem, self.integer = stages, stages.problem, integer
        self.safeguards = stages.staging.safeguards
        self.binaries = ("on", "start", "built", *self.problem.case.additions.integer)
        self.first_states: dict[int, Schedule] = {}  # the relaxation's, by the stage that inherits them
        self._needed = np.ones(len(self.problem.case.units), bool)
        self._spurned = ~self._needed  # not credited: a type that is not needed, or a spare that is all but free

    def first_duals(self, context: SolveContext, coarse: int) -> tuple[list[Duals], float]:
        """Line 2: the continuous relaxation's duals, and its bound.

        From steps `coarse` times as long, only the prices of the design and of stored energy carry over, and no bound.
        """
        stages, problem, duals = self.stages, self.problem, self.stages.zero_duals()
        source = problem if coarse == 1 else Subproblem.full_horizon(coarsened(problem.case, coarse), problem.bounds)
        relaxation = relax(context, source, "paper")
        stages.limits, y = relaxation.limits, relaxation.solution.y
        if relaxation.schedule:
            self._needed = units_needed(problem.case, relaxation.schedule.design["built"])
            types = np.array([unit.type.name for unit in problem.case.units])
            self._spurned = ~np.isin(types, types[self._needed])
        for s, end in enumerate(stages.ends, start=1):
            if y is None or relaxation.schedule is None or end == problem.steps:
                continue
            step, self.first_states[s] = round(end / coarse), problem.past
            if stages.staging.warm_start:
                self.first_states[s] = self._on_own_steps(relaxation.schedule.part(step, step), coarse)
                duals[s] = Duals(self._capped(self._on_own_steps(relaxation.window.prices(y, step), coarse)))
        return duals, relaxation.solution.bound if coarse == 1 else -np.inf

    def _on_own_steps(self, state: Schedule, coarse: int) -> Schedule:
        if coarse == 1:
            return state
        carried = replace(self.problem.prices.copy(), design=state.design)
        carried.series["charge"][:, -1] = state.series["charge"][:, -1]
        return carried

    def with_binaries_held(self, stage: Subproblem, solved: Schedule, penalty: float) -> tuple[Window, Program]:
        """The stage as a convex program, unit by unit. The convex MPC has no binaries to hold."""
        bounds = stage.bounds.exactly({"built": solved.design["built"]}) if self.integer else stage.bounds
        limits = stage.add_violated(self.stages.limits, solved, tolerance=-ALL_BUT_REACHED)
        window = full_window(stage, stage.template(bounds, limits, "paper"), bounds, penalty)
        return window, window.with_integers_of(solved) if self.integer else window.program

    def get_duals(self, solved: Solved, step: int, old: Duals) -> Duals:
        """Line 6. With the binaries fixed their own duals are arbitrary, so they keep their first prices."""
        stage, context, proximal = solved.stage, self.stages.context, "proximal" in self.safeguards
        if window := solved.window:
            everything = (*window.template.state_names, *old.prices.design)
            return Duals(
                next_prices(context, window, window.program, old.prices, step - stage.start, everything, proximal)
            )
        case, bounds = stage.case, stage.bounds.exactly({"built": solved.schedule.design["built"]})
        # The penalty for shed load is the most that a dual can be, so the safeguard against huge ones lowers it.
        window, program = self.with_binaries_held(
            stage, solved.schedule, stage.mild_penalty if proximal else stage.penalty
        )
        names = [*window.template.state_names, *(old.prices.design if self.stages.staging.later_builds else ())]
        continuous = tuple(name for name in names if name not in self.binaries)
        new = next_prices(context, window, program, old.prices, step - stage.start, continuous, proximal)
        for group in stage.system(bounds, self.stages.limits, "tight", merge=True).of_kind("generator").values():
            members = list(group.members)  # identical units change places from pass to pass, so they share one price
            new.series["p"][members] = new.series["p"][members].mean(axis=0)
        new.design["store"] *= [unit.sized_store for unit in case.units]  # the rest is in the price of `built` already
        return Duals(self._capped(new))

    def revise(self, duals: list[Duals]) -> list[Duals]:
        return list(duals)

    def _capped(self, prices: Schedule) -> Schedule:
        """The "cap" safeguard, and a fixed capacity's worth moved into the price of building it."""
        if not self.integer or not self.stages.staging.later_builds:
            return prices
        prices = prices.copy()
        for u, unit in enumerate(self.problem.case.units):
            if not unit.sized_store:
                prices.design["built"][u] += prices.design["store"][u] * unit.max_store
                prices.design["store"][u] = 0
        if "cap" in self.safeguards:
            for name, price in prices.design.items():  # what no later stage can add to is worth whatever it is
                grows = ~self.problem.bounds.is_rigid(name)
                price[grows] = np.clip(price, -CREDIT_CAP * self.problem.capital[name], 0)[grows]
            self._spurned |= ~self._needed & (prices.design["built"] <= -CREDIT_CAP * self.problem.capital["built"])
            prices.design["built"][self._spurned] = 0
        return prices


def units_needed(case: Case, built: np.ndarray) -> np.ndarray:
    """As many units of each type as a relaxation builds, rounded up; those of which it builds most.

    The relaxation builds a part of every identical unit, so its duals may credit each with its whole fixed cost. A
    stage that took them at their word would build them all. Where a needed type's credit never comes near that, all
    of its units keep it: a plan often needs more than the fractions rounded up, and should hear which kind is wanted.
    """
    needed = np.zeros(len(built), bool)
    for name in {unit.type.name for unit in case.units}:
        alike = np.flatnonzero([unit.type.name == name for unit in case.units])
        most_first = alike[np.argsort(-built[alike].round(4), kind="stable")]
        needed[most_first[: int(np.ceil(built[alike].sum() - TRACE))]] = True
    return needed


def coarsened(case: Case, factor: int) -> Case:
    """The same case on steps this many times as long, its profiles averaged."""
    if case.additions.names:
        raise InputError(
            f"method 'mpc' cannot take its first duals from steps {factor} times as long, since the additions "
            f"({case.additions}) are written for the case's own; use coarse=1 and fewer days, or method 'certified'"
        )
    profiles = case.profiles.groupby(np.arange(case.steps) // factor).mean().set_axis(case.time[::factor])
    return Case(case.spec.model_copy(update={"step_minutes": case.spec.step_minutes * factor}), profiles)


def next_prices(
    context: SolveContext,
    window: Window,
    program: Program,
    old: Schedule,
    step: int,
    names: tuple[str, ...],
    proximal: bool = True,
) -> Schedule:
    """The duals of `program` for these parts of the state, at this step of its window.

    Where a state sits on a bound, its dual is not unique, and an interior-point solver returns a huge one. `proximal`
    lets the inherited state give a little, at the old price plus a stiff square, which picks the dual nearest it.
    """
    timed, solved = [name for name in window.template.state_names if name in names], program
    if proximal and step == 0:
        past = {name: window.columns(name, -window.history, 0) for name in timed}
        columns = np.concatenate([columns.ravel() for _, columns in past.values()])
        was = np.concatenate([(window.sums(name, i) @ old.series[name]).ravel() for name, (i, _) in past.items()])
        wider = program.with_columns(-GIVE * was, np.outer([-MOST_GIVE, MOST_GIVE], np.ones(len(columns))))
        wider.square[len(program.cost) :] = 0.5
        solved = replace(wider, matrix=sparse.hstack([program.matrix, GIVE * program.matrix[:, columns]], format="csr"))
    (solution,) = context.map(context.solver.convex, [(solved,)])
    if solution.x is None or solution.y is None:
        return old.copy()
    found, new = window.prices(solution.y, step), old.copy()
    for name in timed:
        present = window.sums(name, window.columns(name)[0]).any(axis=0)
        new.series[name][present] = found.series[name][present]
    reduced = program.cost + 2 * program.square * solution.x[: len(program.cost)] + program.matrix.T @ solution.y
    for name in (name for name in old.design if name in names):
        index, columns = window.template.design[name]
        here = window.firsts(name, index)
        least = np.where(window.problem.bounds.is_rigid(name)[here], -np.inf, 0)
        new.design[name][here] = np.maximum(reduced[columns], least) - window.problem.capital[name][here]
    return new
