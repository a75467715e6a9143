"""How to call the launchers of MPICH and Open MPI, and how to interpret their output."""

import os
import re
import shutil
import signal
import sys
import sysconfig
from collections.abc import Mapping
from pathlib import Path

from pyomo_dana.engine.mpi.job import INSTALL
from pyomo_dana.errors import InputError

# Defaults that the user's environment may override. Each launcher ignores the other's variables.
_DEFAULTS = {
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    # Open MPI refuses more ranks than cores, and binds every job's ranks to the same first cores.
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    # The same for Open MPI 5, whose launcher is PRRTE.
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
}
# Variables of an enclosing single-rank job, which the new job must not inherit.
_OUTER_JOB = re.compile(
    r"PMI_|PMIX_(?!MCA_)|PRTE_LAUNCHED|OMPI_(?!MCA_|ALLOW_)"
    r"|OMPI_MCA_(ess|pmix$|initial_wdir|mpi_oversubscribe|num_procs|shmem_RUNTIME)"
    r"|OMPI_MCA_orte_(ess|hnp|local|launch|precondition|num|app|bound|jobfam|top_session)"
)
# In a scheduler's allocation a launcher would start ranks on machines that cannot see our files.
_ALLOCATION = re.compile(r"SLURM_|PBS_(ENVIRONMENT|JOBID|NODEFILE)|LSB_JOBID|PE_HOSTFILE")
_THIS_MACHINE = {"HYDRA_LAUNCHER": "fork", "HYDRA_RMK": "user"}
_MOST_QUOTED = 4000  # characters of a launcher's output in a message


def find_mpiexec() -> str:
    """Find mpiexec, preferring the one installed with this Python, since it matches mpi4py."""
    user = sysconfig.get_path("scripts", sysconfig.get_preferred_scheme("user"))
    places = [sysconfig.get_path("scripts"), str(Path(sys.executable).parent), user]
    found = shutil.which("mpiexec", path=os.pathsep.join([*places, *os.get_exec_path()]))
    if found is None:
        raise InputError(f"ranks needs an MPI library, and there is no mpiexec. {INSTALL}")
    return found


def environment_for(mpiexec: str) -> dict[str, str]:
    """Return the environment in which `mpiexec` starts a new job on this machine alone."""
    inherited = {
        name: value
        for name, value in os.environ.items()
        if not (_OUTER_JOB.match(name) or _ALLOCATION.match(name))
    }
    paths = {
        "PATH": os.pathsep.join([str(Path(mpiexec).parent), *os.get_exec_path()]),
        "PYTHONPATH": os.pathsep.join(os.path.abspath(entry) for entry in sys.path),
    }
    return _DEFAULTS | inherited | paths | _THIS_MACHINE


def cause_of_end(status: int, output: str, rank_of_process: Mapping[int, int]) -> str:
    """Explain from mpiexec's status and output why a job ended with no report from any rank."""
    if status < 0:
        return f"mpiexec was killed by signal {-status}"
    if killed := re.search(r"\(signal (\d+)\)|on\s+signal\s+(\d+)", output):  # MPICH, Open MPI
        number, rank = int(killed[1] or killed[2]), _named_rank(output, rank_of_process)
        hint = ". If nobody did that, the machine may be short of memory" * (number == 9)
        who = "a rank" if rank is None else f"rank {rank}"
        return f"{who} was killed by signal {number} ({signal.strsignal(number)}){hint}"
    said = re.sub(r"^[-=]{10,}\n", "", output, flags=re.MULTILINE).strip()
    if len(said) > _MOST_QUOTED:  # a launcher gives its reason first, and a traceback last
        said = f"{said[: _MOST_QUOTED // 2]}\n[…]\n{said[-_MOST_QUOTED // 2 :]}"
    return f"the MPI job ended with status {status}, and no result. {said}".strip()


def _named_rank(output: str, rank_of_process: Mapping[int, int]) -> int | None:
    if named := re.search(r"process rank (\d+)", output):  # Open MPI
        return int(named[1])
    named = re.search(r"PID (\d+)", output)  # MPICH
    return rank_of_process.get(int(named[1])) if named else None
