"""A user's script, one of whose two ranks gets into trouble."""

import signal
import sys
from importlib import import_module

import pyomo_dana as dana
from tests.support.mpi.problems import own_rank, smooth, troubled

if __name__ == "__main__":
    folder, trouble = sys.argv[1:]
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    if trouble == "before":
        import_module("mpi4py.MPI")
    if trouble in ("before", "between"):
        dana.solve(smooth(6), "ring", ranks=2 if trouble == "between" else None)
        if own_rank() == "1":
            raise KeyError("a fault in the script")
    problem = smooth(6) if trouble == "none" else troubled(folder, trouble)
    solution = dana.solve(problem, "ring", ranks=2)
    print(solution.status, solution.message)
