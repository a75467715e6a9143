"""The iteration log that `tee` prints."""

import sys
from collections.abc import Sequence
from typing import TextIO

from pyomo_dana import __version__
from pyomo_dana.comm.base import Setup
from pyomo_dana.comm.local import Topology
from pyomo_dana.options import Options
from pyomo_dana.problem.dispatch import DispatchProblem
from pyomo_dana.problem.solution import Record, Solution


class Log:
    """Writes the header, the iterations and the result of a solve to some streams."""

    def __init__(self, streams: Sequence[TextIO] = ()) -> None:
        self.streams = streams or [sys.stdout]

    def begin(self, problem: DispatchProblem, options: Options, topology: Topology) -> None:
        balances = len(problem.balances)
        sizes = problem.agents, problem.size, balances, len(problem.rows) - balances
        self.heading(options, sizes, topology.setup, topology.weights)

    def heading(self, options: Options, sizes: Sequence[int], setup: Setup, weights: str) -> None:
        """Print the method, the network, and the `sizes` in the order of their names."""
        self.write(
            f"pyomo_dana {__version__}, method {options.method}\n"
            + "agents {}, variables {}, balances {}, local rows {}\n".format(*sizes)
            + f"links {setup.links}, diameter {setup.diameter}, weights {weights}\n\n"
            f"{'iter':>7} {'rounds':>9} {'cost':>17} {'imbalance':>10}  phase"
        )

    def record(self, record: Record) -> None:
        """Print one iteration. After the 50th, print only 60, 70, ..., 100, 200 and so on."""
        k = record.iteration
        if k <= 50 or k % 10 ** (len(str(k)) - 1) == 0:
            figures = f"{k:7d} {record.rounds:9d} {record.cost:17.9e} {record.imbalance:10.2e}"
            self.write(f"{figures}  {record.phase}".rstrip())

    def end(self, solution: Solution) -> None:
        said = solution.message.removeprefix(f"{solution.status}: ")
        self.write(
            f"\n{solution.status}: {said}\n"
            f"iterations {solution.iterations}, rounds {solution.rounds}, "
            f"messages {solution.messages}, numbers {solution.numbers}, {solution.seconds:.3g} s"
        )

    def write(self, text: str) -> None:
        for stream in self.streams:
            print(text, file=stream, flush=True)  # does nothing under pythonw
