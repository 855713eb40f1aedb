"""Dispatch a draft again and again, with its units and commitment, until it supplies just the losses that it causes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mdop_lib.case.dump_load import DUMP
from mdop_lib.case.held_losses import hold_losses, line_losses, loss_load
from mdop_lib.certified import budget
from mdop_lib.certified.general import horizon
from mdop_lib.certified.general.dispatching import DUMP_TIE_BREAK, REPAIR_WINDOWS, Dispatcher, quick_target
from mdop_lib.certified.general.horizon import Span, first_window, is_tied_together, split
from mdop_lib.methods.losses.flow import currents_caused, net_demand, power_flow
from mdop_lib.methods.losses.siting import shed_cost
from mdop_lib.methods.tidying import curtail
from mdop_lib.model.compile.window import Window
from mdop_lib.model.network import ActiveLimits, overloads
from mdop_lib.model.schedule import Schedule
from mdop_lib.model.subproblem import Subproblem
from mdop_lib.plans.audit import TOLERANCE, broken_steps
from mdop_lib.plans.dataset import with_line_losses
from mdop_lib.runtime.context import SolveContext
from mdop_lib.solvers.program import Program

# A current is supplied for with this share to spare, or the gap if that is less. It overstates the losses by about
# twice that, and lets a step stand when the next dispatch moves its flows a little.
MARGIN, LEAST_MARGIN = 5e-3, 1e-5
EXCESS_MARGINS = 2  # a step stands while its losses are overstated by at most this many times what the margin adds
PATIENT_PASSES = 3  # after these, the margin of a step that does not stand is widened each time,
WIDENING, WIDEST_MARGIN = 2, 0.1  # by this factor, up to this
HURRIED_MARGIN = 0.02  # at least, once time is short
SHED_MARGIN_PART, SHED_PASSES = 20, 7  # where load is shed, a margin is paid for at the penalty: less, and later
MOST_PASSES = 24
SIZING_PASSES = 2  # take a short horizon in one piece, in which sizes can also shrink
REACTANCE_WEIGHT = 0.02  # reactive losses are nearly free; this keeps the flow on a line with no resistance unique


class Settled(NamedTuple):
    schedule: Schedule
    current: np.ndarray  # squared, by the bus below each line and by step: what the schedule supplies losses for
    multipliers: dict[str, float]  # at which it keeps the case's totals


def holding(problem: Subproblem, current: np.ndarray, firm: bool = False) -> Subproblem:
    """The problem with these losses as load, which cannot be shed if it is `firm`."""
    return replace(problem, case=replace(hold_losses(problem.case, current), firm=firm), compiled={})


def loss_price(problem: Subproblem, schedule: Schedule) -> float:
    """What a MW lost for a step is taken to cost: the plan's mean for a MW served, or a share of the dearest fuel."""
    served = float((problem.case.load_p - schedule["shed_p"]).sum())
    mean = (problem.cost(schedule) - shed_cost(problem, schedule)) / max(served, TOLERANCE)
    return float(np.clip(mean, DUMP_TIE_BREAK * problem.marginal, problem.marginal))


