"""The banded interior-point method, against HiGHS."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from mdop_lib.solvers.banded import banded_duals
from mdop_lib.solvers.program import Clock


@pytest.mark.seeds(*range(5))
def test_its_duals_prove_the_optimum_to_the_gap_asked_for(seed):
    rng, rows, columns = np.random.default_rng(seed), 40, 160
    dense = np.zeros((rows, columns))
    for k in range(columns):
        dense[k // 4 : k // 4 + 3, k] = rng.normal(size=3)[: rows - k // 4]
    cost, rhs = rng.uniform(0, 100, columns), dense @ rng.random(columns)
    y = banded_duals(cost, sparse.csc_array(dense), rhs, 1e-6, Clock())
    bound = rhs @ y + np.minimum(cost - dense.T @ y, 0).sum()
    assert bound == pytest.approx(linprog(cost, A_eq=dense, b_eq=rhs, bounds=(0, 1)).fun, rel=1e-5)
