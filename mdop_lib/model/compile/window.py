"""A run of steps as a program, and the way between its columns and a schedule."""

from dataclasses import replace

import numpy as np

from mdop_lib.case.additions import BUS_SERIES, UNIT_DESIGN, UNIT_SERIES, UNIT_SIZES
from mdop_lib.model.compile.template import Template
from mdop_lib.model.schedule import NOISE, Schedule
from mdop_lib.model.subproblem import DesignBounds, Subproblem
from mdop_lib.solvers.program import IGNORED, Program

COLUMN = {"built": "count"} | {name: name for name in UNIT_SIZES}  # the variable that holds each design field by group


class Window:
    """Steps `start` to `stop` of a problem.

    With `around`, the steps on both sides are held as that schedule has them, so a solution can be pasted into it.
    Without, the state before the window is free, unless the problem begins there. `steps` replaces the case's steps.
    """

    def __init__(
        self,
        problem: Subproblem,
        template: Template,
        bounds: DesignBounds,
        span: tuple[int, int],
        penalty: float,
        around: Schedule | None = None,
        steps: np.ndarray | None = None,
    ) -> None:
        self.problem, self.template, self.history = problem, template, problem.history
        self.start, self.stop = span
        self.length = self.stop - self.start
        self.groups = template.system.groups
        self.members = np.zeros((len(self.groups), len(problem.case.units)))
        for g, group in enumerate(self.groups):
            self.members[g, group.members] = 1
        end = min(problem.steps, self.stop + self.history) if around else self.stop
        self._steps = problem.start + np.arange(self.start, end) if steps is None else steps
        program = self._within(self._priced(template.tile(problem.steps_at(self._steps)), penalty), bounds)
        state = template.design_width + template.state
        if around and problem.case.additions.totals:
            around = around.copy()
            around.add_up(problem.case)
        if around or self.start == 0:
            past = (around or problem.past).part(self.start, self.start)
            program = self.holding(program, past, -self.history, template.state_names, past=True)
        else:
            program = program.bounded(state, *program.box[:, state])
        if around and end > self.stop:
            program = self._joined_to(program, around, end)
        elif problem.cuts and self.stop == problem.steps:
            program = self._with_cuts(program)
        self.program = program

    def _joined_to(self, program: Program, around: Schedule, end: int) -> Program:
        """Hold the steps after the window, and keep only those of their rows that reach back into it."""
        added, after = self.problem.case.additions, around.part(self.stop, end)
        after.series["discharge"] = np.maximum(after.series["p"], 0)
        held = {*self.template.state_names, "discharge", *(name for name, _ in added.reads if name in after.series)}
        program = self.holding(program, after, self.length, tuple(held - set(added.totals)))
        inside = np.zeros(len(program.cost))
        inside[self.template.design_width : self.column_at(self.length)] = 1
        for name, total in added.totals.items():  # the window may use its share of what the horizon leaves spare
            spare = total.sign * (total.limit - around[name][0, -1]) * self.length / self.problem.steps
            allowed = around[name][0, self.stop - 1] + total.sign * max(spare, 0)
            last = self.columns(name, self.length - 1)[1]
            program = program.bounded(last, *((-np.inf, allowed) if total.sign > 0 else (allowed, np.inf)))
            inside[last] = 0
        later = np.arange(self.row_at(self.length), self.row_at(len(self._steps)))
        program = program.with_kind(later[(abs(program.matrix) @ inside)[later] == 0], IGNORED)
        program.cost[self.column_at(self.length) :] = program.square[self.column_at(self.length) :] = 0
        return program

    def _with_cuts(self, program: Program) -> Program:
        """One more column holds the cost of what follows, and each cut is a row under it."""
        problem = self.problem
        unit = problem.marginal * max(problem.case.peaks[0].sum(), NOISE)  # about a step's cost
        slopes = np.array([self._worth(cut.prices, -self.history) for cut in problem.cuts]) / unit
        constants = np.array([cut.constant for cut in problem.cuts]) / unit
        ends = np.sort(slopes[:, None] * program.box, axis=1).sum(axis=2) + constants[:, None]
        program = program.with_columns(np.array([unit]), ends.max(axis=0)[:, None] + [[-1], [1]])
        rows = np.c_[slopes, -np.ones(len(slopes))]
        scale = np.abs(rows).max(axis=1)  # a cut from a stage that shed load is very steep
        return program.with_rows(rows / scale[:, None], -constants / scale)

    def with_cuts_balanced(self, y: np.ndarray) -> np.ndarray:
        """A copy of the duals in which those of the cuts pay exactly for the column that holds what follows.

        That column's range is vast, so a bound from a solver's own duals would lose their small error many times over.
        """
        y, cuts = self.program.in_dual_cone(y), len(self.problem.cuts)
        if cuts and (paid := -(self.program.matrix[-cuts:].T @ y[-cuts:])[-1]) > 0:
            y[-cuts:] *= self.program.cost[-1] / paid
        return y

    def sums(self, name: str, index: np.ndarray) -> np.ndarray:
        """The matrix that takes a schedule's rows for a variable to its indices here, by summing groups or nodes."""
        network, added = self.template.system.network, self.problem.case.additions.variables
        if name in BUS_SERIES:
            return network.share_p if name == "shed_p" else network.share_q
        if name == "built":
            return np.eye(len(self.problem.case.units))[index]
        return np.eye(len(index)) if name in added else self.members[index]

    def column_at(self, step: int) -> int:
        return self.template.design_width + (self.history + step) * self.template.width

    def row_at(self, step: int) -> int:
        return self.template.design_height + step * self.template.height

    def columns(self, name: str, start: int = 0, stop: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """A variable's indices, and its columns by index and by step of the window."""
        index, offsets = self.template.timed.get(name, (np.zeros(0, int),) * 2)
        steps = np.arange(start, self.length if stop is None else stop)
        return index, self.column_at(0) + offsets[:, None] + steps * self.template.width

    def holding(
        self, program: Program, part: Schedule, step: int, names: tuple[str, ...], past: bool = False
    ) -> Program:
        """Fix these series, from this step of the window on, to `part` (or to its past)."""
        for name in names:
            values = part.series[name][:, : part.history] if past else part[name]
            index, columns = self.columns(name, step, step + values.shape[1])
            program = program.fixing(columns, (self.sums(name, index) @ values).round(12))
        return program

    def with_integers_of(self, part: Schedule) -> Program:
        """The program with the commitment, and any added integers, held as in this schedule of the window's steps."""
        added = self.problem.case.additions.integer
        program = self.holding(self.program, part, 0, ("on", "start", *(x for x in added if x in part.series)))
        for name in (name for name in added if name in part.design):
            program = program.fixing(self.template.design[name][1], part.design[name])
        return program

    def _priced(self, program: Program, penalty: float) -> Program:
        problem, cost = self.problem, program.cost
        for name in ("shed_p", "shed_q"):
            cost[self.columns(name)[1]] += penalty
        cost[self.columns("slack")[1]] = problem.slack_price(penalty)
        cost += self._worth(problem.prices, 0)
        if problem.squares:
            program.square[:] += self._worth(self._shared(problem.squares), 0)
        return program

    def _shared(self, squares: Schedule) -> Schedule:
        """As weights on groups' sums. The members' own squares add up to least when they share a sum equally."""
        members, shared = np.maximum(self.members.sum(axis=1) @ self.members, 1), squares.copy()
        for values in (*(shared.design[x] for x in UNIT_SIZES), *(shared.series[x].T for x in UNIT_SERIES)):
            values /= members
        return shared

    def _worth(self, prices: Schedule, earliest: int) -> np.ndarray:
        """By column, these prices on the design and on the problem's last steps, from this step of the window on."""
        worth, origin = np.zeros(self.column_at(len(self._steps))), self.problem.steps - self.history - self.start
        for name, price in prices.design.items():
            index, columns = self.template.design[name]
            worth[columns] = price[self.firsts(name, index)]
        for name in self.template.state_names:
            index, columns = self.columns(name, max(earliest, origin))
            price = prices.series[name][self.firsts(name, index), max(0, earliest - origin) :]
            worth[columns] = price[:, : columns.shape[1]]
        return worth

    def firsts(self, name: str, index: np.ndarray) -> np.ndarray:
        """A group's members have the same prices, so the first stands for all."""
        return self.sums(name, index).argmax(axis=1) if len(index) else index

    def _within(self, program: Program, bounds: DesignBounds) -> Program:
        design = self.template.design
        units, built = design["built"]
        program = program.bounded(built, bounds.low["built"][units], bounds.high["built"][units])
        for name in UNIT_SIZES:
            index, columns = design[name]
            low, high = self.members[index] @ bounds.low[name], self.members[index] @ bounds.high[name]
            program = program.bounded(columns, low, np.where(high < program.box[1, columns], high, np.inf))
        for name in self.problem.case.additions.of_role("design"):
            program = program.bounded(design[name][1], bounds.low[name], bounds.high[name])
        rows, rhs = [], []
        for aggregate in bounds.aggregates:
            row = np.zeros(len(program.cost))
            index, columns = design[COLUMN[aggregate.name]]
            row[columns] = [self.groups[g].members[0] in aggregate.units for g in index]
            rows += [row, -row]
            rhs += [aggregate.high, -aggregate.low]
        return program.with_rows(np.array(rows), np.array(rhs, float)) if rows else program

    def counts(self, x: np.ndarray) -> np.ndarray:
        return x[self.template.design["count"][1]]

    def read(self, x: np.ndarray, integer: bool = False) -> Schedule:
        """A group's values go to its members as they are built, and a node's shed to its buses as they are loaded."""
        case, network = self.problem.case, self.template.system.network
        part = Schedule.empty(case, self.length, self.problem.start + self.start)
        units, columns = self.template.design["built"]
        part.design["built"][units] = x[columns].round() + 0.0 if integer else np.maximum(x[columns], 0)
        share = self.members * part.design["built"]
        share /= np.maximum(share.sum(axis=1, keepdims=True), 1e-300)
        for name in UNIT_SIZES:
            index, columns = self.template.design[name]
            part.design[name] = share[index].T @ np.maximum(x[columns], 0)
        for name in UNIT_SERIES:
            index, columns = self.columns(name, -self.history)
            part.series[name] = share[index].T @ (x[columns].round() if integer and name == "on" else x[columns])
        for name, shares in (("shed_p", network.share_p), ("shed_q", network.share_q)):
            shed, most = (
                x[self.columns(name)[1]],
                case.sheddable(name.removeprefix("shed_"), self._steps[: self.length]),
            )
            fraction = np.where(shed > NOISE, shed, 0) / np.maximum(shares @ most, 1e-300)
            part[name][:] = most * (shares.T @ np.minimum(fraction, 1))
        for name, added in case.additions.variables.items():
            is_design = added.role == "design"
            values = x[self.template.design[name][1] if is_design else self.columns(name, -self.history)[1]]
            values = np.clip(values.T, added.low, added.high).T
            (part.design if is_design else part.series)[name] = values.round() if integer and added.integer else values
        slack = x[self.columns("slack")[1]].sum(axis=0)
        part["slack"][:] = np.where(slack > NOISE, slack, 0)
        if integer:
            part.commit(part["on"])
            generators = case.of_kind("generator")
            for name in ("p", "q"):
                part[name][generators] *= part["on"][generators] > 0
        return part

    def evened(self, part: Schedule) -> Schedule:
        """A fractional schedule in which the members of each group have exactly the same values."""
        even = part.copy()
        for members in (list(group.members) for group in self.groups):
            for values in (*(even.design[name] for name in UNIT_DESIGN), *(even.series[name] for name in UNIT_SERIES)):
                values[members] = values[members].mean(axis=0)
        return even

    def prices(self, y: np.ndarray, step: int) -> Schedule:
        """What one more of each state variable, handed over at this step, adds to the cost of the steps after it."""
        later = slice(self.row_at(step), self.row_at(self.length))
        gradient = self.program.matrix[later].T @ y[later]
        prices = Schedule.empty(self.problem.case, 0)
        for name in prices.design:
            index, columns = self.template.design[COLUMN.get(name, name)]
            prices.design[name] = self.sums(COLUMN.get(name, name), index).T @ gradient[columns]
        for name in self.template.state_names:
            index, columns = self.columns(name, step - self.history, step)
            prices.series[name] = self.sums(name, index).T @ gradient[columns]
        return prices

    def load_prices(self, y: np.ndarray) -> np.ndarray:
        """What one more MWh of real load adds to the cost, by bus and step."""
        by_node = sum(self.template.sensitivity(name, self.by_step(y)) for name in ("load_p", "sheddable_p"))
        return self.template.system.network.share_p.T @ by_node / self.problem.case.step_hours

    def charge_prices(self, y: np.ndarray) -> np.ndarray:
        """The price of stored energy at the start of every step, by unit."""
        prices = np.zeros((len(self.problem.case.units), self.length))
        duals = self.by_step(y)
        block = self.program.matrix[self.row_at(0) : self.row_at(1)]
        index, columns = self.columns("charge", -1, 0)
        prices += self.members[index].T @ (block[:, columns[:, 0]].T @ duals.T)
        return prices

    def by_step(self, y: np.ndarray) -> np.ndarray:
        return y[self.row_at(0) : self.row_at(self.length)].reshape(self.length, -1)

    def without_cost(self, steps: int) -> Program:
        """The program with no cost on the design, nor on this many first steps."""
        paid = np.arange(len(self.program.cost)) >= self.column_at(steps)
        return replace(self.program, cost=self.program.cost * paid, square=self.program.square * paid)
