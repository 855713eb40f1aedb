"""Remove fixed variables and one-variable rows, and map a solution and its duals back.

An interior-point solver needs room inside the feasible set. A unit that is off or unbuilt leaves none until it is gone.
"""

import numpy as np

from mdop_lib.solvers.program import AT_MOST, EQUAL, HEAD, IGNORED, TAIL, Program, Solution

TOLERANCE = 4e-7


class Presolved:
    def __init__(self, program: Program) -> None:
        self.original = program
        self._pattern = program.matrix.copy()
        self._pattern.data = (self._pattern.data != 0).astype(float)
        self._kind = program.kind.copy()
        self._limit = np.array([program.lower, program.upper])
        self._source = np.full(self._limit.shape, -1)  # the row that gave each bound
        self._scale = np.ones(self._limit.shape)  # and the variable's coefficient in it
        self._fixed_in = np.full(len(program.cost), -1)
        self._x = np.zeros(len(program.cost))
        self.feasible = True
        self._rounds = 0
        while self._reduce():
            self._rounds += 1
        self.program = self._rest()

    def _reduce(self) -> bool:
        matrix, (low, high), kind = self.original.matrix, self._limit, self._kind
        self.feasible &= not (low > high + TOLERANCE).any()
        newly = (self._fixed_in < 0) & (high - low <= 1e-9)
        self._x[newly], self._fixed_in[newly] = (low[newly] + high[newly]) / 2, self._rounds
        free = (self._fixed_in < 0).astype(float)
        count, self._rhs = self._pattern @ free, self.original.rhs - matrix @ self._x
        self._flatten_cones(count, free)
        linear, rhs = kind <= AT_MOST, self._rhs
        empty = linear & (count == 0)
        self.feasible &= not (np.where(kind == EQUAL, np.abs(rhs), -rhs)[empty] > TOLERANCE).any()
        rows = np.flatnonzero(linear & (count == 1))
        columns = (self._pattern @ (free * np.arange(len(free))))[rows].astype(int)
        scale = (matrix @ free)[rows]
        for side, sign in ((0, -1), (1, 1)):
            value = rhs[rows] / scale
            applies = (kind[rows] == EQUAL) | (sign * scale > 0)
            tighter = np.flatnonzero(applies & (sign * value < sign * self._limit[side, columns]))
            pick = tighter[np.argsort(-sign * value[tighter], kind="stable")]  # the tightest is written last
            self._limit[side, columns[pick]] = value[pick]
            self._source[side, columns[pick]], self._scale[side, columns[pick]] = rows[pick], scale[pick]
        kind[empty] = kind[rows] = IGNORED
        return self.feasible and len(rows) > 0

    def _flatten_cones(self, count: np.ndarray, free: np.ndarray) -> None:
        """Turn a cone with no interior into linear rows, and drop one with no variable."""
        kind, rhs, matrix = self._kind, self._rhs, self.original.matrix
        head = np.flatnonzero(kind == HEAD)
        zero = (count == 0) & (np.abs(rhs) <= 1e-9)
        constant = head[count[head] + count[head + 1] + count[head + 2] == 0]
        self.feasible &= not (np.hypot(rhs[constant + 1], rhs[constant + 2]) > rhs[constant] + TOLERANCE).any()
        ray = head[zero[head + 1] & (np.abs(rhs[head] - rhs[head + 2]) <= 1e-9)]
        ray = ray[abs(matrix[ray] - matrix[ray + 2]) @ free == 0]
        point = head[zero[head]]
        kind[ray], kind[ray + 1], kind[ray + 2] = AT_MOST, IGNORED, IGNORED
        kind[point], kind[point + 1], kind[point + 2] = IGNORED, EQUAL, EQUAL
        kind[constant] = kind[constant + 1] = kind[constant + 2] = IGNORED

    def _rest(self) -> Program:
        p, kind = self.original, self._kind
        cones = np.flatnonzero((kind == HEAD) | (kind == TAIL))
        self.rows = np.r_[np.flatnonzero(kind == EQUAL), np.flatnonzero(kind == AT_MOST), cones]
        used = (self._pattern.T @ (kind != IGNORED).astype(float) > 0) | (p.square > 0)
        low, high = np.clip(p.box, *self._limit)
        alone = (self._fixed_in < 0) & ~used
        self._x[alone] = np.where(p.cost > 0, low, np.where(p.cost < 0, high, np.clip(0, low, high)))[alone]
        self.columns = keep = np.flatnonzero((self._fixed_in < 0) & used)
        self.offset = p.value(self._x)
        return Program(
            p.cost[keep],
            p.square[keep],
            p.matrix[self.rows][:, keep],
            self._rhs[self.rows],
            kind[self.rows],
            p.arc[self.rows],
            self._limit[0, keep],
            self._limit[1, keep],
            p.box[:, keep],
            p.integer[keep],
        )

    def point(self, x: np.ndarray) -> np.ndarray:
        full = self._x.copy()
        full[self.columns] = np.clip(x, self.program.lower, self.program.upper)
        return full

    def solution(self, x: np.ndarray, y: np.ndarray) -> Solution:
        """A removed row gets the least dual that explains its variable's reduced cost, last removed first."""
        p, full_x, full_y = self.original, self.point(x), np.zeros(len(self._kind))
        full_y[self.rows] = y
        gradient = p.cost + 2 * p.square * full_x
        for turn in [-1, *range(self._rounds, 0, -1)]:
            full_y = p.in_dual_cone(full_y)
            columns = np.flatnonzero(self._fixed_in == turn)
            reduced = (gradient + p.matrix.T @ full_y)[columns]
            side = (reduced < 0).astype(int)
            rows = self._source[side, columns]
            full_y[rows[rows >= 0]] -= (reduced / self._scale[side, columns])[rows >= 0]
        full_y = p.in_dual_cone(full_y)
        return Solution(full_x, full_y, p.bound(full_y))
