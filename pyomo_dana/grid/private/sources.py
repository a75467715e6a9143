"""A net, or any other source of a case, as the case."""

from __future__ import annotations

from typing import Any

from pyomo_dana.grid.api import _is_net
from pyomo_dana.grid.data.case import Case
from pyomo_dana.grid.io.pandapower.read import read_net
from pyomo_dana.grid.io.sources import read_case


def read_grid(grid: Any) -> Case:
    """Whatever ``run_dispatch`` takes."""
    return read_net(grid).case if _is_net(grid) else read_case(grid)
