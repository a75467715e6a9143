"""The tolerances by which a row may be violated before presolve declares the model infeasible.

Users' data carry rounding errors, and a fixed value may come from an earlier solution, which met
its rows only to the tolerance. A violation that is accepted here must still pass the final check.
"""

from dataclasses import replace

import numpy as np

from pyomo_dana.linalg.arrays import Array
from pyomo_dana.plugin.form import Form
from pyomo_dana.plugin.presolve.limits import SLACK, Reduction, no_undo
from pyomo_dana.problem.tolerances import FLOOR_SHARE

# Zero has no scale, so near it a variable may be off by this share of `tol`, in its own units.
_AT_ZERO = 0.1


def with_row_tolerances(form: Form, tol: float) -> Form:
    """Return the form with `row_tol` widened for the rows' bounds and their fixed variables."""
    _, column, a = form.entries
    tol, end = max(tol, SLACK), _sizes(form.low, form.high)
    row_tol = form.row_tol + SLACK * end + tolerance_at_zero(form, tol)
    is_given = (form.lower == form.upper)[column]
    if is_given.any():
        value = np.where(is_given, abs(form.lower[column]), 0.0)
        given = form.by_row.sum(abs(a) * value)
        floor = FLOOR_SHARE * value.max() * form.by_row.max(abs(a) * is_given, 0.0)
        # A bound far larger than the fixed terms does not set the scale of their error.
        row_tol += tol * (given + np.minimum(end, given / FLOOR_SHARE) + floor)
    return replace(form, row_tol=row_tol)


def tolerance_at_zero(form: Form, tol: float) -> Array:
    """Return each row's absolute tolerance, scaled down if all the model's bounds are below 1."""
    data = abs(np.concatenate([form.low, form.high, form.lower, form.upper]))
    unit = min(data.max(initial=0, where=np.isfinite(data)), 1.0) or 1.0
    return _AT_ZERO * tol * unit * form.by_row.max(abs(form.entries[2]), 0.0)


def near_misses(form: Form) -> Reduction:
    """Move a row's bounds to its nearest attainable activity, if that is within tolerance."""
    least, most = form.reach
    over, short = least - form.high, form.low - most
    miss = np.fmax(over, short)
    near = (miss > 0) & form.linear_row
    if not near.any():
        return None
    _, column, a = form.entries
    near &= miss <= form.row_tol + form.by_row.sum(abs(a) * form.bound_tol[column])
    if not near.any():
        return None
    met = np.where(over > 0, least, most)
    is_equal = form.low == form.high
    low = np.where(near & (is_equal | (form.low > met)), met, form.low)
    high = np.where(near & (is_equal | (form.high < met)), met, form.high)
    return replace(form, low=low, high=high), no_undo


def _sizes(low: Array, high: Array) -> Array:
    """Return the smaller magnitude of two bounds, or 0 if infinite. The larger may mean "none"."""
    size = np.minimum(abs(low), abs(high))
    return np.where(np.isfinite(size), size, 0.0)
