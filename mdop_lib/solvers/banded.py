"""Rough duals of a long linear program in which each variable joins only neighbouring rows.

This is Mehrotra's interior-point method on banded normal equations, which LAPACK factors. On two years of hours
with mixed batteries, Clarabel took four and five times as long to reach the same bound.
It proves nothing: use its duals only where any duals give a valid bound.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from mdop_lib.solvers.program import Clock

MOST_ITERATIONS = 60  # about twice what a well scaled program takes
STEP_SHARE = 0.995  # of the way to the nearest bound
STUCK = 1e-50  # a point this near a bound is getting nowhere, as in a program with no solution, and would overflow
REGULARISATION = 1e-12  # relative, on the diagonal; it keeps a row whose variables are all at their bounds solvable


class _Point(NamedTuple):
    """Or a step from one. Each variable has a distance to each of its two bounds, and a price for each."""

    distance: np.ndarray
    price: np.ndarray
    y: np.ndarray


def _band_terms(matrix: sparse.csc_array) -> sparse.csr_array:
    """What takes weights `w` to the lower bands of `matrix @ diag(w) @ matrix.T`, a column after another."""
    matrix.sort_indices()
    rows, columns = matrix.shape
    column, entries = np.repeat(np.arange(columns), np.diff(matrix.indptr)), np.arange(matrix.nnz)
    pairs = [
        entries[: matrix.nnz - k][column[k:] == column[: matrix.nnz - k]] for k in range(np.diff(matrix.indptr).max())
    ]
    upper, lower = np.concatenate(pairs), np.concatenate([first + k for k, first in enumerate(pairs)])
    band = (matrix.indices[lower] - matrix.indices[upper]).astype(np.int64)
    bands = band.max() + 1
    places = matrix.indices[upper] * bands + band, column[upper]
    return sparse.csr_array((matrix.data[upper] * matrix.data[lower], places), (bands * rows, columns))


def _longest_step(values: np.ndarray, change: np.ndarray) -> float:
    return 1 / max(1.0, -float((change / values).min()) / STEP_SHARE)


def banded_duals(cost: np.ndarray, matrix: sparse.csc_array, rhs: np.ndarray, gap: float, clock: Clock) -> np.ndarray:
    """The duals of `min cost @ x` with `matrix @ x == rhs` and `0 <= x <= 1`, to this relative `gap`."""
    terms, rows, transposed = _band_terms(matrix), matrix.tocsr(), matrix.T
    unit = np.abs(cost).mean()
    if unit < STUCK:  # nothing has a cost, so nothing has a price
        return np.zeros(len(rhs))
    start = unit + np.maximum([cost, -cost], 0)
    point = _Point(np.full((2, len(cost)), 0.5), start, np.zeros(len(rhs)))
    for _ in range(MOST_ITERATIONS):
        distance, price, y = point
        slackness = distance * price
        if slackness.sum() < gap * abs(cost @ distance[0]) or distance.min() < STUCK or clock.expired:
            break
        ratio = price / distance
        weight, missing = 1 / (ratio[0] + ratio[1]), rhs - rows @ distance[0]
        bands = (terms @ weight).reshape(len(rhs), -1).T
        bands[0] *= 1 + REGULARISATION
        try:
            factor = linalg.cholesky_banded(bands, overwrite_ab=True, lower=True, check_finite=False), True
        except linalg.LinAlgError:
            break
        reduced, aim = cost - transposed @ y, np.zeros_like(distance)
        for correcting in (False, True):
            pull = weight * (aim[0] - aim[1] - reduced)
            dy = linalg.cho_solve_banded(factor, missing - rows @ pull, check_finite=False)
            dx = np.multiply.outer([1.0, -1.0], pull + weight * (transposed @ dy))
            step = _Point(dx, aim - price - ratio * dx, dy)
            primal, dual = _longest_step(distance, step.distance), _longest_step(price, step.price)
            point = _Point(distance + primal * step.distance, price + dual * step.price, y + dual * dy)
            if not correcting:
                centring = (np.vdot(point.distance, point.price) / slackness.sum()) ** 3
                aim = (centring * slackness.mean() - step.distance * step.price) / distance
    return np.nan_to_num(point.y, posinf=0, neginf=0)
