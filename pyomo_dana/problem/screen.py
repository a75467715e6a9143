"""Detects and explains the infeasibility or unboundedness that the limits alone prove."""

from dataclasses import dataclass

import numpy as np

from pyomo_dana.linalg.arrays import Array, Labels
from pyomo_dana.problem.dispatch import DispatchProblem
from pyomo_dana.problem.optimality import row_scale
from pyomo_dana.problem.parts import Parts
from pyomo_dana.problem.solution import Status
from pyomo_dana.problem.tolerances import NEAR_INFINITY, ROUNDING


@dataclass(frozen=True)
class Verdict:
    """A status of infeasible or unbounded, with its explanation."""

    status: Status
    message: str


def screen(problem: DispatchProblem, parts: Parts, tol: float) -> Verdict | None:
    """Return a verdict, or None if the limits prove nothing.

    The test is complete for independent balances. With coupled rows it can miss a case.
    """
    with np.errstate(invalid="ignore"):
        verdict = _unreachable_row(problem, parts, tol)
    if verdict is None and parts.is_plain:
        return _unbounded_ray(problem, parts)
    return verdict


def _unreachable_row(problem: DispatchProblem, parts: Parts, tol: float) -> Verdict | None:
    rows = problem.rows
    a = rows.matrix.data
    if (a > 0).all():
        least, most = rows.matrix @ problem.lower, rows.matrix @ problem.upper
    else:
        row = Labels(rows.row_of_entry, len(rows))
        ends = a * problem.lower[rows.matrix.indices], a * problem.upper[rows.matrix.indices]
        least, most = row.sum(np.minimum(*ends)), row.sum(np.maximum(*ends))
    if rows.terms is not None:  # only the method's proof covers a nonlinear row
        least[rows.terms.row], most[rows.terms.row] = -np.inf, np.inf
    short, over = rows.lower - most, least - rows.upper
    if not (np.fmax(short, over) > 0).any():
        return None
    for miss, demand, limit, words in (
        (short, rows.lower, most, "above the units' total maximum"),
        (over, rows.upper, least, "below the units' total minimum"),
    ):
        for i in np.flatnonzero(miss > 0.1 * tol * abs(demand)).tolist():
            entries = slice(rows.matrix.indptr[i], rows.matrix.indptr[i + 1])
            j = rows.matrix.indices[entries]
            at_upper = (a[entries] > 0) == (miss is short)
            terms = a[entries] * np.where(at_upper, problem.upper[j], problem.lower[j])
            # A violation within the certificate's tolerance does not prove infeasibility.
            least_x = abs(np.clip(0, problem.lower, problem.upper))
            size = parts.variables.max(least_x)[parts.rows.of[i]]
            typical = abs(a[entries]).sum() / max(len(j), 1) * size
            is_balance = i < len(problem.balances)
            if miss[i] <= tol * row_scale(demand[i], abs(terms).sum(), is_balance, typical):
                continue
            if i >= len(problem.balances):
                said = f"its variables' limits leave it {miss[i]:.10g} short"
                return Verdict(Status.INFEASIBLE, f"{rows.name(i)} cannot hold: {said}")
            said = f"demand {demand[i]:.10g} is {miss[i]:.10g} {words} of {limit[i]:.10g}"
            return Verdict(Status.INFEASIBLE, f"{rows.name(i)}: {said}" if rows.namer else said)
    return None


def _unbounded_ray(problem: DispatchProblem, parts: Parts) -> Verdict | None:
    """Look for a unit that supplies without limit at a lower price than another consumes."""
    if np.isfinite(problem.lower).all() and np.isfinite(problem.upper).all():
        return None
    rows, part = problem.rows, parts.variables
    rise, fall = _far_slope(problem, problem.upper, 1), _far_slope(problem, problem.lower, -1)
    a = np.ones(len(rows)) @ rows.matrix
    alone = (a == 0) & ((rise < 0) | (fall > 0))
    if alone.any():
        name = problem.name(int(np.argmax(alone)))
        return Verdict(Status.UNBOUNDED, f"{name} lowers the cost without bound. Give it a limit.")
    with np.errstate(divide="ignore", invalid="ignore"):
        ask = np.where(a == 0, np.inf, np.where(a > 0, rise, fall) / a)
        bid = np.where(a == 0, -np.inf, np.where(a > 0, fall, rise) / a)
        # The infinite side of an inequality supplies, or consumes, any amount at zero cost.
        free_ask = parts.rows.min(np.where(np.isinf(rows.lower), 0, np.inf))
        free_bid = parts.rows.max(np.where(np.isinf(rows.upper), 0, -np.inf))
        best_ask, best_bid = part.min(ask), part.max(bid)
        low, high = np.minimum(best_ask, free_ask), np.maximum(best_bid, free_bid)
        unbounded = high - low > ROUNDING * np.minimum(abs(high), abs(low))
    if not unbounded.any():
        return None
    k = int(np.argmax(unbounded))

    def trader(prices: Array, price: float) -> str:
        found = np.flatnonzero((part.of == k) & (prices == price))
        if len(found):
            return problem.name(int(found[0]))
        return f"the open side of {rows.name(int(np.argmax(parts.rows.of == k)))}"

    return Verdict(
        Status.UNBOUNDED,
        f"{trader(ask, low[k])} supplies without limit at {low[k]:.10g}, and "
        f"{trader(bid, high[k])} takes without limit at {high[k]:.10g}, so the cost falls "
        "without bound. Give one of them a limit.",
    )


def _far_slope(problem: DispatchProblem, limit: Array, sign: int) -> Array:
    """Return each cost's slope at ±infinity. A limit or a quadratic term makes it infinite."""
    costs, unbounded = problem.costs, np.isinf(limit)
    slope = np.where(costs.is_linear, costs.c1, sign * np.inf)
    if costs.smooth:
        with np.errstate(all="ignore"):
            far = costs.slope(np.where(unbounded, sign * NEAR_INFINITY, limit))
        slope = np.where(costs.is_smooth & ~np.isnan(far), far, slope)
    return np.where(unbounded, slope, sign * np.inf)