class Settling:
    """Each pass holds the losses of the last as load, and prices the square of each flow as the loss that it causes.

    That price steers the dispatch away from losses. It also makes the flows unique, without which they would jump
    from one pass to the next. The schedule always balances the losses of `current`.
    """

    def __init__(self, context: SolveContext, problem: Subproblem, draft: Settled) -> None:
        self.context, self.problem, self.case = context, problem, problem.case
        self.schedule, self.current = draft.schedule.copy(), draft.current.copy()
        self._multipliers = draft.multipliers
        built = np.flatnonzero(self.schedule.design["built"])
        sources = {self.case.units[u].bus for u in built} | {supply.bus for supply in self.case.additions.supplies}
        # With their voltages in the model, the lines between them are too. A single source leaves flows no choice.
        self._limits = ActiveLimits(buses=frozenset(sources if len(sources) > 1 else ()))
        sheds = shed_cost(problem, self.schedule) > context.gap * abs(problem.cost(self.schedule))
        self._first_margin = max(min(context.gap, MARGIN) / (SHED_MARGIN_PART if sheds else 1), LEAST_MARGIN)
        self._patience = SHED_PASSES if sheds else PATIENT_PASSES
        self._dark = np.zeros(problem.steps, bool)  # steps in which nothing can supply losses, so all load is shed
        self._margin = np.full(problem.steps, self._first_margin if len(sources) > 1 else 0.0)
        self._allowed_excess = np.zeros(problem.steps)
        self._price = loss_price(problem, self.schedule)
        self._may_shed = self.schedule.shed > 0  # and where another commitment has been tried

    def settle(self) -> Settled | None:
        """None if the passes do not converge, or the draft's units cannot supply their losses."""
        pending = np.ones(self.problem.steps, bool)
        for done in range(MOST_PASSES):
            self.context.tell(f"settling the losses of {pending.sum():,} steps")
            if self.context.is_in_a_hurry and done:  # a plan that overstates its losses is better than none
                self._margin[pending] = np.maximum(self._margin[pending], HURRIED_MARGIN)
            self._dispatch(self._spans(pending, done))
            pending = self._unsettled()
            if not pending.any():
                return Settled(self.schedule, self.current, self._multipliers)
            if done + 1 >= self._patience:
                self._margin[pending] = np.clip(WIDENING * self._margin[pending], self._first_margin, WIDEST_MARGIN)
        return None

    def _spans(self, pending: np.ndarray, done: int) -> list[Span]:
        problem = self.problem
        if problem.steps <= horizon.ONE_PIECE and (done < SIZING_PASSES or is_tied_together(problem)):
            return [(0, problem.steps)]
        length = max(horizon.RESTORE_BLOCK, horizon.BLOCK_HISTORIES * problem.history)
        if done >= 2 * MOST_PASSES // 3:  # what is left may be stuck at a boundary
            length = max(length, horizon.ONE_PIECE)
        return [(a, b) for a, b in split(0, problem.steps, length) if pending[a:b].any()]

    def _padded(self, current: np.ndarray) -> np.ndarray:
        """A line that carries little has the margin of a typical one, as its flow can move as far."""
        impedance = np.hypot(self.case.tree.r, self.case.tree.x)
        typical = impedance @ current / impedance.sum()
        return (np.sqrt(current) + self._margin * np.sqrt(np.maximum(current, typical))) ** 2

    def _dispatch(self, spans: list[Span]) -> None:
        """Solve these spans for the losses that the schedule now causes."""
        tree, before = self.case.tree, self.current.copy()
        expected = power_flow(self.case, self.schedule) * ~self._dark
        padded = self._padded(expected)
        excess = EXCESS_MARGINS * abs(line_losses(tree, padded - expected)).sum(axis=0)
        for a, b in spans:
            self.current[:, a:b], self._allowed_excess[a:b] = padded[:, a:b], excess[a:b]
        # In AC the excess is not drawn, which moves a flow by at most that much, and voltages with it.
        spare = float(self._allowed_excess.max())
        narrowed = hold_losses(self.case, self.current.copy(), spare, 2 * spare * self._longest_path())
        held = replace(self.problem, case=replace(narrowed, firm=True), compiled={})
        dispatcher, unsolved = self._solve(held, spans)
        if unsolved:  # some step has nothing running that can supply its losses: find which, by letting them be shed
            for a, b in self._solve(replace(held, case=narrowed, compiled={}), unsolved)[1]:
                self.current[:, a:b] = before[:, a:b]
        steps = np.arange(held.steps)
        over = sum(np.maximum(self.schedule[f"shed_{x}"] - self.case.sheddable(x, steps), 0).sum(axis=0) for x in "pq")
        unsupplied = over > TOLERANCE / 2
        self.schedule["slack"][0] += unsupplied * held.case.peaks.sum()  # so that any other commitment is better
        self._recommit(dispatcher)
        served = (self.case.load_p - self.schedule["shed_p"]).sum(axis=0)
        # An empty battery, say, can send reactive power down a lossless line, but down no other.
        self._dark |= (self.schedule["slack"][0] > 0) & (unsupplied | (served < tree.r @ self.current))
        self._may_shed |= self._dark
        self.schedule, self._limits = curtail(held.case, self.schedule), dispatcher.limits

    def _solve(self, held: Subproblem, spans: list[Span]) -> tuple[Dispatcher, list[Span]]:
        """Write each span's dispatch into the schedule. Also returns the spans that have none."""
        dispatcher = Dispatcher(self.context, held, self.schedule.design["built"], self._limits, held.mild_penalty)
        parts = dispatcher.dispatch_spans(self.schedule, spans, self._shaped)
        for (a, b), part in zip(spans, parts, strict=True):
            if part is not None:
                self.schedule.paste(part, a)
                if b - a == held.steps:
                    self.schedule.design = part.design
        return dispatcher, [span for span, part in zip(spans, parts, strict=True) if part is None]

    def _longest_path(self) -> float:
        """No two buses have more impedance between them."""
        tree, depth = self.case.tree, np.zeros(len(self.case.buses))
        for bus in tree.order[1:]:
            depth[bus] = depth[tree.parent[bus]] + np.hypot(tree.r[bus], tree.x[bus])
        return float(min(2 * depth.max(), np.hypot(tree.r, tree.x).sum()))

    def _shaped(self, window: Window, program: Program) -> Program:
        """Price the flows, and break ties against burning energy. A block ends in the state that the next has."""
        network, problem = window.template.system.network, self.problem
        shedding = self.schedule["shed_p"][:, window.start : window.stop].any(axis=0)
        price = np.where(shedding, max(self._price, problem.mild_penalty), self._price) / np.mean(network.band)
        for name in ("flow_p", "flow_q"):
            lines, columns = window.columns(name)
            program.square[columns] += np.outer((network.r + REACTANCE_WEIGHT * network.x)[lines], price)
        groups, columns = window.columns("p")
        tie_break = DUMP_TIE_BREAK * problem.marginal
        program.cost[columns[np.isin(groups, list(window.template.system.of_kind("battery")))]] -= tie_break
        program.cost[window.columns(DUMP)[1]] += tie_break
        dark = np.flatnonzero(self._dark[window.start : window.stop])
        for part, shares in (("p", network.share_p), ("q", network.share_q)):
            all_load = shares @ self.case.sheddable(part, window.start + dark)
            program = program.fixing(window.columns(f"shed_{part}")[1][:, dark], all_load)
        if window.stop == problem.steps:
            return program
        last = self.schedule.part(window.stop - 1, window.stop)
        return window.holding(program, last, window.length - 1, ("charge", *self.case.additions.of_role("state")))

    def _recommit(self, dispatcher: Dispatcher) -> None:
        """Where the commitment cannot follow the change in the losses, commit those few hours again."""
        held, length = dispatcher.problem, first_window(dispatcher.problem)
        short = (self.schedule.shed > 0) & ~self._may_shed & (not self.context.is_in_a_hurry)
        self._may_shed |= short
        short |= self.schedule["slack"][0] > 0
        if not 0 < len(np.unique(np.flatnonzero(short) // length)) <= REPAIR_WINDOWS:
            return
        self.context.tell("committing again where the losses leave the units short")
        unshed = self.schedule.copy()
        unshed["shed_p"][:] = unshed["shed_q"][:] = unshed["slack"][:] = 0
        target = quick_target(held, unshed, max(self.context.gap, budget.LEAST_GAP))
        dispatcher.candidate = self.schedule
        for _ in dispatcher.improve(length, lambda x: short * (x.shed + x["slack"][0]), target, -np.inf):
            self.schedule = dispatcher.candidate

    def _unsettled(self) -> np.ndarray:
        """By step, whether a line's loss is understated, the losses are far overstated, or any rule is broken."""
        case, tree, schedule = self.case, self.case.tree, self.schedule
        balanced = net_demand(case, schedule, np.arange(case.steps)) + loss_load(tree, self.current)
        unpaid = currents_caused(tree, balanced, self.current) - self.current
        unpaid *= np.hypot(tree.r, tree.x)[:, None]
        understated = np.maximum(unpaid, 0).sum(axis=0) > TOLERANCE / 2
        overstated = -unpaid.sum(axis=0) > self._allowed_excess + TOLERANCE
        thermal, _ = overloads(hold_losses(case, self.current).tree, balanced.real, balanced.imag)
        pending = understated | overstated | (schedule["slack"][0] > 0) | (thermal > TOLERANCE).any(axis=0)
        return pending if pending.any() else broken_steps(case, with_line_losses(case, schedule, self.current))
