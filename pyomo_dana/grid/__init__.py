"""Grids and case files: from their tables to a dispatch or a Pyomo model, and the results back."""

from pyomo_dana.grid.api import from_pandapower, load_case, run_dispatch, rundcopp

__all__ = ["from_pandapower", "load_case", "run_dispatch", "rundcopp"]
