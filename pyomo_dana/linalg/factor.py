"""LDLᵀ factorisations of sparse quasi-definite matrices, and the choice between them.

QDLDL works column by column in minimum degree order, and is the faster for a sparse factor. feral
is supernodal and can order by nested dissection, which a network over many periods needs.
"""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, NamedTuple, TypeVar

import numpy as np
import qdldl
from scipy import sparse

from pyomo_dana.errors import InputError
from pyomo_dana.linalg.arrays import Array

# An entry takes 16 bytes. Ten years of hourly periods, or 78,000 buses, need under 5% of this.
MOST_ENTRIES = 200_000_000
# A matrix with fewer entries than this factorises quickly in any case, so it is not analysed.
SMALL = 20_000
# The work of a factorisation is the sum of its squared column counts. feral does that work about
# four times as fast as QDLDL, but its overhead per row equals this much of QDLDL's work.
SUPERNODAL_WORK_PER_ROW = 3000
# Nested dissection takes long to compute. It pays above this much work per entry of the matrix.
DISSECTION_WORK_PER_ENTRY = 1000
# Nested dissection is counted in advance unless minimum degree is this far within the size limit.
SAFE_MARGIN = 10
POLL_SECONDS = 0.05  # how often the deadline and Ctrl-C are checked during a long call

T = TypeVar("T")


class TooLarge(InputError):
    """A factor would be too large. A caller that knows the model adds the remedy."""


class Factor(ABC):
    """The factor of a symmetric matrix with a fixed pattern, given by its upper triangle."""

    @abstractmethod
    def update(self, upper: sparse.csc_matrix) -> None:
        """Factorise new values. A zero pivot raises no error, so the caller checks its residual."""

    @abstractmethod
    def solve(self, rhs: Array) -> Array:
        """Solve with the last factor."""


class Simplicial(Factor):
    """QDLDL's factor."""

    def __init__(self) -> None:
        self._solver: Any = None

    def update(self, upper: sparse.csc_matrix) -> None:
        try:
            if self._solver is None:
                self._solver = qdldl.Solver(upper, upper=True)
            else:
                self._solver.update(upper, upper=True)
        except RuntimeError:  # only the first factorisation reports a zero pivot
            pass

    def solve(self, rhs: Array) -> Array:
        return np.zeros(len(rhs)) if self._solver is None else self._solver.solve(rhs)


class Supernodal(Factor):
    """feral's factor, of the matrix scaled to a unit diagonal.

    A factorisation may take long, and cannot be stopped. So it runs in a thread, while the caller
    checks the deadline and Ctrl-C. Python waits for that thread at exit; a daemon thread that
    returns while the interpreter shuts down would abort the process.
    """

    def __init__(
        self, upper: sparse.csc_matrix, ordering: str, check_clock: Callable[[], None]
    ) -> None:
        self._check_clock, self._is_usable = check_clock, False
        self._column = np.repeat(np.arange(upper.shape[0]), np.diff(upper.indptr))
        self._thread = ThreadPoolExecutor(1)
        self._call(_create_solver, upper, ordering)

    def update(self, upper: sparse.csc_matrix) -> None:
        diagonal = abs(upper.diagonal())
        self._scale = np.where(diagonal > 0, diagonal, 1.0) ** -0.5
        values = upper.data * self._scale[upper.indices] * self._scale[self._column]
        self._is_usable = bool(np.isfinite(values).all()) and self._call(_factorise, values)

    def solve(self, rhs: Array) -> Array:
        if not self._is_usable:
            return np.zeros(len(rhs))
        return self._scale * self._call(lambda: _feral.solver.solve(self._scale * rhs))

    def _call(self, function: Callable[..., T], *arguments: Any) -> T:
        result = self._thread.submit(function, *arguments)
        while not wait([result], POLL_SECONDS).done:
            self._check_clock()
        return result.result()


# A feral solver must be created, used and destroyed in one thread, so each thread holds its own.
_feral = threading.local()


def _create_solver(upper: sparse.csc_matrix, ordering: str) -> None:
    import feral

    _feral.matrix, _feral.order = _lower_triangle(upper)
    _feral.solver = feral.Solver(
        parallel=False, ordering=ordering, scaling="none", pivot_threshold=0.0
    )


def _factorise(values: Array) -> bool:
    _feral.matrix.set_values(values[_feral.order])
    _feral.solver.factor(_feral.matrix)
    return _feral.solver.factor_nnz is not None


class Fill(NamedTuple):
    """The predicted size of a factor, and the work to compute it."""

    entries: int
    work: float


def predict(upper: sparse.csc_matrix, ordering: str) -> Fill:
    """Predict the factor from the pattern alone, in the order "amd" or "metis"."""
    import feral

    counts = np.array(feral.analyze(_lower_triangle(upper)[0], ordering=ordering).col_counts, float)
    return Fill(int(counts.sum()), float(counts @ counts))


def factor_for(upper: sparse.csc_matrix, check_clock: Callable[[], None]) -> Factor:
    """Choose the factorisation with the least predicted time, or raise `TooLarge`."""
    size = upper.shape[0]
    if upper.nnz < SMALL and size * (size + 1) // 2 <= MOST_ENTRIES:
        return Simplicial()
    ordering, fill = "amd", predict(upper, "amd")
    is_supernodal = fill.work > SUPERNODAL_WORK_PER_ROW * size
    if is_supernodal and fill.work > DISSECTION_WORK_PER_ENTRY * upper.nnz:
        ordering = "metis"
        if fill.entries * SAFE_MARGIN > MOST_ENTRIES:
            fill = predict(upper, ordering)
    if fill.entries > MOST_ENTRIES:
        raise TooLarge(
            f"The Newton system's factor would have about {fill.entries:,} entries, and dana takes "
            f"at most {MOST_ENTRIES:,}."
        )
    return Supernodal(upper, ordering, check_clock) if is_supernodal else Simplicial()


def _lower_triangle(upper: sparse.csc_matrix) -> tuple[Any, Array]:
    """Return feral's matrix with this pattern, and each of its entries' index in `upper`."""
    import feral

    places = np.arange(upper.nnz), upper.indices, upper.indptr
    lower = sparse.csr_array(places, shape=upper.shape).tocsc()
    indices = lower.indptr.astype(np.int64), lower.indices.astype(np.int64)
    return feral.CscMatrix(upper.shape[0], *indices, np.ones(upper.nnz)), lower.data
