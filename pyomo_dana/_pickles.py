"""Opens the results and weight designs that were pickled before the modules moved.

A pickle names each class by its module. A finder stands in for the modules that are gone.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# The former module of some classes, and the module that has them under the same names now.
_MOVED = {
    "network": "comm",
    "network.graph": "comm.graph",
    "grid.areas": "grid.study.areas",
    "grid.case": "grid.data.case",
    "grid.cost": "grid.data.costs",
    "grid.flow": "grid.study.flows",
    "grid.horizon": "grid.study.horizon",
    "grid.net": "grid.io.pandapower",
    "grid.net.read": "grid.io.pandapower.read",
    "grid.outages": "grid.study.contingencies",
    "grid.rules": "grid.study.scenario",
    **dict.fromkeys(
        ("grid.dispatch", "grid.screening", "grid.solving", "grid.state"), "grid.results.migration"
    ),
}
_PREFIX = "pyomo_dana."


class _Finder:
    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        if not (name.startswith(_PREFIX) and name.removeprefix(_PREFIX) in _MOVED):
            return None
        loader: Any = self
        return ModuleSpec(name, loader, is_package=True)

    def create_module(self, spec: ModuleSpec) -> None:
        """Leave it to Python to create an empty module."""

    def exec_module(self, module: ModuleType) -> None:
        moved = import_module(_PREFIX + _MOVED[module.__name__.removeprefix(_PREFIX)])
        vars(module).update({k: v for k, v in vars(moved).items() if not k.startswith("__")})


def install() -> None:
    """Add the finder last, so that it is asked only for modules that do not exist."""
    sys.meta_path.append(_Finder())
