"""The entry for private data: each rank of an MPI job is one agent, and knows only its own."""

from pyomo_dana.engine.ranks.private import solve_private

__all__ = ["solve_private"]
