"""Inside a job that the user started: finding it, and ending all its ranks if one fails."""

import os
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from typing import Any

from pyomo_dana.errors import InputError

INSTALL = 'Install it with: pip install "pyomo_dana[mpi]"'
# How MPICH and its relatives, Open MPI and srun tell a process the size of its job.
_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_COMPANY = 2.0  # seconds for which a failed rank waits to see whether all the others fail too


def require(*modules: str) -> None:
    for module in modules:
        if find_spec(module) is None:
            raise InputError(f"Running on MPI ranks needs {module}, from the extra mpi. {INSTALL}")


def announced_size() -> int:
    """The size of the job that this process is in, found without starting MPI; 1 for none."""
    for name in _SIZES:
        if os.environ.get(name, "").isdigit():
            return int(os.environ[name])
    started = sys.modules.get("mpi4py.MPI")
    if started and started.Is_initialized() and not started.Is_finalized():
        return int(started.COMM_WORLD.size)
    return 1


def world() -> Any:
    require("mpi4py")
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(f"mpi4py found no MPI library: {error}\n{INSTALL}") from None
    if MPI.COMM_WORLD.size == 1 < announced_size():
        raise InputError(
            f"This job has {announced_size()} processes, but MPI sees only one. Start it with the "
            "mpiexec of the MPI library that mpi4py loads, or give srun the matching --mpi."
        )
    if MPI.COMM_WORLD.size > 1:
        _abort_at_uncaught_exceptions()
    return MPI.COMM_WORLD


@contextmanager
def together(comm: Any) -> Iterator[Any]:
    """Yield a copy of `comm`. An exception in all ranks is raised; one in some ends the job.

    The others are then waiting in a collective call, from which only an abort frees them.
    """
    own, failures = comm.Dup(), comm.Dup()
    try:
        yield own
    except BaseException as error:
        everyone, patience = failures.Ibarrier(), time.monotonic() + _COMPANY
        while not everyone.Test():
            if time.monotonic() > patience:
                traceback.print_exception(error)
                said = traceback.format_exception_only(error)[0].strip()
                print(f"dana: rank {comm.rank} of {comm.size} failed: {said}", file=sys.stderr)
                _abort(comm, 130 if isinstance(error, KeyboardInterrupt) else 1)
            time.sleep(0.005)
        raise
    finally:
        own.Free()
        failures.Free()


def _abort(comm: Any, status: int) -> None:
    sys.stdout.flush()
    sys.stderr.flush()
    time.sleep(0.1)  # the launcher drops output that it has not yet passed on
    comm.Abort(status)


@cache
def _abort_at_uncaught_exceptions() -> None:
    """A rank that dies between two solves would wait in MPI_Finalize, and the others for it."""
    from mpi4py.run import set_abort_status

    earlier = sys.excepthook

    def hook(kind: Any, error: Any, trace: Any) -> None:
        set_abort_status(error)
        earlier(kind, error, trace)

    sys.excepthook = hook
