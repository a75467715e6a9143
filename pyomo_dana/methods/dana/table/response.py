"""How each unit's output answers a change in its prices, which the unit works out alone."""

import numpy as np

from pyomo_dana.linalg.arrays import Array
from pyomo_dana.linalg.chains import Chains
from pyomo_dana.methods.dana.table.layout import Layout, add_differences, differences

# The inverse Hessian of an output that is fixed in some period. It keeps the Hessian finite.
FIXED = 1e-100


class Response:
    """The inverse Hessian of the outputs: diagonal, or tridiagonal's inverse under ramp limits."""

    def __init__(self, layout: Layout, inverse_hessian: Array) -> None:
        self.layout = layout
        self._segments, ramps, self.of_rows = layout.split(inverse_hessian)
        self.diagonal, self.ramped = layout.problem.outputs(self._segments), len(ramps)
        self._hessian, self._link = 1 / (self.diagonal[: self.ramped] + FIXED), 1 / ramps
        self.chains = Chains(self._hessian, self._link) if self.ramped else None

    def to(self, price: Array) -> Array:
        """Return the change in the outputs that a change in their prices causes."""
        change = self.diagonal * price
        if self.chains:
            change[: self.ramped] = self.chains.solve(price[: self.ramped])
        return change

    def at_fixed_prices(self, gradient: Array, ramp_mismatch: Array) -> Array:
        """Return the Newton step of the outputs if the rows' duals do not change."""
        segments, ramps, _ = self.layout.split(gradient)
        change = -self.layout.problem.outputs(self._segments * segments)
        if self.chains:
            force = self._hessian * change[: self.ramped]
            add_differences(force, self._link * ramp_mismatch - ramps)
            change[: self.ramped] = self.chains.solve(force)
        return change

    def completed(
        self, gradient: Array, ramp_mismatch: Array, change: Array, dual_change: Array
    ) -> tuple[Array, Array]:
        """Return the steps of all variables and of the ramps' duals, given those of the outputs."""
        layout, step = self.layout, np.empty(gradient.shape)
        segments, ramps, rows = layout.split(step)
        on_segments, on_ramps, on_rows = layout.split(gradient)
        if len(segments) == len(change):
            segments[:] = change
        else:  # all segments of an output see one price, which is the one that gives its step
            price = change + layout.problem.outputs(self._segments * on_segments)
            price /= self.diagonal + FIXED
            np.multiply(self._segments, layout.by_segment(price) - on_segments, out=segments)
        segments *= self._segments > 0
        ramps[:] = differences(change, self.ramped) - ramp_mismatch
        rows[:] = -self.of_rows * (dual_change + on_rows)
        return step, -self._link * ramps - on_ramps
