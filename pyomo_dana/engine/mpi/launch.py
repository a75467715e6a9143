"""Starts ranks on this machine, gives each its piece, and ensures that none outlives the run.

The caller stays outside the MPI job, so that it survives a rank's death and can say what
happened. Pieces and outcomes pass through a private folder.
"""

import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pyomo_dana.comm.partition import active_agents, partition
from pyomo_dana.engine.driver import MethodRun, Watcher
from pyomo_dana.engine.mpi.folder import Folder
from pyomo_dana.engine.mpi.job import require
from pyomo_dana.engine.mpi.mpiexec import cause_of_end, environment_for, find_mpiexec
from pyomo_dana.engine.mpi.pieces import Cutting, Whole
from pyomo_dana.errors import InputError
from pyomo_dana.problem.solution import Status

_GRACE = 4.0  # seconds that ranks get to stop by themselves


def run_launched(whole: Whole, ranks: int, watch: Watcher | None) -> MethodRun:
    """Start an MPI job of at most `ranks` ranks, run the method on it, and return the outcome."""
    require("mpi4py", "cloudpickle")
    ranks, most = min(ranks, active_agents(whole.topology)), max(32, 4 * (os.cpu_count() or 1))
    if ranks > most:
        raise InputError(
            f"ranks={whole.options.ranks} would overload this machine, where dana starts at most "
            f"{most}. Give fewer, or run the script under your own mpiexec."
        )
    if whole.seconds_left <= 0:
        return _out_of_time(whole)
    folder = Folder(Path(tempfile.mkdtemp(prefix="dana-")))
    try:
        with _started(folder, ranks) as job:  # the ranks load while the problem is being cut
            cutting = Cutting(whole, partition(whole.topology, ranks))
            for rank in range(ranks):
                folder.give(rank, cutting.piece(rank), whole.seconds_left, watch is not None)
            in_time = _await(job, folder, whole, watch)
        outcomes = [folder.outcome(rank) for rank in range(ranks)]
        if all(outcomes):
            sys.stderr.write(folder.output())  # what the user's functions printed, or warned of
            return cutting.join(outcomes)
        for rank in range(ranks):
            if error := folder.error(rank):
                raise error
        if not in_time:
            return _out_of_time(whole)
        cause = cause_of_end(job.returncode, folder.output(), folder.processes())
        return MethodRun(None, Status.NETWORK_FAILURE, cause, (), 0, 0, 0)
    finally:
        folder.remove()


def _await(job: subprocess.Popen, folder: Folder, whole: Whole, watch: Watcher | None) -> bool:
    """Wait for the job to end. Return False if it overruns, as it may in a user's function."""
    while whole.seconds_left > -_GRACE:
        with suppress(subprocess.TimeoutExpired):
            job.wait(0.05)
        if watch:
            for record in folder.news():
                watch(record)
        if job.returncode is not None:
            return True
    return False


@contextmanager
def _started(folder: Folder, ranks: int) -> Iterator[subprocess.Popen]:
    mpiexec = find_mpiexec()
    worker = [sys.executable, "-P", "-m", "pyomo_dana.engine.mpi.worker", str(folder.path)]
    with folder.log.open("wb") as log:
        # With the job in its own session, Ctrl-C reaches only this process. Rank 0 quits when its
        # standard input closes, which ends the job if the caller is killed.
        job = subprocess.Popen(
            [mpiexec, "-n", str(ranks), *worker],
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            env=environment_for(mpiexec),
            start_new_session=True,
        )
    try:
        yield job
    finally:
        _stop(job, folder)


def _stop(job: subprocess.Popen, folder: Folder) -> None:
    job.terminate()
    try:
        job.wait(_GRACE / 2)
    except subprocess.TimeoutExpired:  # a rank ignores signals, or is suspended
        for process in folder.processes():
            with suppress(OSError):
                os.kill(process, getattr(signal, "SIGKILL", signal.SIGTERM))
        job.kill()
        job.wait()
    assert job.stdin is not None
    job.stdin.close()


def _out_of_time(whole: Whole) -> MethodRun:
    reason = f"reached time_limit={whole.options.time_limit:g} s"
    return MethodRun(None, Status.TIME_LIMIT, reason, (), 0, 0, 0)
