"""A user's script, one of whose two ranks gets into trouble."""

import os
import signal
import sys

import pyomo_dana as dana
from tests.distributed.problems import smooth, troubled

if __name__ == "__main__":
    folder, trouble = sys.argv[1:]
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    if trouble in ("before", "between"):
        dana.solve(smooth(6), "ring", ranks=2 if trouble == "between" else None)
        if os.environ["PMI_RANK"] == "1":
            raise KeyError("a fault in the script")
    solution = dana.solve(troubled(folder, trouble), "ring", ranks=2)
    print(solution.status, solution.message)
