"""The attributes and methods, besides `solve`, that scripts for `ipopt` or `appsi_highs` use."""

from typing import Any

from pyomo.common.config import Bool, ConfigDict, ConfigValue

from pyomo_dana.plugin.solver import DanaConfig


class LegacyConfig(DanaConfig):
    """The solver's configuration, with the extra fields of APPSI's solvers."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.declare("stream_solver", ConfigValue(None, Bool, "As `tee`."))
        self.declare("load_solution", ConfigValue(None, Bool, "As `load_solutions`."))
        self.declare("logfile", ConfigValue(None, None, "A file for the log."))
        self.declare("report_timing", ConfigValue(False, Bool, "Print the time taken."))
        for name in ("mip_gap", "rel_gap", "abs_gap", "keepfiles", "log_level"):
            self.declare(name, ConfigValue(None, None, "Has no effect."))


class OptionsDict(ConfigDict):
    """`solver.options`, with the dict methods that `ConfigDict` lacks or defines differently."""

    __slots__ = ()

    def update(self, *given: Any, **more: Any) -> None:
        for name, value in dict(*given, **more).items():
            self[name] = value

    def setdefault(self, name: str, default: Any = None) -> Any:
        if name not in self:
            self[name] = default
        return self[name]

    def pop(self, name: str, *default: Any) -> Any:
        if name not in self and default:
            return default[0]
        value = self[name]
        del self[name]
        return value

    def clear(self) -> None:
        self.reset()


class SolverAttributes:
    """The attributes through which such scripts set options and name an executable."""

    options: Any

    @property
    def highs_options(self) -> Any:
        return self.options

    @highs_options.setter
    def highs_options(self, options: Any) -> None:
        self.options = options

    ipopt_options = gurobi_options = cplex_options = cbc_options = highs_options

    def set_gurobi_param(self, param: str, val: Any) -> None:
        self.options[param] = val

    def executable(self) -> None:
        """Return None: dana runs in this process, and has no executable."""

    def set_executable(self, name: Any = None, validate: bool = True) -> None:
        """Do nothing: dana runs in this process, and has no executable."""
