"""What the busbar model cannot see: load that the feeder forces a design to shed, and where units are best placed."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mdop_lib.case import Case
from mdop_lib.certified import thresholds
from mdop_lib.certified.designs import DesignSpace
from mdop_lib.model.compile.window import COLUMN, Window
from mdop_lib.model.network import ActiveLimits, overloads
from mdop_lib.model.schedule import Schedule
from mdop_lib.runtime.context import SolveContext
from mdop_lib.solvers.clarabel import ROUGH, solve_convex
from mdop_lib.solvers.program import IGNORED, Program


def peak_spans(case: Case) -> list[tuple[int, int]]:
    """A few hours around each of the highest loads, with none in two spans. None without a feeder."""
    load, spans = case.load_p.sum(axis=0), list[tuple[int, int]]()
    before, after = (case.whole_steps(hours) for hours in thresholds.PEAK_SPAN_HOURS)
    while case.lines and len(spans) < thresholds.PEAK_SPANS and load.max() > 0:
        peak = int(load.argmax())
        spans.append((max(0, peak - before), min(case.steps, peak + after)))
        load[max(0, peak - before - after) : peak + before + after] = 0
    return spans


def busbar_penalty_share(case: Case) -> np.ndarray:
    """In the peak spans, shed is bounded twice: on the busbar, and on the feeder. Each may count half its penalty."""
    share = np.ones(case.steps)
    for a, b in peak_spans(case):
        share[a:b] = 0.5
    return share


class ShedCuts:
    """Benders cuts on the cost of the shed in the peak spans, from the full model's relaxation with free fuel."""

    def __init__(self, context: SolveContext, space: DesignSpace) -> None:
        self.context, self.space, self.limits = context, space, ActiveLimits()
        self.constants, self.slopes = np.zeros(0), np.zeros((0, len(space.capital)))
        self._spans = peak_spans(space.problem.case)
        self._windows: dict[ActiveLimits, list[Window]] = {}

    def cost(self, design: np.ndarray) -> float:
        return float((self.constants + self.slopes @ design).max(initial=0))

    def _coarser(self, window: Window) -> np.ndarray:
        """The matrix that takes a design to the window's design columns, whose groups may hold several of ours."""
        space, matrix = self.space, np.zeros((window.template.design_width, len(self.space.capital)))
        group_of = [column.argmax() for column in window.members.T]
        for name in COLUMN.values():
            columns = dict(zip(*window.template.design[name], strict=True))
            for g, ours in zip(*space.template.design[name], strict=True):
                matrix[columns[group_of[space.groups[g].members[0]]], ours] = 1
        return matrix

    def _program(self, window: Window, design: np.ndarray) -> Program:
        cost = np.zeros(len(window.program.cost))
        for name in ("shed_p", "shed_q"):
            cost[window.columns(name)[1]] = 1 / self.space.busbar.peak
        program = replace(window.program, cost=cost).fixing(np.arange(len(design)), design)
        return program.with_kind(slice(0, window.row_at(0)), IGNORED)

    def add(self, design: np.ndarray, tolerance: float) -> bool:
        """Add a cut if the design sheds more, by over `tolerance` in money, than the cuts so far say. True if so."""
        space, problem, peak = self.space, self.space.problem, self.space.busbar.peak
        # A sliver of everything, so that the duals say what an unbuilt unit would be worth.
        at = np.maximum(design, np.minimum(thresholds.SHED_SLIVER * space.scale, space.high))
        while self._spans:
            if self.limits not in self._windows:
                template = problem.template(problem.bounds, self.limits, "tight", merge=True)
                self._windows[self.limits] = [Window(problem, template, problem.bounds, s, 0) for s in self._spans]
            windows, limits = self._windows[self.limits], self.limits
            coarser = self._coarser(windows[0])
            programs = [self._program(window, coarser @ at) for window in windows]
            solutions = self.context.map(
                solve_convex, [(program, thresholds.SHED_CUT_TOLERANCE) for program in programs]
            )
            constant, slope = 0.0, np.zeros(len(coarser))
            for window, program, solution in zip(windows, programs, solutions, strict=True):
                if solution.x is not None and solution.y is not None:
                    part = self._on_our_groups(window, solution.x, at)
                    self.limits |= problem.add_violated(
                        limits, part, window.start, thresholds.SHED_SLIVER * min(peak, 1)
                    )
                    if program.value(solution.x) > ROUGH:
                        more, steeper = program.minorant(solution.y, np.arange(len(coarser)))
                        constant, slope = constant + more, slope + steeper
            if self.limits == limits:
                price = problem.penalty * peak / 2
                constant, slope = price * constant, price * slope @ coarser
                if constant + slope @ design <= self.cost(design) + tolerance:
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


