"""What the engine expects of a method."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from importlib import import_module

from pyomo_dana.comm.base import Network
from pyomo_dana.linalg.arrays import Array
from pyomo_dana.options import Options
from pyomo_dana.problem.agents import Agents
from pyomo_dana.problem.dispatch import DispatchProblem


@dataclass(frozen=True, eq=False, slots=True)
class Iterate:
    x: Array  # the variables in this process
    prices: Array  # one row a group: the price of its one balance
    duals: Array | None = None  # in their place with vector agents: one for each held row
    phase: str = ""  # a word for the log
    state: object = None  # the method's own variables, kept with the option `trace`
    # In a warm start: each node's share of the mismatch, where the nodes still hold theirs.
    shares: Array | None = None


@dataclass(frozen=True)
class Method:
    # Yields the start, then each iterate, and returns when its own stopping test passes, or
    # when it can go no further. The last iterate goes to the certificate.
    run: Callable[[Agents, Network, Options, Iterate | None], Iterator[Iterate]]
    # Raises InputError, before the run, where a problem or an option breaks its assumptions.
    check: Callable[[DispatchProblem, Options], None]
    max_iter: int
    # Whether its weights are designed for the costs' curvature.
    needs_curvature: bool = False
    # Says why its last iterate may have failed the certificate, in the user's terms, or "".
    excuse: Callable[[DispatchProblem, Array], str] | None = None


def method_named(name: str) -> Method:
    return import_module(f"pyomo_dana.methods.{name.replace('-', '_')}").METHOD
