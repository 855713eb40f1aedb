"""A small, dense linear program in HiGHS, solved for one objective after another."""

import highspy
import numpy as np

from mdop_lib.solvers.highs import run_highs
from mdop_lib.solvers.program import ROUNDOFF

_SETTLED = highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible


class SmallLinearProgram:
    """`lower <= matrix @ x <= upper` and `low <= x <= high`, where `low` is finite."""

    def __init__(
        self, matrix: np.ndarray, lower: np.ndarray, upper: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> None:
        self._scale = np.sqrt(np.maximum(np.abs(matrix).max(axis=1, initial=0), 1))
        self._matrix, self._lower, self._upper = matrix / self._scale[:, None], lower / self._scale, upper / self._scale
        self._low, self._high = low, high
        self.duals = np.zeros(len(matrix))  # of the rows, in the last solve that had a solution
        self._columns = np.arange(len(low), dtype=np.int32)
        self._highs = highs = highspy.Highs()
        for name, value in (("output_flag", False), ("threads", 1), ("presolve", "off"), ("small_matrix_value", 1e-12)):
            highs.setOptionValue(name, value)
        rows, columns = np.nonzero(self._matrix)
        starts = np.searchsorted(rows, np.arange(len(matrix))).astype(np.int32)
        highs.addVars(len(low), low, high)
        highs.addRows(
            len(matrix),
            self._lower,
            self._upper,
            len(rows),
            starts,
            columns.astype(np.int32),
            self._matrix[rows, columns],
        )

    def limit_row(self, row: int, upper: float) -> None:
        self._upper[row] = upper / self._scale[row]
        self._highs.changeRowBounds(row, self._lower[row], self._upper[row])

    def minimise(self, cost: np.ndarray, cap: float) -> tuple[float, np.ndarray | None]:
        """A bound, from the duals, and the solution. The bound holds where the unbounded variables are under `cap`.

        It is infinite if a dual ray proves that there is no such point, and minus infinity if the solver failed.
        """
        highs = self._highs
        highs.changeColsCost(len(cost), self._columns, cost)
        run_highs(highs)
        if highs.getModelStatus() not in _SETTLED:  # a warm start can go astray on badly scaled rows
            highs.clearSolver()
            run_highs(highs)
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            found = highs.getSolution()
            self.duals = np.array(found.row_dual) / self._scale
            return self._bound(cost, np.array(found.row_dual), cap), np.clip(found.col_value, self._low, self._high)
        _, has_ray, ray = highs.getDualRay()  # type: ignore[attr-defined]
        proved = has_ray and max(self._bound(0 * cost, sign * np.array(ray), cap) for sign in (1, -1)) > 0
        return np.inf if proved else -np.inf, None

    def _bound(self, cost: np.ndarray, y: np.ndarray, cap: float) -> float:
        side = np.where(y > 0, self._lower, self._upper)
        y, side = (np.where(np.isfinite(side), values, 0.0) for values in (y, side))
        reduced = cost - y @ self._matrix
        terms = np.concatenate(
            [y * side, reduced * np.where(reduced > 0, self._low, np.where(self._high < np.inf, self._high, cap))]
        )
        return float(terms.sum() - ROUNDOFF * np.abs(terms).sum())
