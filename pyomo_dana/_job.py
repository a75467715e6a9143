"""Notices an MPI job around this process. It imports nothing heavy, and does not start MPI."""

import os
import signal
import sys
import time
from functools import cache
from typing import Any

# How MPICH and its relatives, Open MPI and srun tell a process the size of its job.
_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


def announced_size() -> int:
    """The number of ranks in the job; 1 for none."""
    for name in _SIZES:
        if os.environ.get(name, "").isdigit():
            return int(os.environ[name])
    return 1 if (world := _started_world()) is None else int(world.size)


def end_job(status: int) -> None:
    """End every rank. One that merely exits leaves the others waiting, in MPI_Init or later."""
    sys.stdout.flush()
    sys.stderr.flush()
    time.sleep(0.1)  # the launcher drops output that it has not yet passed on
    if (world := _started_world()) is not None:
        world.Abort(status)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.raise_signal(signal.SIGTERM)


@cache
def end_job_at_uncaught_exceptions() -> None:
    if announced_size() == 1:
        return
    earlier = sys.excepthook

    def hook(kind: Any, error: Any, trace: Any) -> None:
        earlier(kind, error, trace)
        if not hasattr(sys, "ps1"):  # at a prompt, the process goes on
            end_job(1)

    sys.excepthook = hook


def _started_world() -> Any:
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD if mpi and mpi.Is_initialized() and not mpi.Is_finalized() else None
