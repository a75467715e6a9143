"""Grids and case files: from their tables to a dispatch or a Pyomo model, and the results back."""

from importlib import import_module
from typing import Any

__all__ = ["from_pandapower", "load_case", "run_dispatch", "rundcopp"]


def __getattr__(name: str) -> Any:
    """Loaded on first use: the command needs none of these, nor the pandas that they import."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.api"), name)
