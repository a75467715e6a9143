"""Inside a job that the user started: finding it, and ending all its ranks if one fails."""

import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

from pyomo_dana._job import announced_size, end_job, end_job_at_uncaught_exceptions
from pyomo_dana.errors import InputError

INSTALL = "Install it with: pip install mpi4py mpich cloudpickle"
_COMPANY = 2.0  # seconds for which a failed rank waits to see whether all the others fail too


def require(*modules: str) -> None:
    for module in modules:
        if find_spec(module) is None:
            raise InputError(f"Running on MPI ranks needs {module}, from the extra mpi. {INSTALL}")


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
    end_job_at_uncaught_exceptions()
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
                end_job(130 if isinstance(error, KeyboardInterrupt) else 1)
            time.sleep(0.005)
        raise
    finally:
        own.Free()
        failures.Free()
