"""The rows of ``poly_cost`` and ``pwl_cost``, by the element they belong to."""

from __future__ import annotations

import json
import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from pyomo_dana.errors import InputError, listed
from pyomo_dana.grid.data.costs import Cost, Point, piecewise
from pyomo_dana.grid.io.pandapower.tables import Net, Table

_NUMPY_SCALAR = re.compile(r"np\.[a-z0-9]{1,12}\(([^()]{1,40})\)")


@dataclass(frozen=True)
class CostRows:
    """A net's costs, each in its element's own sign convention, as pandapower documents them."""

    polynomials: dict[str, Cost]
    curves: dict[str, object]
    reactive: list[str]

    @classmethod
    def of(cls, net: Net) -> CostRows:
        """Read the cost rows of ``net``."""
        poly, pwl = Table.of(net, "poly_cost"), Table.of(net, "pwl_cost")
        poly_owners, pwl_owners = _owners(poly), _owners(pwl)
        columns = [
            poly.numbers(name).tolist() for name in ("cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur")
        ]
        polynomials = [(key, Cost(*c)) for key, *c in zip(poly_owners, *columns, strict=True)]
        active = pwl.texts("power_type") != "q"
        curves = [(pwl_owners[i], pwl.raw("points")[i]) for i in np.flatnonzero(active)]
        _check_one_row_each([key for key, cost in polynomials if cost != Cost()], curves)
        has_q = sum(
            poly.numbers(name, 0) != 0
            for name in ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2")
        )
        reactive = [poly_owners[i] for i in np.flatnonzero(has_q)]
        reactive += [pwl_owners[i] for i in np.flatnonzero(~active)]
        # A row of zeros, as for reactive costs alone, must not hide the element's other row.
        polynomials.sort(key=lambda row: row[1] != Cost())
        return cls(dict(polynomials), dict(curves), reactive)

    @property
    def empty(self) -> bool:
        """Whether the net has no cost rows at all."""
        return not (self.polynomials or self.curves or self.reactive)

    def cost(self, key: str, lower: float, upper: float) -> Cost:
        """Return the cost of the element ``key``, which is zero if it has no row."""
        if key in self.curves:
            return piecewise(key, _points(key, self.curves[key]), lower, upper)
        return self.polynomials.get(key) or Cost()

    def notes(self, fixed: Collection[str], known: Collection[str]) -> list[str]:
        """Return warnings about missing costs, and about rows that have no effect."""
        if self.empty:
            return ["The net has no costs, so every unit costs 1 per MWh."]
        owners = [*self.polynomials, *self.curves]
        cases = [
            ("The costs of {} are ignored: not controllable.", [k for k in owners if k in fixed]),
            ("The costs of {} are ignored: not in the net.", [k for k in owners if k not in known]),
            ("The reactive power costs of {} are ignored.", self.reactive),
        ]
        return [text.format(listed(keys)) for text, keys in cases if keys]


def _owners(table: Table) -> list[str]:
    pairs = zip(table.raw("et").tolist(), table.numbers("element").tolist(), strict=True)
    return [f"{kind} {element:.0f}" for kind, element in pairs]


def _check_one_row_each(polynomials: list[str], curves: list[tuple[str, object]]) -> None:
    seen: set[str] = set()
    for key in [*polynomials, *(key for key, _ in curves)]:
        if key in seen:
            raise InputError(
                f"{key} has two cost rows in net.poly_cost and net.pwl_cost. Keep one."
            )
        seen.add(key)


def _points(key: str, segments: object) -> list[Point]:
    """Convert ``[from, to, slope]`` segments to points. The curve starts at ``from * slope``."""
    try:
        if isinstance(segments, str):  # as Excel files hold them
            text = _NUMPY_SCALAR.sub(r"\1", segments).replace("inf", "Infinity")
            segments = json.loads(text.replace("(", "[").replace(")", "]"))
        start, end, slope = np.array(segments, dtype=float, ndmin=2).T
        points = [(float(start[0]), float(start[0] * slope[0]))]
    except (TypeError, ValueError, RecursionError):
        raise InputError(
            f"The pwl_cost points of {key} must be a list of [from, to, slope]."
        ) from None
    if not np.allclose(start[1:], end[:-1], rtol=1e-12, atol=0):
        raise InputError(
            f"The pwl_cost points of {key} leave a gap or overlap. "
            "Start each segment where the one before it ends."
        )
    if end[-1] == np.inf:  # the last segment is extended anyway
        end[-1] = start[-1] + max(1.0, abs(start[-1]))
    costs = points[0][1] + np.cumsum((end - start) * slope)
    return points + list(zip(end.tolist(), costs.tolist(), strict=True))
