"""Small models of no particular pattern: ties and odd structure find faults in the undo steps."""

import pytest

from tests.support.models.oracle import assert_agrees
from tests.support.models.tangles import tangle


@pytest.mark.parametrize("seed", range(60))
def test_tangles(seed):
    assert_agrees(tangle(seed), tangle(seed, True), unique=False)
