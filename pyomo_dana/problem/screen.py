"""Finds the infeasibility and unboundedness that limits alone prove, and tells them plainly."""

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
    status: Status
    message: str


def screen(problem: DispatchProblem, parts: Parts, tol: float) -> Verdict | None:
    """Complete for independent balances; coupled rows can hide more."""
    with np.errstate(invalid="ignore"):
        verdict = _unreachable_row(problem, parts, tol)
    if verdict is None and parts.is_plain:
        return _endless_trade(problem, parts)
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
            # What `optimal` would forgive of any dispatch is no proof.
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


def _endless_trade(problem: DispatchProblem, parts: Parts) -> Verdict | None:
    """Is there a unit that supplies without limit for less than another takes it?"""
    if np.isfinite(problem.lower).all() and np.isfinite(problem.upper).all():
        return None
    rows, part = problem.rows, parts.variables
    rise, fall = _far_slope(problem, problem.upper, 1), _far_slope(problem, problem.lower, -1)
    a = np.ones(len(rows)) @ rows.matrix
    alone = (a == 0) & ((rise < 0) | (fall > 0))
    if alone.any():
        name = problem.name(int(np.argmax(alone)))
        return Verdict(Status.UNBOUNDED, f"{name} lowers the cost without end. Give it a limit.")
    with np.errstate(divide="ignore", invalid="ignore"):
        ask = np.where(a == 0, np.inf, np.where(a > 0, rise, fall) / a)
        bid = np.where(a == 0, -np.inf, np.where(a > 0, fall, rise) / a)
        # The open side of an inequality supplies, or takes, any amount for nothing.
        free_ask = parts.rows.min(np.where(np.isinf(rows.lower), 0, np.inf))
        free_bid = parts.rows.max(np.where(np.isinf(rows.upper), 0, -np.inf))
        best_ask, best_bid = part.min(ask), part.max(bid)
        low, high = np.minimum(best_ask, free_ask), np.maximum(best_bid, free_bid)
        endless = high - low > ROUNDING * np.minimum(abs(high), abs(low))
    if not endless.any():
        return None
    k = int(np.argmax(endless))

    def trader(prices: Array, price: float) -> str:
        found = np.flatnonzero((part.of == k) & (prices == price))
        if len(found):
            return problem.name(int(found[0]))
        return f"the open side of {rows.name(int(np.argmax(parts.rows.of == k)))}"

    return Verdict(
        Status.UNBOUNDED,
        f"{trader(ask, low[k])} supplies without limit at {low[k]:.10g}, and "
        f"{trader(bid, high[k])} takes without limit at {high[k]:.10g}, so the cost falls "
        "without end. Give one of them a limit.",
    )


def _far_slope(problem: DispatchProblem, limit: Array, sign: int) -> Array:
    """Each cost's slope at ±infinity. A limit, or a quadratic term, makes it infinite."""
    costs, endless = problem.costs, np.isinf(limit)
    slope = np.where(costs.is_linear, costs.c1, sign * np.inf)
    if costs.smooth:
        with np.errstate(all="ignore"):
            far = costs.slope(np.where(endless, sign * NEAR_INFINITY, limit))
        slope = np.where(costs.is_smooth & ~np.isnan(far), far, slope)
    return np.where(endless, slope, sign * np.inf)
