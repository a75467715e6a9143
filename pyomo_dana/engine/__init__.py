"""Picks the weights, the network and the method, runs it, and certifies the result."""

from pyomo_dana.engine.pipeline import solve, solve_with

__all__ = ["solve", "solve_with"]
