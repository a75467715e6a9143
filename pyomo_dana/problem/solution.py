"""What a solve returns."""

from dataclasses import dataclass, field
from enum import StrEnum

from pyomo_dana.linalg.arrays import Array
from pyomo_dana.problem.dispatch import DispatchProblem


class Status(StrEnum):
    OPTIMAL = "optimal"
    LOCALLY_OPTIMAL = "locally_optimal"  # stationary, under a nonlinear equality
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    INACCURATE = "inaccurate"  # the method stopped, at a point that fails the certificate
    NETWORK_FAILURE = "network_failure"


@dataclass(frozen=True, eq=False, slots=True)
class Record:
    """An observer's view of one iteration."""

    iteration: int
    rounds: int
    cost: float
    imbalance: float  # the largest |demand - supply| of any balance
    phase: str = ""
    x: Array | None = None  # with the option `trace`
    state: object = None  # with the option `trace`: the method's own variables


@dataclass(frozen=True, eq=False)
class Solution:
    """A dispatch and what it took. Where there is none, the numbers are NaN."""

    status: Status
    message: str
    x: Array
    prices: Array  # one a balance: ∂cost/∂demand
    cost: float
    gap: float  # the relative duality gap
    bound: float  # no dispatch costs less
    iterations: int
    rounds: int
    messages: int  # one for each link, direction and round
    numbers: int  # floating-point numbers in all those messages
    method: str
    weights: str
    seconds: float
    history: tuple[Record, ...] = field(repr=False)
    problem: DispatchProblem = field(repr=False)
    local_duals: Array = field(repr=False)
    # "sweep", "exact" or a number; as it was given if no step was taken.
    q: int | str = field(default="auto", kw_only=True)

    @property
    def price(self) -> float | Array:
        """The price where there is one balance, else the array `prices`."""
        return float(self.prices[0]) if len(self.prices) == 1 else self.prices
