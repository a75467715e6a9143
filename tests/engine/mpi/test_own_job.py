"""Scripts under the user's own mpiexec. The checks are in the programs that are started."""

import json
import os
import signal
import sys

import numpy as np
import pytest

import pyomo_dana as dana
from tests.support.mpi.jobs import (
    PROMPT,
    all_gone,
    is_mpich,
    output_of,
    started,
    troubled_ranks,
    until,
)

pytest.importorskip("mpi4py")

# IEEE 14: each generator's cost and maximum, its part of the load, and its neighbours.
IEEE14 = [
    (0.0430293, 20, 332.4, 7.6, [1, 2, 3, 4]),
    (0.25, 20, 140, 21.7, [0, 2, 3]),
    (0.01, 40, 100, 142.0, [0, 1]),
    (0.01, 40, 100, 34.3, [0, 1, 4]),
    (0.01, 40, 100, 53.4, [0, 3]),
]


@pytest.mark.parametrize("ranks", [2, 4])
def test_ranks_give_what_one_process_gives(ranks):
    assert output_of("sameness", ranks=ranks).count("passed") == ranks


def test_private_agents(tmp_path):
    for rank, row in enumerate(IEEE14):
        own = dict(zip(["c2", "c1", "upper", "demand", "neighbours"], row, strict=True))
        (tmp_path / f"{rank}.json").write_text(json.dumps({**own, "lower": 0}))
    assert output_of("agents", tmp_path, 12, ranks=5).count("passed") == 5
    results = [json.loads((tmp_path / f"{rank}.out").read_text()) for rank in range(5)]
    statuses, costs, prices, outputs = zip(*results, strict=True)
    assert set(statuses) == {"optimal"}
    np.testing.assert_allclose(costs, 7642.593735, rtol=1e-8)
    np.testing.assert_allclose(prices, 39.0162, rtol=1e-5)
    np.testing.assert_allclose(outputs, [[220.968], [38.032], [0], [0], [0]], atol=1e-3)


def test_an_exception_in_one_rank_ends_the_job(tmp_path):
    with started("trouble", tmp_path, "raise", ranks=2) as job:
        ranks = troubled_ranks(tmp_path)
        output = job.communicate(timeout=PROMPT)[0]
    assert job.returncode != 0
    assert "rank 1 of 2 failed: ZeroDivisionError: the meter is broken" in output
    until(lambda: all_gone(ranks), PROMPT)


@pytest.mark.parametrize("when", ["before", "between"])
def test_an_exception_outside_the_solves_ends_the_job(tmp_path, when):
    with started("trouble", tmp_path, when, ranks=2) as job:
        output = job.communicate(timeout=120)[0]
    assert job.returncode != 0
    assert "a fault in the script" in output


@pytest.mark.parametrize("sent", [signal.SIGKILL, signal.SIGINT], ids=["killed", "Ctrl-C"])
def test_a_signal_ends_the_job(tmp_path, sent):
    with started("trouble", tmp_path, "stall", ranks=2) as job:
        ranks = troubled_ranks(tmp_path)
        os.kill(ranks[1] if sent == signal.SIGKILL else job.pid, sent)
        output = job.communicate(timeout=PROMPT)[0]
    assert job.returncode != 0
    if sent == signal.SIGKILL or is_mpich():  # Open MPI turns Ctrl-C into SIGTERM
        assert ("signal 9" if sent == signal.SIGKILL else "KeyboardInterrupt") in output
    until(lambda: all_gone(ranks), PROMPT)


@pytest.mark.parametrize("mark", ["SLURM_STEP_NUM_TASKS", "PMI_SIZE", "OMPI_COMM_WORLD_SIZE"])
def test_a_task_that_uses_no_mpi_ends_as_any_script_does(tmp_path, monkeypatch, mark):
    monkeypatch.setenv(mark, "4")
    with started("sweep", tmp_path) as task:
        output = task.communicate(timeout=120)[0]
    assert task.returncode == 1
    assert "at exit" in output
    assert (tmp_path / "0").read_text() == "optimal"


def test_one_failed_task_of_a_sweep_leaves_the_others_running(tmp_path):
    if not is_mpich():
        pytest.skip("Open MPI's own rule is to end a job at any task's failure")
    with started("sweep", tmp_path, ranks=2) as job:
        assert job.communicate(timeout=120)[0].count("at exit") == 2
    assert [file.read_text() for file in tmp_path.iterdir()] == ["optimal"] * 2


def test_a_job_of_one_rank_starts_ranks_of_its_own():
    assert output_of("trouble", ".", "none", ranks=1).startswith("optimal")


def test_a_launcher_of_another_mpi_is_noticed(monkeypatch):
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "4")
    with started("trouble", ".", "none") as job:
        assert "MPI sees only one" in job.communicate(timeout=120)[0]
    assert job.returncode == 1


def test_without_the_extra_the_private_entry_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    with pytest.raises(dana.InputError, match="pip install mpi4py mpich cloudpickle"):
        dana.solve_private(dana.DispatchProblem.quadratic(c2=1, demand=1), [])
