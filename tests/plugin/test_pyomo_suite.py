"""Pyomo's own solver tests, run from the installed Pyomo with dana as the solver."""

import unittest

import pyomo.environ as pyo
import pytest
from pyomo.common.config import ConfigDict

from pyomo_dana import InputError
from pyomo_dana.plugin import Dana, compat

if not compat.HAS_NEW_INTERFACE:
    pytest.skip("these test the newer interface", allow_module_level=True)
pytest.importorskip("parameterized")
suite = pytest.importorskip("pyomo.contrib.solver.tests.solvers.test_solvers")

# These models are outside dana's class, so each must end in a refusal.
REFUSED = {
    "test_domain_with_integers",
    "test_fixed_vars_4",
    "test_log",
    "test_sos",
    "test_with_gdp",
}
# One needs a branch-and-bound option, and the other a compiled library.
FOREIGN = {"test_node_limit", "test_external_function"}


class Subject(Dana):
    """One test sets an option of Ipopt's file writer, whatever the solver."""

    def __init__(self):
        super().__init__()
        self.config.declare("writer_config", ConfigDict(implicit=True))


def originals():
    """Pyomo expands each test for its own solvers; the function it began as is kept inside."""
    found = {}
    for case in (suite.TestDualSignConvention, suite.TestSolvers, suite.TestLegacySolverInterface):
        for name, method in vars(case).items():
            if name.startswith("test") and (function := getattr(method, "place_as", None)):
                found[case.__name__, function.__name__] = case, function
    return [
        pytest.param(*pair, id=".".join(key))
        for key, pair in found.items()
        if key[1] not in FOREIGN
    ]


@pytest.mark.parametrize(("case", "function"), originals())
def test_pyomos_own(case, function, monkeypatch):
    factory = pyo.SolverFactory
    monkeypatch.setattr(pyo, "SolverFactory", lambda name: factory(name.removesuffix("_v2")))
    presolves = function.__name__ == "test_presolve_with_zero_coef"  # so infeasibility is proven
    arguments = (case(), "dana", Subject, presolves)[: function.__code__.co_argcount]
    try:
        if function.__name__ in REFUSED:
            with pytest.raises(InputError, match="cannot take"):
                function(*arguments)
        else:
            function(*arguments)
    except unittest.SkipTest as skip:
        pytest.fail(f"Pyomo skipped it: {skip}")


def test_the_suite_was_found():
    assert len(originals()) > 40
