"""The dispatch problem: minimise separable costs, within limits, subject to balances."""

from collections.abc import Callable, Sequence, Sized
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from pyomo_dana.errors import InputError
from pyomo_dana.linalg.arrays import Array, Index, Labels, Mask, numbers, same_length, widths
from pyomo_dana.linalg.csr import with_entries
from pyomo_dana.problem.costs import Costs, Function, Smooth, sample_points, sampled_curvature
from pyomo_dana.problem.terms import Terms

# Maps an index to a name. Names are built only when a message needs one, as building all is slow.
Namer = Callable[[int], str]


def _state(holder: Any, count: int) -> dict[str, Any]:
    """Return the fields to pickle, with a tuple of names in place of a closure over a model."""
    state = {field.name: getattr(holder, field.name) for field in fields(holder)}
    if holder.namer:
        state["namer"] = tuple(map(holder.namer, range(count))).__getitem__
    return state


@dataclass(frozen=True, eq=False)
class Rows:
    """The constraints `lower <= matrix @ x + terms(x) <= upper`."""

    matrix: sparse.csr_array
    lower: Array
    upper: Array
    namer: Namer | None = None
    terms: Terms | None = None

    def __post_init__(self) -> None:
        if self.terms is not None:
            object.__setattr__(self, "matrix", self.terms.with_stored_zeros(self.matrix))

    def __len__(self) -> int:
        return len(self.lower)

    def __getstate__(self) -> dict[str, Any]:
        return _state(self, len(self))

    @classmethod
    def total(cls, size: int, demand: float) -> "Rows":
        """Return the single constraint Σx = demand."""
        columns = np.arange(size, dtype=np.int32)
        ends = np.array([0, size], dtype=np.int32)
        matrix = sparse.csr_array((np.ones(size), columns, ends), shape=(1, size))
        return cls(matrix, np.array([demand]), np.array([demand]))

    def name(self, row: int) -> str:
        return self.namer(row) if self.namer else f"row {row}"

    def activity(self, x: Array) -> Array:
        """Return the value of each row at `x`."""
        linear = self.matrix @ x
        return linear if self.terms is None else linear + self._by_row(self.terms.values(x))

    def flow(self, x: Array) -> Array:
        """Return the sum of the absolute values of each row's terms at `x`."""
        linear = self.magnitudes @ abs(x)
        return linear if self.terms is None else linear + self._by_row(abs(self.terms.values(x)))

    def _by_row(self, values: Array) -> Array:
        assert self.terms is not None
        return Labels(self.terms.row, len(self)).sum(values)

    @cached_property
    def magnitudes(self) -> sparse.csr_array:
        self.matrix.sum_duplicates()
        return with_entries(self.matrix, abs(self.matrix.data))

    @cached_property
    def pattern(self) -> sparse.csr_array:
        return with_entries(self.matrix, np.ones(self.matrix.nnz))

    @cached_property
    def row_of_entry(self) -> Index:
        return np.repeat(np.arange(len(self)), widths(self.matrix.indptr))


