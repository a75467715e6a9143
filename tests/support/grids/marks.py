"""Marks for tests whose oracle is too old to serve."""

import pandapower
import pytest
from packaging.version import Version

needs_pandapower_3_3 = pytest.mark.skipif(
    Version(pandapower.__version__) < Version("3.3"),
    reason="older pandapower's own solvers raise on some of the random nets",
)
