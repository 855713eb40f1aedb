"""A run of steps as a program, and the way between its columns and a schedule."""

from dataclasses import replace
from typing import Any

import numpy as np

from mdop_lib.costs import DESIGN
from mdop_lib.model import tightening
from mdop_lib.model.subproblem import SLACK_PRICE, DesignBounds, Subproblem
from mdop_lib.model.template import Template
from mdop_lib.schedule import BY_UNIT, NOISE, STATE, Schedule
from mdop_lib.solvers.program import IGNORED, Program

COLUMN = {"built": "count", "size": "size", "store": "store"}  # the variable that holds each design field by group


def step_data(problem: Subproblem, template: Template, steps: np.ndarray) -> np.ndarray:
    """The values of the model's inputs at these steps of the case."""
    case, network = template.system.case, template.system.network
    p, q = case.load_p[:, steps], case.load_q[:, steps]
    plants = template.system.of_kind("renewable")
    tables: dict[str, Any] = {
        "load_p": network.share_p @ p,
        "load_q": network.share_q @ q,
        "sheddable_p": network.share_p @ np.maximum(p, 0),
        "sheddable_q": network.share_q @ np.maximum(q, 0),
        "available": {g: case.profiles[group.type.profile].to_numpy()[steps] for g, group in plants.items()},
        "first": [steps == 0],
        "last": [steps == (problem.stop if problem.restores else case.steps) - 1],
    }
    largest = {
        g: min(problem.bounds.high["size"][list(x.members)].sum(), x.most * x.unit.max_size) for g, x in plants.items()
    }
    tables |= tightening.data(template.system, p.sum(axis=0) - sum(largest[g] * tables["available"][g] for g in plants))
    return np.array([tables[name][i] for name, i in template.data], float)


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
        program = self._within(self._priced(template.tile(step_data(problem, template, self._steps)), penalty), bounds)
        state = template.design_width + template.state
        if around or self.start == 0:
            past = (around or problem.past).part(self.start, self.start)
            program = self.holding(program, past, -self.history, STATE, past=True)
        else:
            program = program.bounded(state, *program.box[:, state])
        if around and end > self.stop:
            after = around.part(self.stop, end)
            after.series["discharge"] = np.maximum(after.series["p"], 0)
            program = self.holding(program, after, self.length, (*STATE, "discharge"))
            inside = np.zeros(len(program.cost))
            inside[template.design_width : self.column_at(self.length)] = 1
            later = np.arange(self.row_at(self.length), self.row_at(len(self._steps)))
            program = program.with_kind(later[(abs(program.matrix) @ inside)[later] == 0], IGNORED)
            program.cost[self.column_at(self.length) :] = program.square[self.column_at(self.length) :] = 0
        self.program = program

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
            program = program.fixing(columns, (self.members[index] @ values).round(12))
        return program

    def _priced(self, program: Program, penalty: float) -> Program:
        problem, cost = self.problem, program.cost
        for name in ("shed_p", "shed_q"):
            cost[self.columns(name)[1]] = penalty
        cost[self.columns("slack")[1]] = SLACK_PRICE * max(penalty, problem.marginal)
        firsts = np.array([group.members[0] for group in self.groups], int)
        for name in DESIGN:
            index, columns = self.template.design[COLUMN[name]]
            cost[columns] += problem.prices.design[name][firsts[index]]
        origin = problem.steps - self.history - self.start  # the first priced step
        for name in STATE:
            index, columns = self.columns(name, max(0, origin))
            cost[columns] += problem.prices.series[name][firsts[index], max(0, -origin) :][:, : columns.shape[1]]
        return program

    def _within(self, program: Program, bounds: DesignBounds) -> Program:
        design = self.template.design
        units, built = design["built"]
        program = program.bounded(built, bounds.low["built"][units], bounds.high["built"][units])
        for name in ("size", "store"):
            index, columns = design[name]
            low, high = self.members[index] @ bounds.low[name], self.members[index] @ bounds.high[name]
            program = program.bounded(columns, low, np.where(high < program.box[1, columns], high, np.inf))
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
        part = Schedule.empty(case, self.length)
        units, columns = self.template.design["built"]
        part.design["built"][units] = x[columns].round() + 0.0 if integer else np.maximum(x[columns], 0)
        share = self.members * part.design["built"]
        share /= np.maximum(share.sum(axis=1, keepdims=True), 1e-300)
        for name in ("size", "store"):
            index, columns = self.template.design[name]
            part.design[name] = share[index].T @ np.maximum(x[columns], 0)
        for name in BY_UNIT:
            index, columns = self.columns(name, -self.history)
            part.series[name] = share[index].T @ (x[columns].round() if integer and name == "on" else x[columns])
        for name, shares, load in (("shed_p", network.share_p, case.load_p), ("shed_q", network.share_q, case.load_q)):
            shed, most = x[self.columns(name)[1]], np.maximum(load[:, self._steps[: self.length]], 0)
            fraction = np.where(shed > NOISE, shed, 0) / np.maximum(shares @ most, 1e-300)
            part[name][:] = most * (shares.T @ np.minimum(fraction, 1))
        slack = x[self.columns("slack")[1]].sum(axis=0)
        part["slack"][:] = np.where(slack > NOISE, slack, 0)
        if integer:
            part.commit(part["on"])
            generators = case.of_kind("generator")
            for name in ("p", "q"):
                part[name][generators] *= part["on"][generators] > 0
        return part

    def prices(self, y: np.ndarray, step: int) -> Schedule:
        """What one more of each state variable, handed over at this step, adds to the cost of the steps after it."""
        later = slice(self.row_at(step), self.row_at(self.length))
        gradient = self.program.matrix[later].T @ y[later]
        prices = Schedule.empty(self.problem.case, 0)
        for name in DESIGN:
            index, columns = self.template.design[COLUMN[name]]
            prices.design[name] = self.members[index].T @ gradient[columns]
        for name in STATE:
            index, columns = self.columns(name, step - self.history, step)
            prices.series[name] = self.members[index].T @ gradient[columns]
        return prices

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
