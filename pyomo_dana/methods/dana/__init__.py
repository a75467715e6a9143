"""The default method: a primal-dual barrier whose Newton steps come from sweeps."""

from collections.abc import Iterator

from pyomo_dana.comm.base import Network
from pyomo_dana.errors import InputError
from pyomo_dana.methods.base import Iterate, Method
from pyomo_dana.methods.dana.mixing import Mixer
from pyomo_dana.methods.dana.scalar.loop import run_scalar
from pyomo_dana.methods.dana.vector.loop import run_vectors
from pyomo_dana.options import Options
from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.dispatch import DispatchProblem


def run(
    agents: Agents, network: Network, options: Options, start: Iterate | None
) -> Iterator[Iterate]:
    mixer = Mixer(network, options.q)
    if agents.rows is None:
        return run_scalar(agents, mixer, options.tol, start)
    return run_vectors(agents, mixer, options.tol, start)


def check(problem: DispatchProblem, options: Options) -> None:
    if options.step != "auto":
        raise InputError("The method dana has no step size. Leave step out.")


METHOD = Method(run, check, max_iter=300)
