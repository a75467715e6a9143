"""Starts the programs of this folder, and follows the processes that they start."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

from pyomo_dana.engine.mpi.mpiexec import environment_for, find_mpiexec

PROMPT = 10  # seconds within which a failure must end a job


@contextmanager
def started(program, *arguments, ranks=None):
    """Run a module of this folder, by itself or under mpiexec."""
    command = [sys.executable, "-m", f"tests.support.mpi.{program}", *map(str, arguments)]
    process = subprocess.Popen(
        [find_mpiexec(), "-n", str(ranks), *command] if ranks else command,
        cwd=Path(__file__).parents[3],
        env=environment_for(find_mpiexec()) | dict(os.environ),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    with process:
        try:
            yield process
        finally:
            process.terminate()


def is_mpich():
    return b"HYDRA" in subprocess.run([find_mpiexec(), "--version"], capture_output=True).stdout


def output_of(program, *arguments, ranks):
    with started(program, *arguments, ranks=ranks) as process:
        output = process.communicate(timeout=600)[0]
    assert process.returncode == 0, output
    return output


def until(holds, seconds):
    deadline = time.monotonic() + seconds
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def troubled_ranks(folder):
    """The process ids of ranks 0 and 1 of `problems.troubled`, once both are running."""
    until(lambda: len(list(folder.glob("*.rank"))) == 2, 120)
    return [int(file.stem.split("-")[1]) for file in sorted(folder.glob("*.rank"))]


def shared_memory(process):
    maps = Path(f"/proc/{process}/maps")
    return [word for word in maps.read_text().split() if "/shm/" in word] if maps.exists() else []


def all_gone(processes):
    """An orphan that has ended stays listed, as a zombie, until the system collects it."""
    for process in processes:
        stat = Path(f"/proc/{process}/stat")
        try:
            os.kill(process, 0)
            if not Path("/proc").exists() or stat.read_text().rpartition(") ")[2][0] != "Z":
                return False
        except (ProcessLookupError, FileNotFoundError):
            pass
    return True
