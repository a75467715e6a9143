"""Open MPI's conventions, which the tests that start ranks meet only where it is installed."""

import pytest

from pyomo_dana.engine.mpi.mpiexec import cause_of_end, environment_for

RULE = "-" * 74 + "\n"


@pytest.mark.parametrize(
    "name", ["OMPI_UNIVERSE_SIZE", "OMPI_MCA_ess", "PMIX_RANK", "PMI_FD", "SLURM_JOBID"]
)
def test_a_new_job_does_not_inherit_the_marks_of_an_outer_one(monkeypatch, name):
    monkeypatch.setenv(name, "1")
    assert name not in environment_for("mpiexec")


def test_the_users_own_settings_stand(monkeypatch):
    assert environment_for("mpiexec")["OMPI_MCA_rmaps_base_oversubscribe"] == "1"
    own = {"OMPI_MCA_btl": "self,vader", "OMPI_MCA_rmaps_base_oversubscribe": "0"}
    for name, value in own.items():
        monkeypatch.setenv(name, value)
    assert own.items() <= environment_for("mpiexec").items()


def test_the_rank_that_open_mpi_names_is_reported():
    output = "mpiexec noticed that process rank 1 with PID 0 on node a exited on signal 9 (Killed)."
    assert cause_of_end(137, RULE + output, {}).startswith("rank 1 was killed by signal 9")


@pytest.mark.parametrize("lines", [40, 4000])
def test_a_long_refusal_keeps_its_reason_and_its_end(lines):
    cause = cause_of_end(1, f"{RULE}No slots.\n" + "Some advice follows.\n" * lines + "Bye.", {})
    assert "no result. No slots." in cause
    assert cause.endswith("Bye.")
    assert len(cause) < 5000
