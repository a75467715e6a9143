"""The sparse factorisation, beside dense algebra."""

import numpy as np
import pytest
from scipy import sparse

from pyomo_dana.linalg.normal_equations import NormalEquations


@pytest.mark.parametrize("seed", range(4))
def test_normal_equations_with_a_long_column(seed):
    rng = np.random.default_rng(seed)
    short = sparse.random_array((300, 500), density=0.006, random_state=rng)
    matrix = sparse.hstack([short, sparse.eye_array(300), rng.random((300, 1))], format="csr")
    weight, damping, rhs = 10 ** rng.uniform(-2, 2, 801), np.full(300, 1e-3), rng.random(300)
    normal = NormalEquations(matrix, lambda: None)
    normal.factorise(matrix.data, weight, damping)
    dense = matrix.toarray() * weight @ matrix.T + np.diag(damping)
    assert normal.solve(rhs) == pytest.approx(np.linalg.solve(dense, rhs), rel=1e-7, abs=1e-9)
