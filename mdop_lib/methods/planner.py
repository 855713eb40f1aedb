"""Plans for one choice of units: dispatch a commitment, and improve it a window at a time."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from mdop_lib.battery import curve_pieces
from mdop_lib.methods.cycling import Sketch
from mdop_lib.methods.rounding import commit_unit, keeps_ramps, share_out, take_turns
from mdop_lib.methods.run import Run
from mdop_lib.model.grid import Watch
from mdop_lib.model.task import Region, Task
from mdop_lib.model.template import Template
from mdop_lib.model.window import Window
from mdop_lib.schedule import STATE, Schedule
from mdop_lib.solvers.clarabel import solve_convex
from mdop_lib.solvers.program import EQUAL, Program, Target

Span = tuple[int, int]
Job = Callable[[Template, Span, float], tuple[Window, tuple[Any, ...]]]

ONE_PIECE = 2016  # steps; a longer horizon is cut into blocks
BLOCK, MARGIN = 672, 96  # steps in a block, and on each side of a boundary in the window that settles it
BATCH = 12  # windows solved between looks at the gap; fixed, so that the result does not depend on the workers


def split(start: int, stop: int, length: int) -> list[Span]:
    """Nearly equal spans of about this length."""
    edges = np.linspace(start, stop, max(1, round((stop - start) / length)) + 1).round().astype(int).tolist()
    return list(zip(edges, edges[1:], strict=False))


def blocks(task: Task) -> list[Span]:
    """Each boundary is moved to the lull in the load nearest it, where stored energy is least likely to be precious."""
    length = max(BLOCK, 8 * task.history) if task.steps > ONE_PIECE else task.steps
    if task.steps >= 24 * length:  # every boundary costs a little of the gap, and there are blocks enough to share out
        length *= 2
    total, reach = np.r_[0, np.cumsum(task.case.load_p[:, task.start : task.stop].sum(axis=0))], length // 6
    edges = [0]
    for a, _ in split(0, task.steps, length)[1:]:
        near = np.arange(a - reach, a + reach + 1)
        edges.append(int(near[np.argmin(total[near + reach // 4] - total[near - reach // 4])]))
    return list(zip(edges, [*edges[1:], task.steps], strict=True))


def seams(task: Task, spans: list[Span]) -> list[Span]:
    margin = max(MARGIN, task.history)
    return [(max(0, a - margin), min(task.steps, a + margin)) for a, _ in spans[1:]]


class Planner:
    """`draft` is the best schedule so far. It is a plan once it needs no excuse."""

    def __init__(self, run: Run, task: Task, built: np.ndarray, watch: Watch, penalty: float) -> None:
        self.run, self.task, self.watch, self.penalty = run, task, watch, penalty
        self.region = task.region.exactly({"built": built})
        self.draft: Schedule | None = None
        self.charge_prices = np.zeros((len(built), task.steps))  # what stored energy is worth, from a relaxation
        self._hold_sizes = False
        self.merge = False  # take identical units together; the draft then shares each group's output equally

    def _solve(self, solver: Callable[..., Any], form: str, spans: list[Span], job: Job, insist: bool) -> list[Any]:
        """Solve each span until it breaks no network limit and, with `insist`, sheds only at the true penalty."""
        parts: dict[Span, Schedule | None] = {}
        penalty, pending = dict.fromkeys(spans, self.penalty), spans
        while pending:
            watch = self.watch
            template = self.task.template(self.region, watch, form, self.merge, elastic=True)
            made = [job(template, span, penalty[span]) for span in pending]
            solutions, again = self.run.map(solver, [arguments for _, arguments in made]), []
            for span, (window, _), solution in zip(pending, made, solutions, strict=True):
                parts[span] = part = None if solution.x is None else window.read(solution.x, whole=True)
                if part is None:
                    continue
                wider = watch if self.merge else self.task.widen(watch, part, span[0])
                self.watch |= wider
                if wider != watch:
                    again.append(span)
                elif insist and (part.shed.any() or part["excuse"].any()) and penalty[span] < self.task.penalty:
                    penalty[span] = self.task.harsher(penalty[span])
                    again.append(span)
            pending = again
        return [parts[span] for span in spans]

    def _region(self, draft: Schedule, span: Span) -> Region:
        """Only a window that sees every step may shrink a size."""
        if span == (0, self.task.steps):
            return self.region
        region = self.region.at_least(draft.design)
        return region.exactly(region.low) if self._hold_sizes else region

    def _dispatch(
        self,
        draft: Schedule,
        spans: list[Span],
        insist: bool,
        shape: Callable[[Window, Program], Program] | None = None,
    ) -> list[Schedule | None]:
        def job(template: Template, span: Span, penalty: float) -> tuple[Window, tuple[Program]]:
            window = Window(self.task, template, self._region(draft, span), span, penalty, draft)
            program = window.holding(window.program, draft.part(*span), 0, ("on", "start"))
            return window, (shape(window, program) if shape else program,)

        return self._solve(solve_convex, "paper", spans, job, insist)

    def _open_ended(self, draft: Schedule, spans: list[Span], held: tuple[str, ...]) -> list[Any]:
        """Dispatch from the `held` state of the draft, with a price on the energy left."""

        def job(template: Template, span: Span, penalty: float) -> tuple[Window, tuple[Program]]:
            window = Window(self.task, template, self._region(draft, span), span, penalty)
            program = window.holding(window.program, draft.part(*span), 0, ("on", "start"))
            if span[0]:
                program = window.holding(program, draft.part(span[0], span[0]), -window.history, held, past=True)
            if span[1] < self.task.steps:
                index, columns = window.columns("charge", window.length - 1)
                program.cost[columns[:, 0]] += window.members[index] @ self.charge_prices[:, span[1]]
            return window, (program,)

        return self._solve(solve_convex, "paper", spans, job, False)

    def dispatch(self, relaxed: Schedule, on: np.ndarray, grow: bool = False) -> None:
        """Find the outputs and sizes for a commitment, and keep them if they beat the draft.

        Over a long horizon, one step at each block boundary is settled first, and then the blocks between at once.
        Without `grow` the sizes are held there, as one badly committed hour would otherwise buy a battery for the year.
        """
        self._hold_sizes = not grow
        try:
            draft = self._assemble(relaxed, on)
        finally:
            self._hold_sizes = False
        if draft and (
            self.draft is None
            or self.task.score(draft) < self.task.score(self.draft)
            or not grow
            and self._better_mended(draft)
        ):
            self.draft = draft

    def _better_mended(self, draft: Schedule) -> bool:
        """Whether a long schedule would be the better one once the few steps where it falls short are mended."""
        assert self.draft
        short = (draft.shed > 0) | (draft["excuse"][0] > 0)
        rest = self.task.score(draft) - (self.task.step_costs(draft) - self.task.step_costs(self.draft))[short].sum()
        return draft.steps > ONE_PIECE and short.mean() < 0.01 and rest < self.task.score(self.draft)

    def _assemble(self, relaxed: Schedule, on: np.ndarray) -> Schedule | None:
        draft, spans = self.task.blank(), blocks(self.task)
        draft.commit(on)
        draft.design["built"] = self.region.low["built"]
        if len(spans) > 1:
            draft.design = {n: np.minimum(v, self.region.high[n]) for n, v in relaxed.design.items()}
            draft["charge"][:] = relaxed["charge"]
            around = seams(self.task, spans)
            joints = self._open_ended(draft, around, ("on", "start", "charge"))
            for (a, _), (begin, _), part in zip(spans[1:], around, joints, strict=True):
                if part is not None:
                    draft.paste(part.part(a - begin, a - begin + 1), a)
            parts = [None] if None in joints else self._dispatch(draft, [(a + (a > 0), b) for a, b in spans], False)
        else:
            parts = self._dispatch(draft, spans, False)
        if None not in parts:
            for (_, b), part in zip(spans, parts, strict=True):
                assert part
                draft.paste(part, b - part.steps)
        else:  # the boundaries could not be met: go through the blocks in order, looking a little past each
            for a, b in spans:
                (part,) = self._open_ended(draft, [(a, min(b + MARGIN, self.task.steps))], STATE)
                if part is None:
                    return None
                draft.paste(part, a)
        return draft

    def cycle(self, relaxed: Schedule, quickly: bool) -> None:
        """Try a commitment that cycles the batteries, with larger ones for as long as the sketch says that they pay."""
        task, sketch = self.task, Sketch(self.task, relaxed)
        if not sketch.useful:
            return
        design, best = dict(relaxed.design), np.inf
        stores = np.isin(np.arange(len(task.case.units)), sketch.stores)
        room = min((self.region.high[n][stores] / np.maximum(design[n][stores], 1e-9)).min() for n in ("size", "store"))
        for stretch in (x for x in (1.0, 1.1, 1.25, 1.5, 2.0) if x <= max(1.0, 0 if quickly else room)):
            self.run.check()
            guess, cost = sketch.solve(self.charge_prices, stretch)
            larger = {name: relaxed.design[name] * np.where(stores, stretch, 1) for name in ("size", "store")}
            cost += sum(task.capital[name] @ values for name, values in larger.items())
            if cost >= best:
                break
            best, on, design = cost, guess, design | larger
        for u in sketch.order:
            on[u] = commit_unit(task, u, 0.5 - on[u])
        self.dispatch(replace(relaxed, design=design), on, grow=quickly)

    def _adopt(self, spans: list[Span], parts: list[Schedule | None], allowance: float = 0.0) -> None:
        assert self.draft
        draft = self.draft.copy()
        for (a, b), part in zip(spans, parts, strict=True):
            if part is None:
                continue
            if self.task.score(part, a) < self.task.score(self.draft.part(a, b), a) + allowance:
                draft.paste(part, a)
                if (a, b) == (0, self.task.steps):
                    draft.design = part.design
        draft.commit(draft["on"])
        self.draft = draft

    def polish(self, everywhere: bool = True) -> None:
        """Dispatch the draft's commitment again, or just where it sheds, and there at the true penalty.

        The blocks of a long horizon now straddle the boundaries of the first dispatch, which were held fixed.
        """
        if self.draft:
            middles = [(a + b) // 2 for a, b in blocks(self.task) if b - a < self.task.steps]
            spans = [(a + 1, b) for a, b in zip([-1, *middles], [*middles, self.task.steps], strict=True) if a + 1 < b]
            spans = [(a, b) for a, b in spans if everywhere or self.draft.shed[a:b].any()]
            self._adopt(spans, self._dispatch(self.draft, spans, True))

    def improve(
        self, length: int, regret: Callable[[Schedule], np.ndarray], target: Target, enough: float
    ) -> Iterator[None]:
        """Solve for commitment again in the windows with a positive `regret`, then in windows shifted by half.

        Identical generators make a solver try every way of numbering them, so they are solved for as one count, and
        told apart at the end, or as soon as the score is under `enough`. It yields between batches of windows.
        """
        assert self.draft
        groups = self.task.system(self.region, self.watch, "tight", merge=True, elastic=True).groups
        worker = self
        if any(len(group.members) > 1 and group.unit.kind == "generator" for group in groups):
            worker = copy(self)
            worker.merge, worker.draft = True, share_out(self.draft, groups, self.region.low["built"])
        before = worker.draft
        for _ in (step for shift in (0, length // 2) for step in worker.sweep(length, shift, regret, target)):
            assert worker.draft
            if self.task.score(worker.draft) < enough:
                break
            yield
        if worker is not self and worker.draft and worker.draft is not before:
            apart = take_turns(worker.draft, groups)
            if not keeps_ramps(self.task, apart) or self.task.widen(self.watch, apart) != self.watch:
                self.dispatch(apart, apart["on"])
                yield
                if self.task.score(apart) < enough < self.task.score(self.draft):  # the units' own ramps cost too much
                    yield from self.sweep(length, length // 4, regret, replace(target, nodes=30))
            elif self.task.score(apart) < self.task.score(self.draft):
                self.draft = apart
        yield

    def sweep(
        self, length: int, shift: int, regrets: Callable[[Schedule], np.ndarray], target: Target
    ) -> Iterator[None]:
        assert self.draft
        regret = regrets(self.draft)
        steps = self.task.steps
        edges = sorted({0, steps, *range(shift, steps - length // 3, length)}) if steps > length else [0, steps]
        pending = [(a, b) for a, b in zip(edges, edges[1:], strict=False) if regret[a:b].sum() > 0]
        pending.sort(key=lambda span: -regret[slice(*span)].sum())
        solver, history = self.run.solver, self.task.history
        form = "tight" if self.merge else solver.form

        def job(template: Template, span: Span, penalty: float) -> tuple[Window, tuple[Any, ...]]:
            assert self.draft
            window = Window(self.task, template, self._region(self.draft, span), span, penalty, self.draft)
            start = window.holding(window.program, self.draft.part(*span), 0, ("on",)).limits[1]
            return window, (window.program, replace(target, slack=target.slack * window.length / steps), start)

        while pending and self.draft:
            batch: list[Span] = []
            for a, b in pending:
                if len(batch) < BATCH and all(a >= d + history or c >= b + history for c, d in batch):
                    batch.append((a, b))
            pending = [span for span in pending if span not in batch]
            self._adopt(batch, self._solve(solver.mixed, form, batch, job, True))
            yield

    def stop_dumping(self) -> None:
        """Dispatch again wherever a full battery burns energy, so that only what nothing else can take is dumped."""
        case, task = self.task.case, self.task
        for shape in (self._on_curve, self._least_loss, self._on_curve):
            assert self.draft
            dumping = self.draft.settle(case).sum(axis=0) > 0
            edges = [a + int(np.argmin(dumping[a:b])) for a, b in blocks(task)[1:]]
            spans = [(a + 1, b) for a, b in zip([-1, *edges], [*edges, task.steps], strict=True)]
            spans = [(a, b) for a, b in spans if dumping[a:b].any()]
            parts = self._dispatch(self.draft, spans, True, shape)
            parts = [None if part is None or part["excuse"].any() else part for part in parts]
            self._adopt(spans, parts, 1e-6 + min(1e-5, self.run.gap / 20) * task.cost(self.draft) / max(1, len(spans)))

    def _on_curve(self, window: Window, program: Program) -> Program:
        """Eq. (7), with each step held to the piece of the curve that the draft's stored energy is on."""
        assert self.draft
        part = self.draft.part(window.start, min(window.stop + 1, self.task.steps))
        for g, group in window.template.system.of_kind("battery").items():
            u, pieces = group.members[0], curve_pieces(group.type)
            drawn = -np.diff(part.series["charge"][u, part.history - 1 :]) / self.task.case.step_hours
            piece = (pieces[:, :1] * drawn + pieces[:, 1:] * part.design["size"][u]).argmin(axis=0)
            rows = np.array([window.template.row_of["eq8", g, k] for k in range(len(pieces))])[piece]
            program = program.with_kind(window.row_at(0) + rows + window.template.height * np.arange(len(piece)), EQUAL)
        return program

    def _least_loss(self, window: Window, program: Program) -> Program:
        """A small reward for batteries' net output, which breaks ties in favour of curtailing."""
        index, columns = window.columns("p")
        batteries = np.isin(index, list(window.template.system.of_kind("battery")))
        program.cost[columns[batteries]] -= 1e-3 * self.task.marginal
        return program
