"""pandas and networkx, imported at their first use.

They take longer to import than a small case takes to read and solve, and one period of a table or a
MATPOWER file needs neither.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

__all__ = ["nx", "pd"]


class _Deferred:
    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return getattr(import_module(self._module), name)


if TYPE_CHECKING:
    import networkx as nx
    import pandas as pd
else:
    nx, pd = _Deferred("networkx"), _Deferred("pandas")
