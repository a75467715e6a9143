"""The option `ranks` in a plain script, which starts the processes itself."""

import json
import os
import signal
import sys
import tempfile
import threading
import time

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_dana as dana
from pyomo_dana.cli import main
from pyomo_dana.engine.mpi.folder import Folder
from pyomo_dana.options import METHODS
from tests.support.mpi.jobs import PROMPT, all_gone, shared_memory, started, troubled_ranks, until
from tests.support.mpi.problems import convex, smooth, troubled
from tests.support.mpi.same import assert_same, ramped

pytest.importorskip("mpi4py")

PROBLEM = dana.DispatchProblem.quadratic(**convex(6))


@pytest.fixture(autouse=True)
def _leaves_no_files(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("scratch")
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setenv("PATH", os.defpath)  # as in an environment that was not activated
    yield
    assert not list(folder.glob("dana-*"))


@pytest.mark.parametrize("method", METHODS)
def test_one_rank(method):
    solution, local = (dana.solve(PROBLEM, "ring", method=method, ranks=n) for n in (1, None))
    assert_same(solution, local)


def test_a_horizon_on_one_rank():
    assert_same(dana.solve(ramped(), "ring", ranks=1), dana.solve(ramped(), "ring"))


def test_each_rank_is_given_only_its_own_units(monkeypatch, capsys):
    given, give = [], Folder.give
    monkeypatch.setattr(Folder, "give", lambda *a: (given.append(a[2]), give(*a)))
    solution = dana.solve(PROBLEM, [(k, k + 1) for k in range(5)], ranks=2, tee=True)
    held = sorted(piece.agents.costs.c1.tolist() for piece in given)
    assert held == sorted(convex(6)["c1"].reshape(2, 3).tolist())
    assert [len(piece.shard.sent) for piece in given] == [1, 1]
    assert all(piece.options.graph is None for piece in given)
    log = capsys.readouterr().out
    assert all(f"{record.cost:.9e}" in log for record in solution.history)


def test_a_pyomo_model_with_smooth_costs_and_more_ranks_than_agents():
    m = pyo.ConcreteModel()
    m.p = pyo.Var([1, 2], bounds=(0, 5))
    m.cost = pyo.Objective(expr=pyo.exp(m.p[1]) + np.e * pyo.exp(m.p[2]))
    m.balance = pyo.Constraint(expr=m.p[1] + m.p[2] == 4)
    pyo.assert_optimal_termination(pyo.SolverFactory("dana").solve(m, options={"ranks": 1000}))
    assert [p.value for p in m.p.values()] == pytest.approx([2.5, 1.5], abs=1e-6)


def test_the_command(capsys):
    assert main(["solve", "case14", "--ranks", "2", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["cost"] == pytest.approx(7642.593735, rel=1e-8)


def test_an_exception_in_one_rank_is_raised_here(tmp_path):
    with pytest.raises(ZeroDivisionError, match="the meter is broken") as caught:
        dana.solve(troubled(tmp_path, "raise"), "ring", ranks=2)
    assert "rank 1" in caught.value.__notes__[0]
    assert time.time() - max(file.stat().st_mtime for file in tmp_path.iterdir()) < PROMPT
    assert all_gone(troubled_ranks(tmp_path))


def test_a_killed_rank_is_a_network_failure(tmp_path):
    with started("trouble", tmp_path, "stall") as script:
        ranks = troubled_ranks(tmp_path)
        memory = shared_memory(ranks[1])
        os.kill(ranks[1], signal.SIGKILL)
        output = script.communicate(timeout=PROMPT)[0]
    assert "network_failure rank 1 was killed by signal 9" in output
    assert all_gone(ranks)
    assert not any(map(os.path.exists, memory))


@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGKILL], ids=["Ctrl-C", "killed"])
def test_the_ranks_end_with_their_caller(tmp_path, sent):
    with started("trouble", tmp_path, "stall") as script:
        ranks = troubled_ranks(tmp_path)
        script.send_signal(sent)
        output = script.communicate(timeout=PROMPT)[0]
    assert ("KeyboardInterrupt" in output) == (sent == signal.SIGINT)
    until(lambda: all_gone(ranks), PROMPT)


def test_the_time_limit_stops_the_ranks():
    slow = {"method": "dgd", "step": 1e-9, "max_iter": 10**9, "weights": "metropolis"}
    solution = dana.solve(PROBLEM, "ring", ranks=2, time_limit=1.5, **slow)
    assert solution.status == "time_limit"
    assert solution.seconds < 1.5 + PROMPT


def test_the_time_limit_ends_a_rank_that_is_stuck(tmp_path):
    solution = dana.solve(troubled(tmp_path, "stall"), "ring", ranks=2, time_limit=2)
    assert solution.status == "time_limit"
    assert solution.seconds < 2 + PROMPT
    assert all_gone(int(file.stem.split("-")[1]) for file in tmp_path.iterdir())


def test_a_function_that_cannot_be_sent_is_refused():
    lock = threading.Lock()
    with pytest.raises(dana.InputError, match="cannot be sent to another process"):
        dana.solve(smooth(4, lambda: lock), ranks=2)


@pytest.mark.parametrize("module", ["mpi4py", "cloudpickle"])
def test_without_the_extra_it_says_how_to_install_it(monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(dana.InputError, match="pip install mpi4py mpich cloudpickle"):
        dana.solve(PROBLEM, ranks=2)


@pytest.mark.parametrize(("ranks", "words"), [(0, "from 1"), (1.5, "whole"), (10**4, "overload")])
def test_bad_ranks_are_refused(ranks, words):
    with pytest.raises(dana.InputError, match=words):
        dana.solve(dana.DispatchProblem.quadratic(**convex(10**4)), ranks=ranks)
