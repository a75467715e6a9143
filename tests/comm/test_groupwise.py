"""One group's scalars must behave as several groups' arrays do."""

from itertools import product

import numpy as np
import pytest

from pyomo_dana.comm import groupwise

VALUES = np.array([-np.inf, -2.0, 0.0, 3.0, np.inf, np.nan])


@pytest.mark.parametrize(
    ("ours", "theirs", "arguments"),
    [
        (groupwise.greater, np.maximum, 2),
        (groupwise.lesser, np.minimum, 2),
        (groupwise.clipped, np.clip, 3),
        (groupwise.finite, np.isfinite, 1),
    ],
)
def test_scalars_and_arrays_agree_with_numpy(ours, theirs, arguments):
    cases = np.array(list(product(VALUES, repeat=arguments)))
    np.testing.assert_array_equal([ours(*case) for case in cases], theirs(*cases.T))
    np.testing.assert_array_equal(ours(*cases.T), theirs(*cases.T))


def test_a_chosen_constant_divides_by_zero_as_an_array_does():
    with np.errstate(divide="ignore"):
        assert 1 / groupwise.where(np.True_, 0.0, 1.0) == np.inf


def test_only_one_group_becomes_a_scalar():
    assert np.ndim(groupwise.each(np.array([2.0]))) == 0
    assert groupwise.each(np.ones((3, 1))).shape == (3,)
    assert groupwise.each(np.ones((3, 2))).shape == (3, 2)
