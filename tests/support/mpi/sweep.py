"""One of several independent tasks, which use no MPI. The first fails with its file still open."""

import atexit
import os
import sys
import time
from pathlib import Path

import pyomo_dana as dana

if __name__ == "__main__":
    folder, task = Path(sys.argv[1]), os.environ.get("PMI_RANK", "0")
    atexit.register(print, "at exit")
    results = (folder / task).open("w")
    results.write(dana.solve(dana.DispatchProblem.quadratic(c2=[1, 2], demand=3)).status)
    if task == "0":
        raise KeyError("a fault in the script")
    while not ((folder / "0").exists() and (folder / "0").read_text()):
        time.sleep(0.02)
    time.sleep(0.3)  # long enough for a launcher to end this task, if it meant to
