"""Detects an MPI job that the user started, and aborts all its ranks if one fails.

A process aborts a job only if it has initialised MPI. A launcher's environment variables do not
show that, because srun and mpiexec set them for independent tasks too.
"""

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

INSTALL = "Install it with: pip install mpi4py mpich cloudpickle"
# How MPICH and its relatives, Open MPI and srun tell a process the size of its job.
_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_FAILURE_WAIT = 2.0  # seconds for which a failed rank waits to see whether all the others fail too
_OUTPUT_WAIT = 0.1  # seconds to wait before an abort, which drops output not yet forwarded


def require(*modules: str) -> None:
    for module in modules:
        if find_spec(module) is None:
            raise InputError(f"Running on MPI ranks needs {module}, from the extra mpi. {INSTALL}")


def announced_size() -> int:
    """Return the number of ranks in the job, or 1 outside a job, without starting MPI."""
    for name in _SIZES:
        if os.environ.get(name, "").isdigit():
            return int(os.environ[name])
    return _started_size()


def world() -> Any:
    """Start MPI, and return the communicator of the whole job."""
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
    abort_at_uncaught_exceptions()
    return MPI.COMM_WORLD


def abort_at_uncaught_exceptions() -> None:
    """Abort the job at an uncaught exception, since a rank that only exits would deadlock."""
    if _started_size() > 1:
        _install_hook()


@contextmanager
def together(comm: Any) -> Iterator[Any]:
    """Yield a copy of `comm`. Re-raise an exception if all ranks fail, and abort if only some do.

    The ranks that did not fail are then waiting in a collective call, which only an abort ends.
    """
    own, failures = comm.Dup(), comm.Dup()
    try:
        yield own
    except BaseException as error:
        everyone, patience = failures.Ibarrier(), time.monotonic() + _FAILURE_WAIT
        while not everyone.Test():
            if time.monotonic() > patience:
                traceback.print_exception(error)
                said = traceback.format_exception_only(error)[0].strip()
                print(f"dana: rank {comm.rank} of {comm.size} failed: {said}", file=sys.stderr)
                _abort(130 if isinstance(error, KeyboardInterrupt) else 1)
            time.sleep(0.005)
        raise
    finally:
        own.Free()
        failures.Free()


@cache
def _install_hook() -> None:
    earlier = sys.excepthook

    def hook(kind: Any, error: Any, trace: Any) -> None:
        earlier(kind, error, trace)
        if _started_size() > 1 and not hasattr(sys, "ps1"):  # at a prompt, the process goes on
            _abort(1)

    sys.excepthook = hook


def _abort(status: int) -> None:
    sys.stdout.flush()
    sys.stderr.flush()
    time.sleep(_OUTPUT_WAIT)
    sys.modules["mpi4py.MPI"].COMM_WORLD.Abort(status)


def _started_size() -> int:
    """Return the size of COMM_WORLD, or 1 if MPI is not running in this process."""
    mpi = sys.modules.get("mpi4py.MPI")
    running = mpi is not None and mpi.Is_initialized() and not mpi.Is_finalized()
    return int(mpi.COMM_WORLD.size) if mpi and running else 1
