"""Registers the solver as soon as `pyomo.environ` has loaded.

Installed as a top-level module that every Python start imports, so it imports only `sys`.
"""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from importlib.machinery import ModuleSpec
    from types import ModuleType


class _Finder:
    """An import finder that only adds the registration to the loading of `pyomo.environ`."""

    searching = False

    def find_spec(self, name: str, path: object, target: object = None) -> "ModuleSpec | None":
        if name != "pyomo.environ" or self.searching:
            return None
        from importlib.util import find_spec

        self.searching = True
        try:
            spec = find_spec(name)
        finally:
            self.searching = False
        if spec is None or spec.loader is None:
            return None
        load = spec.loader.exec_module

        def load_and_register(module: "ModuleType") -> None:
            load(module)
            _register()

        setattr(spec.loader, "exec_module", load_and_register)  # noqa: B010
        return spec


def _register() -> None:
    try:
        __import__("pyomo_dana.plugin")
    except Exception as error:  # noqa: BLE001 - our fault must never take Pyomo down with it
        import warnings

        warnings.warn(f"The solver 'dana' could not be registered: {error!r}", stacklevel=1)


def install() -> None:
    if not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())
