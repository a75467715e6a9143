"""The products and banded solves of the dense system, against dense algebra."""

import numpy as np
import pytest
from scipy import sparse

from pyomo_dana.linalg.banded import BandedNormal
from pyomo_dana.linalg.product import Product


@pytest.mark.parametrize("density", [0, 0.03, 0.1, 0.9])
def test_a_product_is_the_same_at_every_use(density):
    rng = np.random.default_rng(0)
    left, right = (rng.normal(size=s) * (rng.random(s) < density) for s in ((30, 40), (40, 20)))
    product = Product(sparse.csr_array(left), sparse.csr_array(right))
    for diagonal in rng.random((3, 40)):
        np.testing.assert_allclose(
            product.at(diagonal).toarray(), left * diagonal @ right, atol=1e-12
        )


@pytest.mark.parametrize("columns", [1, 60])
def test_blocks_of_any_length_and_width_are_solved_together(columns):
    rng = np.random.default_rng(1)
    shapes = [(5, 2)] * 40 + [(3, 2)] * 35 + [(4, 2), (9, 2), (1, 1), (1, 2), (7, 3), (8, 4)]
    blocks = [
        sum(np.eye(rows, rows + width, k) * rng.uniform(1, 2) for k in range(width))
        for rows, width in rng.permutation(shapes)
    ]
    matrix = sparse.csr_array(sparse.block_diag([sparse.csr_array(b) for b in blocks]))
    normal = BandedNormal(matrix)
    rows, diagonal = matrix[normal.order], rng.uniform(1, 2, matrix.shape[1])
    normal.take(rows)
    normal.factorise(diagonal, np.full(rows.shape[0], 0.1))
    rhs, dense = rng.normal(size=(rows.shape[0], columns)), rows.toarray()
    expected = np.linalg.solve(dense * diagonal @ dense.T + 0.1 * np.eye(len(dense)), rhs)
    np.testing.assert_allclose(normal.solve(rhs[:, 0]), expected[:, 0], atol=1e-10)
    np.testing.assert_allclose(normal.solve_columns(rhs), expected, atol=1e-10)
