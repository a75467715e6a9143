"""What is to be solved: a case with its scenario, horizon, areas and contingencies."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    """Older pickles look for the class Study here."""
    if name != "Study":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module(f"{__name__}.study").Study