@dataclass(frozen=True, eq=False)
class DispatchProblem:
    """Minimise Σ fⱼ(xⱼ) within limits, subject to balances and to agents' own rows.

    Build one with `quadratic` or `smooth`. The fields themselves are internal.
    """

    costs: Costs
    lower: Array
    upper: Array
    balances: Rows  # rows that couple agents, each with a price
    local: Rows | None = None  # rows within one agent
    agent: Index | None = None  # the owner of each variable; by default one agent each
    namer: Namer | None = None

    def __post_init__(self) -> None:
        costs, lower, upper = self.costs, self.lower, self.upper
        for name, values in (("quadratic", costs.c2), ("linear", costs.c1)):
            self._require(
                np.isfinite(values),
                f"has a {name} cost coefficient of {{}}. Give a finite number.",
                values,
            )
        if not np.isfinite(costs.constant):
            raise InputError(f"The constant cost is {costs.constant}. Give a finite number.")
        self._require(
            lower < np.inf, "has a lower limit of {}. Give a number, or -inf for none.", lower
        )
        self._require(
            upper > -np.inf, "has an upper limit of {}. Give a number, or inf for none.", upper
        )
        self._require(
            lower <= upper,
            "has its lower limit {} above its upper limit {}. Swap or correct them.",
            lower,
            upper,
        )
        self._require(
            (costs.c2 >= 0) | (lower == upper) | costs.is_smooth,
            "has a concave cost (quadratic coefficient {}). dana needs convex costs: "
            "correct the sign, or use a global solver.",
            costs.c2,
        )

    def __getstate__(self) -> dict[str, Any]:
        return _state(self, self.size)

    @classmethod
    def quadratic(
        cls,
        *,
        c2: ArrayLike = 0.0,
        c1: ArrayLike = 0.0,
        c0: ArrayLike = 0.0,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        demand: float,
        names: Sequence[str] | None = None,
    ) -> "DispatchProblem":
        """Describe units that each cost ``c2·x² + c1·x + c0``, and the demand that they serve.

        Parameters
        ----------
        c2, c1, c0 : array_like, default 0
            The cost coefficients, with one value per unit or one for all. ``c2`` is at least 0.
        lower, upper : array_like, optional
            The limits on each output. None or ±inf is no limit, which is the default.
        demand : float
            The total that the outputs must add up to.
        names : sequence of str, optional
            The units' names, for graphs and messages.

        Returns
        -------
        DispatchProblem
            The problem, for `solve`.

        Examples
        --------
        >>> import pyomo_dana as dana
        >>> problem = dana.DispatchProblem.quadratic(c1=[10, 30], lower=0, upper=60, demand=100)
        >>> dana.solve(problem).x.tolist()
        [60.0, 40.0]
        """
        square, linear, constant, low, high = same_length(
            c2=numbers("c2", c2),
            c1=numbers("c1", c1),
            c0=numbers("c0", c0),
            lower=numbers("lower", lower, -np.inf),
            upper=numbers("upper", upper, np.inf),
        )
        finite = np.isfinite(constant)
        costs = Costs(square, linear, float(constant.sum()) if finite.all() else 0.0)
        problem = cls._one_balance(costs, low, high, demand, names)
        problem._require(finite, "has a constant cost of {}. Give a finite number.", constant)
        return problem

    @classmethod
    def smooth(
        cls,
        *,
        value: Function,
        slope: Function,
        curvature: Function,
        lower: ArrayLike,
        upper: ArrayLike,
        demand: float,
        curvature_bounds: tuple[ArrayLike, ArrayLike] | None = None,
        names: Sequence[str] | None = None,
    ) -> "DispatchProblem":
        """Describe units with smooth convex costs, and the demand that they serve.

        Parameters
        ----------
        value, slope, curvature : callable
            The cost and its first two derivatives. Each maps the array of all outputs to an array
            with one value per unit. Their consistency and convexity are checked on samples.
        lower, upper : array_like
            The limits on each output. One of them must be a list, which gives the number of units.
        demand : float
            The total that the outputs must add up to.
        curvature_bounds : pair of array_like, optional
            The paper's bounds δ and Δ on the second derivatives. By default they are sampled.
        names : sequence of str, optional
            The units' names, for graphs and messages.

        Returns
        -------
        DispatchProblem
            The problem, for `solve`.
        """
        given = {
            "lower": numbers("lower", lower, -np.inf),
            "upper": numbers("upper", upper, np.inf),
        }
        if curvature_bounds is not None:
            given["least_curvature"] = numbers("curvature_bounds", curvature_bounds[0])
            given["greatest_curvature"] = numbers("curvature_bounds", curvature_bounds[1])
        low, high, *known = same_length(**given)
        term = Smooth(np.arange(len(low)), value, slope, curvature)
        zero = np.zeros(len(low))
        costs = Costs(zero, zero, 0.0, (term,), (known[0], known[1]) if known else None)
        problem = cls._one_balance(costs, low, high, demand, names)
        problem._check_functions(term)
        return problem

    @property
    def size(self) -> int:
        """The number of variables."""
        return len(self.lower)

    @cached_property
    def agents(self) -> int:
        return self.size if self.agent is None else int(self.agent.max(initial=-1)) + 1

    def name(self, variable: int) -> str:
        return self.namer(variable) if self.namer else f"unit {variable}"

    def agent_name(self, agent: int) -> str:
        """Return an agent's name, which is that of its first variable."""
        if self.agent is None:
            return self.name(agent)
        owned = np.flatnonzero(self.agent == agent)
        return self.name(int(owned[0])) if len(owned) else f"relay {agent}"

    @cached_property
    def rows(self) -> Rows:
        """The balances, then the local rows."""
        first, second = self.balances, self.local
        if second is None:
            return first
        terms = first.terms
        if second.terms is not None:
            later = replace(second.terms, row=second.terms.row + len(first))
            terms = later if terms is None else terms.followed_by(later)
        return Rows(
            sparse.vstack([first.matrix, second.matrix], format="csr"),
            np.append(first.lower, second.lower),
            np.append(first.upper, second.upper),
            lambda row: first.name(row) if row < len(first) else second.name(row - len(first)),
            terms,
        )

    @classmethod
    def _one_balance(
        cls, costs: Costs, lower: Array, upper: Array, demand: float, names: Sequence[str] | None
    ) -> "DispatchProblem":
        total = numbers("demand", demand)
        if total.size != 1 or not np.isfinite(total).all():
            raise InputError(f"The demand is {demand}. Give one finite number.")
        if names is not None and not isinstance(names, Sized):
            raise InputError(f"names={names!r} is not valid. Give a list, one name per unit.")
        if names is not None and len(names) != len(lower):
            raise InputError(f"There are {len(names)} names for {len(lower)} units. Give one each.")
        namer = None if names is None else tuple(map(str, names)).__getitem__
        return cls(costs, lower, upper, Rows.total(len(lower), total.item()), namer=namer)

    def _check_functions(self, term: Smooth) -> None:
        """Check the shape, consistency and convexity of the user's functions at sample points."""
        x = sample_points(self.lower, self.upper, 0.47)
        step = 1e-4 * (sample_points(self.lower, self.upper, 0.53) - x)
        functions = {"value": term.value, "slope": term.slope, "curvature": term.curvature}
        for name, function in functions.items():
            try:
                result = np.asarray(function(x.copy()), dtype=float)
            except TypeError as error:
                raise InputError(
                    f"{name}(x) must take a whole array, as NumPy's functions do: {error}."
                ) from error
            if result.shape != x.shape:
                raise InputError(
                    f"{name}(x) has shape {result.shape} for {len(x)} units. It must return one "
                    "number per unit; the length of lower or upper tells how many there are."
                )
            self._require(
                np.isfinite(result),
                f"has a {name} of {{}} at {{}}. Keep its limits within the cost's domain.",
                result,
                x,
            )
        for name, of in (("slope", "value"), ("curvature", "slope")):
            function, derivative = functions[of], functions[name](x)
            rise = function(x + step) - function(x - step)
            noise = 1e-3 * abs(rise) + 1e-9 * abs(function(x)) + 1e-12
            self._require(
                abs(rise - 2 * step * derivative) <= noise,
                f"has a {name} of {{}} at {{}}, which is not the derivative of its {of}. "
                "Correct one of the two functions.",
                derivative,
                x,
            )
        low, high = sampled_curvature(self.costs, self.lower, self.upper)
        self._require(
            (low >= -1e-12 * np.minimum(abs(high), 1)) | (self.lower == self.upper),
            "has a cost that is not convex: its curvature falls to {}. dana needs convex "
            "costs: narrow its limits, or use a global solver.",
            low,
        )

    def _require(self, holds: Mask, complaint: str, *values: Array) -> None:
        if not holds.all():
            j = int(np.argmin(holds))
            said = complaint.format(*(f"{column[j]:.10g}" for column in values))
            raise InputError(f"{self.name(j)} {said}")
