"""Seeded generators with one demand, and their optimum by bisection on the price."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

KINDS = ("quadratic", "mixed")


def relative(value: float, reference: float) -> float:
    return abs(value - reference) / max(abs(reference), 1.0)


@dataclass(frozen=True)
class Fleet:
    c2: np.ndarray
    c1: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    demand: float

    @classmethod
    def random(cls, size: int, kind: str) -> Fleet:
        """With ``mixed`` costs, half of the units are linear."""
        rng = np.random.default_rng(size)
        upper = rng.uniform(50, 500, size)
        lower = upper * rng.uniform(0, 0.3, size)
        c2 = rng.uniform(2, 20, size) / upper
        if kind == "mixed":
            c2[::2] = 0
        return cls(c2, rng.uniform(10, 50, size), lower, upper, 0.6 * upper.sum())

    def cost(self, x: np.ndarray) -> float:
        return float((self.c2 * x + self.c1) @ x)

    def least_cost(self) -> float:
        """The dual function's value at the price that balances."""
        low, high = self.c1.min(), (self.c1 + 2 * self.c2 * self.upper).max() + 1
        for _ in range(55):
            price = (low + high) / 2
            x = ((price - self.c1) / np.maximum(2 * self.c2, 1e-100)).clip(self.lower, self.upper)
            low, high = (price, high) if x.sum() < self.demand else (low, price)
        return self.cost(x) + price * (self.demand - x.sum())

    def error(self, x: np.ndarray, best: float) -> float:
        outside = abs(x - x.clip(self.lower, self.upper)) / self.upper
        errors = relative(self.cost(x), best), relative(x.sum(), self.demand), outside.max()
        return float(np.max(errors))

    def model(self) -> pyo.ConcreteModel:
        c2, c1, lower, upper = (a.tolist() for a in (self.c2, self.c1, self.lower, self.upper))
        m = pyo.ConcreteModel()
        m.demand = pyo.Param(initialize=self.demand, mutable=True)
        m.p = pyo.Var(range(len(c2)), bounds=lambda m, g: (lower[g], upper[g]))
        m.cost = pyo.Objective(
            expr=sum(c2[g] * p**2 + c1[g] * p if c2[g] else c1[g] * p for g, p in m.p.items())
        )
        m.balance = pyo.Constraint(expr=sum(m.p.values()) == m.demand)
        return m
