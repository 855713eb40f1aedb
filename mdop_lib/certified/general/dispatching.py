"""Plans for one choice of units: dispatch a commitment, and improve it a window at a time."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace

import numpy as np

from mdop_lib.case.battery import curve_pieces
from mdop_lib.certified import budget
from mdop_lib.certified.general import horizon
from mdop_lib.certified.general.cycling import CommitmentDP
from mdop_lib.certified.general.horizon import Span, blocks, blocks_around, seams
from mdop_lib.certified.general.rounding import COMMIT_ABOVE, commit_unit, keeps_ramps, share_out, take_turns
from mdop_lib.model.compile.template import Template
from mdop_lib.model.compile.window import Window
from mdop_lib.model.network import ActiveLimits
from mdop_lib.model.schedule import Schedule
from mdop_lib.model.subproblem import DesignBounds, Subproblem
from mdop_lib.runtime.context import SolveContext
from mdop_lib.solvers.clarabel import solve_convex
from mdop_lib.solvers.program import EQUAL, Program, Solution, Target

WINDOW_GAP_PART = 8  # integer windows, and the cuts for their cones, may each lose this part of the gap
QUICK_NODES = 10  # where only a good commitment is wanted; it is nearly always found at the root
RAMP_NODES = 30  # for windows in which identical units are kept apart, whose symmetry makes more nodes futile
REPAIR_WINDOWS = 24  # that are committed again by an integer solver; more would take most of a minute
BATTERY_STRETCHES = (1.0, 1.1, 1.25, 1.5, 2.0)  # sizes tried for cycling, which a relaxation undersizes
REPAIRABLE_SHARE = 0.01  # of the steps; a long schedule that is short in fewer is judged as if repaired
LAST_WINDOW_PART = 3  # a last window shorter than this part of the others joins the one before
DUMP_COST_SHARE, DUMP_GAP_PART = 1e-5, 20  # ending it may cost the lesser of this share and this part of the gap
DUMP_TIE_BREAK = 1e-3  # of the dearest fuel: a reward for battery output, too small to change what generators do
Job = Callable[[Template, Span, float], tuple[Window, tuple[object, ...]]]  # a window, and its solver's arguments
StepCosts = Callable[[Schedule], np.ndarray]


def window_target(problem: Subproblem, guide: Schedule, gap: float, nodes: int) -> Target:
    """When the integer solves of all the windows, taken together, may stop."""
    money = max(budget.LEAST_MONEY, gap * abs(problem.cost(guide)) / WINDOW_GAP_PART)
    return Target(0.0, money, gap / WINDOW_GAP_PART, nodes, rounds=1)


def quick_target(problem: Subproblem, guide: Schedule, gap: float) -> Target:
    """The same for windows that need only a good commitment: those of a repair, or of a stage of the MPC."""
    return replace(window_target(problem, guide, gap, QUICK_NODES), dive=True)


class Dispatcher:
    """`candidate` is the best schedule so far. It is a plan once it needs no elastic slack."""

    def __init__(
        self, context: SolveContext, problem: Subproblem, built: np.ndarray, limits: ActiveLimits, penalty: float
    ) -> None:
        self.context, self.problem, self.limits, self.penalty = context, problem, limits, penalty
        self.bounds = problem.bounds.exactly({"built": built})
        self.candidate: Schedule | None = None
        self.charge_prices = np.zeros((len(built), problem.steps))  # what stored energy is worth, from a relaxation
        self.blocks = blocks(problem)
        self.merge = False  # take identical units together; the candidate then shares each group's output equally

    def _solve(
        self, solver: Callable[..., Solution], form: str, spans: list[Span], job: Job, insist: bool
    ) -> list[Schedule | None]:
        """Solve each span until it breaks no network limit and, with `insist`, sheds only at the true penalty."""
        parts: dict[Span, Schedule | None] = {}
        penalty, pending = dict.fromkeys(spans, self.penalty), spans
        while pending:
            limits = self.limits
            template = self.problem.template(self.bounds, limits, form, self.merge, elastic=True)
            made = [job(template, span, penalty[span]) for span in self.context.checking(pending)]
            solutions, again = self.context.map(solver, [arguments for _, arguments in made]), []
            for span, (window, _), solution in zip(pending, made, solutions, strict=True):
                parts[span] = part = None if solution.x is None else window.read(solution.x, integer=True)
                if part is None:
                    continue
                with_violated = limits if self.merge else self.problem.add_violated(limits, part, span[0])
                self.limits |= with_violated
                if with_violated != limits:
                    again.append(span)
                elif insist and (part.shed.any() or part["slack"].any()) and penalty[span] < self.problem.penalty:
                    penalty[span] = self.problem.harsher(penalty[span])
                    again.append(span)
            pending = again
        return [parts[span] for span in spans]

    def _bounds(self, candidate: Schedule, span: Span, hold_sizes: bool = False) -> DesignBounds:
        """Only a window that sees every step may shrink a size."""
        if span == (0, self.problem.steps):
            return self.bounds
        bounds = self.bounds.at_least(candidate.design)
        return bounds.exactly(bounds.low) if hold_sizes else bounds

    def _dispatch(
        self,
        candidate: Schedule,
        spans: list[Span],
        insist: bool,
        shape: Callable[[Window, Program], Program] | None = None,
        hold_sizes: bool = False,
    ) -> list[Schedule | None]:
        def job(template: Template, span: Span, penalty: float) -> tuple[Window, tuple[Program]]:
            window = Window(self.problem, template, self._bounds(candidate, span, hold_sizes), span, penalty, candidate)
            program = window.with_integers_of(candidate.part(*span))
            return window, (shape(window, program) if shape else program,)

        return self._solve(solve_convex, "paper", spans, job, insist)

    def dispatch_spans(
        self, schedule: Schedule, spans: list[Span], shape: Callable[[Window, Program], Program]
    ) -> list[Schedule | None]:
        """Each span of a schedule, dispatched again with its commitment, in a program that `shape` has changed."""
        return self._dispatch(schedule, spans, True, shape)

    def _open_ended(
        self, candidate: Schedule, spans: list[Span], held: tuple[str, ...] | None, hold_sizes: bool
    ) -> list[Schedule | None]:
        """Dispatch from the `held` state of the candidate, or all of it, with a price on the energy left."""

        def job(template: Template, span: Span, penalty: float) -> tuple[Window, tuple[Program]]:
            window = Window(self.problem, template, self._bounds(candidate, span, hold_sizes), span, penalty)
            program = window.with_integers_of(candidate.part(*span))
            if span[0]:
                past = candidate.part(span[0], span[0])
                program = window.holding(program, past, -window.history, held or template.state_names, past=True)
            if span[1] < self.problem.steps:
                index, columns = window.columns("charge", window.length - 1)
                program.cost[columns[:, 0]] += window.members[index] @ self.charge_prices[:, span[1]]
            return window, (program,)

        return self._solve(solve_convex, "paper", spans, job, False)

    def dispatch(self, relaxed: Schedule, on: np.ndarray, grow: bool = False) -> None:
        """Find the outputs and sizes for a commitment, and keep them if they beat the candidate.

        Over a long horizon, one step at each block boundary is settled first, and then the blocks between at once.
        Without `grow` the sizes are held there, as one badly committed hour would otherwise buy a battery for the year.
        """
        candidate = self._assemble(relaxed, on, hold_sizes=not grow)
        if candidate and (
            self.candidate is None
            or self.problem.score(candidate) < self.problem.score(self.candidate)
            or not grow
            and self._better_repaired(candidate)
        ):
            self.candidate = candidate

    def _better_repaired(self, candidate: Schedule) -> bool:
        """Whether a long schedule would be the better one once the few steps where it falls short are repaired."""
        assert self.candidate
        short = (candidate.shed > 0) | (candidate["slack"][0] > 0)
        rest = (
            self.problem.score(candidate)
            - (self.problem.step_costs(candidate) - self.problem.step_costs(self.candidate))[short].sum()
        )
        return (
            candidate.steps > horizon.ONE_PIECE
            and short.mean() < REPAIRABLE_SHARE
            and rest < self.problem.score(self.candidate)
        )

    def _assemble(self, relaxed: Schedule, on: np.ndarray, hold_sizes: bool) -> Schedule | None:
        candidate, spans = self.problem.blank(), self.blocks
        candidate.commit(on)
        candidate.design["built"] = self.bounds.low["built"]
        if len(spans) > 1:
            candidate.design = {n: np.minimum(v, self.bounds.high[n]) for n, v in relaxed.design.items()}
            candidate["charge"][:] = relaxed["charge"]
            around = seams(self.problem, spans)
            joints = self._open_ended(candidate, around, ("on", "start", "charge"), hold_sizes)
            for (a, _), (begin, _), part in zip(spans[1:], around, joints, strict=True):
                if part is not None:
                    candidate.paste(part.part(a - begin, a - begin + 1), a)
            between = [(a + (a > 0), b) for a, b in spans]
            parts = (
                [None] if None in joints else self._dispatch(candidate, between, insist=False, hold_sizes=hold_sizes)
            )
        else:
            parts = self._dispatch(candidate, spans, insist=False, hold_sizes=hold_sizes)
        if None not in parts:
            for (_, b), part in zip(spans, parts, strict=True):
                assert part
                candidate.paste(part, b - part.steps)
        else:  # the boundaries could not be met: go through the blocks in order, looking a little past each
            for a, b in spans:
                (part,) = self._open_ended(
                    candidate, [(a, min(b + horizon.MARGIN, self.problem.steps))], None, hold_sizes
                )
                if part is None:
                    return None
                candidate.paste(part, a)
        return candidate

    def cycle(self, relaxed: Schedule, quickly: bool) -> None:
        """Try a commitment that cycles the batteries, with larger ones for as long as the DP finds that they pay."""
        problem, dp = self.problem, CommitmentDP(self.problem, relaxed)
        if not dp.useful:
            return
        design, best = dict(relaxed.design), np.inf
        stores = np.isin(np.arange(len(problem.case.units)), dp.stores)
        room = min((self.bounds.high[n][stores] / np.maximum(design[n][stores], 1e-9)).min() for n in ("size", "store"))
        for stretch in (x for x in BATTERY_STRETCHES if x <= max(1.0, 0 if quickly else room)):
            guess, cost = dp.solve(self.charge_prices, stretch, self.context.check)
            larger = {name: relaxed.design[name] * np.where(stores, stretch, 1) for name in ("size", "store")}
            cost += sum(problem.capital[name] @ values for name, values in larger.items())
            if cost >= best:
                break
            best, on, design = cost, guess, design | larger
        for u in dp.order:
            on[u] = commit_unit(problem, u, COMMIT_ABOVE - on[u])
        self.dispatch(replace(relaxed, design=design), on, grow=quickly)

    def _adopt(self, spans: list[Span], parts: list[Schedule | None], allowance: float = 0.0) -> None:
        assert self.candidate
        candidate = self.candidate.copy()
        for (a, b), part in zip(spans, parts, strict=True):
            if part is None:
                continue
            if self.problem.score(part, a) < self.problem.score(self.candidate.part(a, b), a) + allowance:
                candidate.paste(part, a)
                if (a, b) == (0, self.problem.steps):
                    candidate.design = part.design
        candidate.commit(candidate["on"])
        self.candidate = candidate

    def dispatch_again(self, everywhere: bool = True) -> None:
        """Dispatch the candidate's commitment again, or just where it sheds, and there at the true penalty.

        The blocks of a long horizon now straddle the boundaries of the first dispatch, which were held fixed.
        """
        if self.candidate:
            middles = [(a + b) // 2 for a, b in self.blocks if b - a < self.problem.steps]
            spans = [
                (a + 1, b) for a, b in zip([-1, *middles], [*middles, self.problem.steps], strict=True) if a + 1 < b
            ]
            spans = [(a, b) for a, b in spans if everywhere or self.candidate.shed[a:b].any()]
            self._adopt(spans, self._dispatch(self.candidate, spans, True))

    def improve(self, length: int, excess_cost: StepCosts, target: Target, enough: float) -> Iterator[None]:
        """Solve for commitment again in the windows with a positive `excess_cost`, then in ones shifted by half.

        Identical generators make a solver try every way of numbering them, so they are solved for as one count, and
        told apart at the end, or as soon as the score is under `enough`. It yields between batches of windows.
        """
        assert self.candidate
        groups = self.problem.system(self.bounds, self.limits, "tight", merge=True, elastic=True).groups
        worker = self
        if any(len(group.members) > 1 and group.unit.kind == "generator" for group in groups):
            worker = copy(self)
            worker.merge, worker.candidate = True, share_out(self.candidate, groups, self.bounds.low["built"])
        before = worker.candidate
        shifts = (0, length // 2) if self.problem.steps > length else (0,)
        for _ in (step for shift in shifts for step in worker.sweep(length, shift, excess_cost, target)):
            assert worker.candidate
            if self.problem.score(worker.candidate) < enough:
                break
            yield
        if worker is not self and worker.candidate and worker.candidate is not before:
            apart = take_turns(worker.candidate, groups)
            if not keeps_ramps(self.problem, apart) or self.problem.add_violated(self.limits, apart) != self.limits:
                self.dispatch(apart, apart["on"])
                yield
                if (
                    self.problem.score(apart) < enough < self.problem.score(self.candidate)
                ):  # the units' own ramps cost too much
                    yield from self.sweep(length, length // 4, excess_cost, replace(target, nodes=RAMP_NODES))
            elif self.problem.score(apart) < self.problem.score(self.candidate):
                self.candidate = apart
        yield

    def sweep(self, length: int, shift: int, excess_cost: StepCosts, target: Target) -> Iterator[None]:
        assert self.candidate
        excess = excess_cost(self.candidate)
        steps = self.problem.steps
        last = steps - length // LAST_WINDOW_PART
        edges = sorted({0, steps, *range(shift, last, length)}) if steps > length else [0, steps]
        pending = [(a, b) for a, b in zip(edges, edges[1:], strict=False) if excess[a:b].sum() > 0]
        pending.sort(key=lambda span: -excess[slice(*span)].sum())
        solver, history = self.context.solver, self.problem.history
        form = "tight" if self.merge else solver.form

        def job(template: Template, span: Span, penalty: float) -> tuple[Window, tuple[object, ...]]:
            assert self.candidate
            window = Window(self.problem, template, self._bounds(self.candidate, span), span, penalty, self.candidate)
            start = window.holding(window.program, self.candidate.part(*span), 0, ("on",)).limits[1]
            return window, (window.program, replace(target, abs_gap=target.abs_gap * window.length / steps), start)

        while pending and self.candidate:
            batch: list[Span] = []
            for a, b in pending:
                if len(batch) < horizon.BATCH and all(a >= d + history or c >= b + history for c, d in batch):
                    batch.append((a, b))
            pending = [span for span in pending if span not in batch]
            self._adopt(batch, self._solve(solver.mixed, form, batch, job, True))
            yield

    def redispatch(
        self, where: np.ndarray, allowance: float, shape: Callable[[Window, Program], Program] | None = None
    ) -> bool:
        """Dispatch again the blocks that hold any of these steps, for at most `allowance` more in all.

        True if every block was solved.
        """
        assert self.candidate
        spans = blocks_around(self.problem, where)
        parts = self._dispatch(self.candidate, spans, True, shape)
        parts = [None if part is None or part["slack"].any() else part for part in parts]
        self._adopt(spans, parts, budget.LEAST_MONEY + allowance / max(1, len(spans)))
        return None not in parts

    def restore(self, schedule: Schedule, broken: np.ndarray) -> bool:
        """Make the candidate from a long schedule that breaks some limit in these steps, keeping its commitment.

        Only the short blocks that hold such a step are dispatched again, and then any such step that was held between
        two of them. True if each could be joined to the next.
        """
        if schedule.steps <= horizon.ONE_PIECE:
            return False
        candidate, left, reach = schedule.copy(), broken.copy(), horizon.RESTORE_BLOCK // 8
        for a, b in (blocks := blocks_around(self.problem, broken)):
            left[a:b] = False
        between = [(max(t - reach, 0), min(t + reach, schedule.steps)) for t in np.flatnonzero(left).tolist()]
        for spans in (blocks, between):
            for (a, _), part in zip(spans, self._dispatch(candidate, spans, False, hold_sizes=True), strict=True):
                if part is None:
                    return False
                candidate.paste(part, a)
        self.candidate = candidate
        return True

    def stop_dumping(self) -> Iterator[Schedule]:
        """Dispatch again wherever a full battery burns energy, so that only what nothing else can take is dumped.

        Yields the candidate after each round.
        """
        share = min(DUMP_COST_SHARE, self.context.gap / DUMP_GAP_PART)
        for shape in (self._on_curve, self._least_loss, self._on_curve):
            assert self.candidate
            dumping = self.candidate.settle(self.problem.case).sum(axis=0) > 0
            if not dumping.any():
                return
            self.redispatch(dumping, share * self.problem.cost(self.candidate), shape)
            yield self.candidate.copy()

    def _on_curve(self, window: Window, program: Program) -> Program:
        """Eq. (7), with each step held to the piece of the curve that the candidate's stored energy is on."""
        assert self.candidate
        part = self.candidate.part(window.start, min(window.stop + 1, self.problem.steps))
        for g, group in window.template.system.of_kind("battery").items():
            u, pieces = group.members[0], curve_pieces(group.type)
            drawn = part.drawn(self.problem.case, u)
            piece = (pieces[:, :1] * drawn + pieces[:, 1:] * part.design["size"][u]).argmin(axis=0)
            rows = np.array([window.template.row_of["eq8", (g, k)] for k in range(len(pieces))])[piece]
            program = program.with_kind(window.row_at(0) + rows + window.template.height * np.arange(len(piece)), EQUAL)
        return program

    def _least_loss(self, window: Window, program: Program) -> Program:
        """A small reward for batteries' net output, which breaks ties in favour of curtailing."""
        index, columns = window.columns("p")
        batteries = np.isin(index, list(window.template.system.of_kind("battery")))
        program.cost[columns[batteries]] -= DUMP_TIE_BREAK * self.problem.marginal
        return program
