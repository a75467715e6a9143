"""The link weights of a fleet's graph, for the agent that leads it."""

from __future__ import annotations

from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from pyomo_dana.comm.graph import Graph
from pyomo_dana.errors import InputError
from pyomo_dana.field.files import log
from pyomo_dana.linalg.arrays import Array, Index
from pyomo_dana.options import Options
from pyomo_dana.weights.design import design_for
from pyomo_dana.weights.memory import MOST_GRAPHS, PLAIN_RULES

_TRIAL = np.array([[0, 1], [1, 2], [2, 3]])  # a small graph on which to try the SDP backend


class Designer:
    """Keeps designs by graph. An SDP may outlast a step, so it runs in a thread."""

    def __init__(self, options: Options, curvature: tuple[float, float] | None) -> None:
        """``curvature`` has the bounds of this agent's cost, if the method's weights need them."""
        self._options, self._uses_curvature = options, curvature is not None
        self.curvature = curvature or (0.0, 0.0)
        self.is_needed = options.q != "exact"  # sums along a tree need no weights
        self._is_slow = options.weights not in PLAIN_RULES
        self._designs: dict[int, Future[Array]] = {}
        self._awaited: Future[Array] | None = None
        self._thread = ThreadPoolExecutor(1)
        if self._is_slow:  # this refuses a missing backend now, and pays for the imports
            self._designed(_TRIAL, np.ones((len(_TRIAL) + 1, 2)), options)

    @property
    def has_news(self) -> bool:
        """Whether the design that Metropolis weights have stood in for is ready."""
        return self._awaited is not None and self._awaited.done()

    def stand_down(self) -> None:
        """Stop waiting for a design, as the graph or its leader may have changed."""
        self._awaited = None

    def design(self, graph: int, pairs: Index, curvature: Array) -> Array:
        """Return λ2, λn, ε and the weight of each of ``pairs``. ``graph`` is their digest."""
        if graph not in self._designs:
            if len(self._designs) >= MOST_GRAPHS:
                self._designs.pop(next(iter(self._designs))).cancel()
            self._designs[graph] = self._thread.submit(
                self._designed, pairs, curvature, self._options
            )
        future = self._designs[graph]
        if self._is_slow and not future.done():
            self._awaited = future
        else:
            try:
                return future.result()
            except InputError as error:
                log.warning("Metropolis weights are used, as the design failed: %s", error)
        quick = replace(self._options, weights="metropolis", sdp_solver=None)
        return self._designed(pairs, curvature, quick)

    def close(self) -> None:
        """Drop the designs that have not begun."""
        self._thread.shutdown(wait=False, cancel_futures=True)

    def _designed(self, pairs: Index, curvature: Array, options: Options) -> Array:
        bounds = (curvature[:, 0], curvature[:, 1]) if self._uses_curvature else None
        design = design_for(Graph.from_pairs(len(curvature), pairs), options, bounds)
        weights = -design.laplacian.toarray()[tuple(pairs.T)]
        return np.append([design.low, design.high, design.epsilon or 0.0], weights)
