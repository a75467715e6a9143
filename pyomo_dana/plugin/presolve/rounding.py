"""How far a row may miss before that proves the model infeasible.

Users' data carry rounding, and a fixed value may be an earlier answer, which met its rows only to
the tolerance. What is forgiven here still has to pass the final check.
"""

from dataclasses import replace

import numpy as np

from pyomo_dana.linalg.arrays import Array
from pyomo_dana.plugin.form import Form
from pyomo_dana.plugin.presolve.limits import SLACK, Reduction, no_undo
from pyomo_dana.problem.tolerances import FLOOR_SHARE

# Zero has no scale, so near it a variable may be off by this share of `tol`, in its own units.
_AT_ZERO = 0.1


def with_leeway(form: Form, tol: float) -> Form:
    _, column, a = form.entries
    tol, end = max(tol, SLACK), _sizes(form.low, form.high)
    leeway = form.leeway + SLACK * end + leeway_at_zero(form, tol)
    is_given = (form.lower == form.upper)[column]
    if is_given.any():
        value = np.where(is_given, abs(form.lower[column]), 0.0)
        given = form.by_row.sum(abs(a) * value)
        floor = FLOOR_SHARE * value.max() * form.by_row.max(abs(a) * is_given, 0.0)
        # An end far above the fixed terms is a level that they move, and not their scale.
        leeway += tol * (given + np.minimum(end, given / FLOOR_SHARE) + floor)
    return replace(form, leeway=leeway)


def leeway_at_zero(form: Form, tol: float) -> Array:
    """A model whose limits are all below 1 is in smaller units."""
    data = abs(np.concatenate([form.low, form.high, form.lower, form.upper]))
    unit = min(data.max(initial=0, where=np.isfinite(data)), 1.0) or 1.0
    return _AT_ZERO * tol * unit * form.by_row.max(abs(form.entries[2]), 0.0)


def near_misses(form: Form) -> Reduction:
    """Where limits leave a row short by no more than its leeway, its ends move to meet them."""
    least, most = form.reach
    over, short = least - form.high, form.low - most
    miss = np.fmax(over, short)
    near = (miss > 0) & form.linear_row
    if not near.any():
        return None
    _, column, a = form.entries
    near &= miss <= form.leeway + form.by_row.sum(abs(a) * form.play[column])
    if not near.any():
        return None
    met = np.where(over > 0, least, most)
    is_equal = form.low == form.high
    low = np.where(near & (is_equal | (form.low > met)), met, form.low)
    high = np.where(near & (is_equal | (form.high < met)), met, form.high)
    return replace(form, low=low, high=high), no_undo


def _sizes(low: Array, high: Array) -> Array:
    """The smaller of two ends that are finite: the other may only stand for "none"."""
    size = np.minimum(abs(low), abs(high))
    return np.where(np.isfinite(size), size, 0.0)
