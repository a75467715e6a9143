"""Chooses the weights, the network and the method, runs the method, and certifies its result."""

from pyomo_dana.engine.api import solve
from pyomo_dana.engine.pipeline import solve_with

__all__ = ["solve", "solve_with"]
