"""The quick forms of NumPy's and SciPy's operations give what those give."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from pyomo_dana.linalg.arrays import first_seen, repeated
from pyomo_dana.linalg.csr import by_column, with_entries


@pytest.mark.parametrize("size", [0, 1, 50])
def test_keys_are_numbered_as_they_appear(size):
    keys = np.random.default_rng(size).integers(0, 12, size)
    (first, number), (codes, distinct) = first_seen(keys), pd.factorize(keys)
    assert number.tolist() == codes.tolist()
    assert first.tolist() == [keys.tolist().index(key) for key in distinct]


def test_a_repeated_value_cannot_be_written_to():
    view = repeated(np.array([2.5]), 4)
    assert view.tolist() == [2.5] * 4
    with pytest.raises(ValueError, match="read-only"):
        view[0] = 1


@pytest.mark.parametrize("shape", [(0, 3), (1, 9), (7, 5), (200, 200)])
def test_products_from_the_left_and_other_entries(shape):
    rng = np.random.default_rng(0)
    dense = rng.normal(size=shape) * (rng.random(shape) < 0.4)
    matrix, weights = sparse.csr_array(dense), rng.normal(size=shape[0])
    sizes = with_entries(matrix, abs(matrix.data))
    np.testing.assert_allclose(by_column(weights, matrix), weights @ dense, atol=1e-12)
    np.testing.assert_allclose(by_column(weights, sizes), weights @ abs(dense), atol=1e-12)
