"""The choice of SDP solver, and its refusals."""

import sys

import networkx as nx
import numpy as np
import pytest

import pyomo_dana as dana
from pyomo_dana.weights import backends

WHEEL = nx.wheel_graph(7)


@pytest.mark.parametrize(
    ("name", "said"),
    [("clarable", "Did you mean 'clarabel'"), ("osqp", "not one of cvxpy's SDP solvers")],
)
def test_an_unusable_solver_is_refused_with_those_that_work(name, said):
    with pytest.raises(dana.InputError, match=f"{said}.*These work here: clarabel, .*scs"):
        dana.design_weights(WHEEL, sdp_solver=name)


def test_a_missing_solver_is_refused_even_where_no_sdp_is_needed():
    import cvxpy

    missing = {"SDPA", "COPT", "CVXOPT"} - set(cvxpy.installed_solvers())
    if not missing:
        pytest.skip("all are installed")
    with pytest.raises(dana.InputError, match="is not installed"):
        dana.design_weights(nx.complete_graph(4), sdp_solver=min(missing))


def test_mosek_without_a_licence_is_refused_and_never_picked():
    pytest.importorskip("mosek")
    if "mosek" in backends.working():
        pytest.skip("MOSEK is licensed")
    with pytest.raises(dana.InputError, match=r"no valid licence.*clarabel"):
        dana.design_weights(WHEEL, sdp_solver="mosek")
    assert dana.design_weights(WHEEL, weights="sdp").sdp_solver == "clarabel"
    assert backends.choose(None, 200) == "scs"


def test_mosek_with_a_licence_agrees_with_clarabel():
    if "mosek" not in backends.working():
        pytest.skip("MOSEK is not licensed")
    ours, theirs = (
        dana.design_weights(WHEEL, np.arange(1, 8), sdp_solver=s) for s in ("mosek", "clarabel")
    )
    assert ours.epsilon == pytest.approx(theirs.epsilon, abs=1e-4)


@pytest.mark.parametrize(("nodes", "solver"), [(5000, None), (300, "clarabel")])
def test_an_sdp_that_is_too_large_is_refused(nodes, solver, monkeypatch):
    monkeypatch.setattr(backends, "_memory", lambda: 2**34)
    with pytest.raises(dana.InputError, match=r"too large.*weights='spectral'"):
        dana.design_weights(nx.cycle_graph(nodes), weights="sdp", sdp_solver=solver)


@pytest.mark.parametrize("choice", [{"sdp_solver": "scs"}, {"sdp_solver": "clarabel"}])
def test_the_time_limit_covers_the_design(choice):
    problem = dana.DispatchProblem.quadratic(c2=np.arange(1, 26), demand=5)
    solution = dana.solve(problem, "random", method="dana-d", time_limit=0, **choice)
    assert (solution.status, solution.weights) == ("time_limit", "metropolis")


def test_a_broken_solver_is_not_called_missing(monkeypatch, tmp_path):
    scs = backends._known()["scs"]
    (tmp_path / "scs.py").write_text("raise ImportError('built for NumPy 1')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "scs", raising=False)
    monkeypatch.setattr(type(scs), "is_installed", lambda *_: False)
    with pytest.raises(dana.InputError, match=r"cannot be imported \(built for NumPy 1\)"):
        backends.choose("scs", 5)