def strain(case: Case, schedule: Schedule, steps: np.ndarray) -> float:
    """How far a schedule of these steps is outside the feeder's limits, in shares of each. Losses break ties."""
    tree, (p, q) = case.tree, schedule.demand(case, steps)
    thermal, voltage = overloads(tree, p, q)
    band = max(tree.band[1] - tree.band[0], 1e-6)
    losses = (tree.r @ (tree.flows(p) ** 2 + tree.flows(q) ** 2)).sum() / case.peaks[0].sum() / band
    broken = (np.maximum(thermal, 0) / tree.limit[:, None]).sum() + np.maximum(voltage, 0).max(axis=0).sum() / band
    return float(broken + thresholds.SITING_LOSS_WEIGHT * losses)


def _moves(space: DesignSpace, design: np.ndarray) -> Iterator[np.ndarray]:
    """The same equipment, with one unit at another bus, or with some or all of its sizes moved to another unit."""
    counts = space.counts(design)
    for a, source in enumerate(space.groups):
        for b, target in enumerate(space.groups):
            if (
                a == b
                or not counts[a]
                or source.type is not target.type
                or source.unit.existing
                or target.unit.existing
            ):
                continue
            one = (np.arange(len(counts)) == b).astype(int) - (np.arange(len(counts)) == a)
            options = [(counts + one, 1 / counts[a])] if counts[b] < target.most else []
            if a in space.size and (counts[b] or not space.unit_price[b]):
                options += [(np.maximum(counts, one), part) for part in thresholds.SITING_PARTS]
            fewer = counts + np.minimum(one, 0)  # one less to pay for; but under N-1, two batteries back each other up
            if a in space.size and counts[b] and space.unit_price[a] and space.traits(fewer) == space.traits(counts):
                options += [(fewer, 1 / counts[a])]
            for new_counts, part in options:
                moved = design.copy()
                for columns in (columns for columns in (space.size, space.store) if a in columns):
                    moved[[columns[a], columns[b]]] += np.array([-part, part]) * design[columns[a]]
                moved = space.with_counts(moved, new_counts)
                if np.allclose(space.totals @ moved, space.totals @ design, rtol=1e-9, atol=0) and space.allows(moved):
                    yield moved


def sited(space: DesignSpace, design: np.ndarray, schedule: Schedule, shed: ShedCuts, tolerance: float) -> np.ndarray:
    """Move equipment between buses for as long as that lowers the shed or, at equal shed, the strain of `schedule`.

    Each type's output in the schedule is taken to be shared among its units by their sizes.
    """
    case, spread = space.problem.case, np.linspace(0, schedule.steps - 1, thresholds.SITING_STEPS).astype(int)
    steps = np.union1d(spread, np.argsort(space.busbar.load)[-thresholds.PLACEMENT_PEAKS :])
    types = np.array([unit.type.name for unit in case.units])
    same_type = types[:, None] == types

    def badness(design: np.ndarray) -> tuple[float, float]:
        fields = space.by_unit(design)
        weights = same_type * np.where(
            [unit.kind == "generator" for unit in case.units], fields["built"], fields["size"]
        )
        share = (weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)).T
        series = {name: schedule[name][:, steps] for name in schedule.series}
        sample = Schedule(0, fields, series | {name: share @ series[name] for name in ("p", "q")})
        return round((shed.cost(design) + space.capital @ design - capital) / tolerance), strain(case, sample, steps)

    capital = space.capital @ design
    best = badness(design)
    for _ in range(thresholds.SITING_MOVES):
        least, moved = min(((badness(x), x) for x in _moves(space, design)), key=lambda x: x[0], default=(best, design))
        if least >= best:
            break
        best, design = least, moved
    return design
