"""What the one-bus model cannot see: load that the feeder forces a design to shed."""

from dataclasses import replace

import numpy as np

from mdop_lib.case import Case
from mdop_lib.certified.designs import DesignSpace
from mdop_lib.certified.plugins import Relaxation, is_on, using
from mdop_lib.model.compile.window import COLUMN, Window
from mdop_lib.model.network import ActiveLimits
from mdop_lib.model.schedule import Schedule
from mdop_lib.runtime.context import SolveContext
from mdop_lib.solvers.clarabel import ROUGH, solve_convex
from mdop_lib.solvers.program import IGNORED, Program

PEAK_SPANS = 6  # in which the feeder's shed is bounded; limits bind at the peaks, and each span is a linear program
SPAN_HOURS = (8, 4)  # before and after a peak, so that a battery must hold out over it
TOKEN = 1e-4  # of the peak load, or of a unit, stands in for what is not built
TOLERANCE = 1e-8  # a cut on shed is multiplied by the penalty, so its duals must be accurate


def peak_spans(case: Case) -> list[tuple[int, int]]:
    """A few hours around each of the highest loads, with none in two spans. None without a feeder."""
    load, spans = case.load_p.sum(axis=0), list[tuple[int, int]]()
    before, after = (case.whole_steps(hours) for hours in SPAN_HOURS)
    while case.lines and len(spans) < PEAK_SPANS and load.max() > 0:
        peak = int(load.argmax())
        spans.append((max(0, peak - before), min(case.steps, peak + after)))
        load[max(0, peak - before - after) : peak + before + after] = 0
    return spans


class ShedCuts:
    """Benders cuts on the MW shed in the peak spans, from the full model's relaxation with free fuel.

    There shed is bounded twice, so a bound's `price` for these cuts is taken off the penalty on one bus.
    """

    def __init__(self, context: SolveContext, space: DesignSpace) -> None:
        self.context, self.space, self.limits = context, space, ActiveLimits()
        self.constants, self.slopes = np.zeros(0), np.zeros((0, len(space.capital)))
        self._spans = peak_spans(space.problem.case) if is_on(Relaxation.FEEDER) else []
        self._windows: dict[ActiveLimits, list[Window]] = {}
        self.price, self.penalty_taken = space.problem.penalty / 2, np.zeros(space.problem.steps)
        for a, b in self._spans:
            self.penalty_taken[a:b] = self.price

    def at(self, design: np.ndarray) -> float:
        return float((self.constants + self.slopes @ design).max(initial=0))

    def cost(self, design: np.ndarray) -> float:
        """As a bound counts it."""
        return self.price * self.at(design)

    def _coarser(self, window: Window) -> np.ndarray:
        """The matrix that takes a design to the window's design columns, whose groups may hold several of ours."""
        space, matrix = self.space, np.zeros((window.template.design_width, len(self.space.capital)))
        group_of = [column.argmax() for column in window.members.T]
        for name in COLUMN.values():
            columns = dict(zip(*window.template.design[name], strict=True))
            for g, ours in zip(*space.template.design[name], strict=True):
                matrix[columns[group_of[space.groups[g].members[0]]], ours] = 1
        for name, ours in space.added.items():
            matrix[window.template.design[name][1], ours] = 1
        return matrix

    def _program(self, window: Window, design: np.ndarray, held: np.ndarray) -> Program:
        cost = np.zeros(len(window.program.cost))
        for name in ("shed_p", "shed_q"):
            cost[window.columns(name)[1]] = 1 / self.space.plant.peak
        return (
            replace(window.program, cost=cost).fixing(held, design[held]).with_kind(slice(0, window.row_at(0)), IGNORED)
        )

    def add(self, design: np.ndarray, price: float, tolerance: float) -> bool:
        """Add a cut if the design sheds more than the cuts so far say, by over `tolerance` in money. True if so."""
        space, problem, peak = self.space, self.space.problem, self.space.plant.peak
        # A token of everything, so that the duals say what an unbuilt unit would be worth.
        at = np.maximum(design, np.minimum(TOKEN * space.scale, space.high))
        while self._spans:
            if self.limits not in self._windows:
                template = problem.template(problem.bounds, self.limits, "tight", merge=True)
                self._windows[self.limits] = [Window(problem, template, problem.bounds, s, 0) for s in self._spans]
            windows, limits = self._windows[self.limits], self.limits
            coarser, theirs = self._coarser(windows[0]), space.plant.subsystem.of_role("design")
            held = np.concatenate([x for name, (_, x) in windows[0].template.design.items() if name not in theirs])
            programs = [self._program(window, coarser @ at, held) for window in windows]
            with using(self.context, Relaxation.FEEDER):
                solutions = self.context.map(solve_convex, [(program, TOLERANCE) for program in programs])
            constant, slope = 0.0, np.zeros(len(design))
            for window, program, solution in zip(windows, programs, solutions, strict=True):
                if solution.x is not None and solution.y is not None:
                    part = self._on_our_groups(window, solution.x, at)
                    self.limits |= problem.add_violated(limits, part, window.start, TOKEN * min(peak, 1))
                    if program.value(solution.x) > ROUGH:
                        more, steeper = program.minorant(solution.y, held)
                        constant, slope = constant + peak * more, slope + peak * steeper @ coarser[held]
            if self.limits == limits:
                if price * (constant + slope @ design - self.at(design)) <= tolerance:
                    return False
                self.constants, self.slopes = np.r_[self.constants, constant], np.vstack([self.slopes, slope])
                return True
        return False

    def _on_our_groups(self, window: Window, x: np.ndarray, design: np.ndarray) -> Schedule:
        """The window's solution, with each of its groups' output shared among the buses as the design's sizes are."""
        x, (units, columns) = x.copy(), window.template.design["built"]
        for g, group in enumerate(self.space.groups):
            weight = design[self.space.size[g] if g in self.space.size else self.space.count[g]]
            x[columns[np.isin(units, group.members)]] = weight / len(group.members)
        return window.read(x)
