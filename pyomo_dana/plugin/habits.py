"""What scripts for `ipopt` and `appsi_highs` ask of a solver, beside `solve`."""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from pyomo.common.config import Bool, ConfigDict, ConfigValue
from pyomo.contrib.solver.common.util import NoSolutionError

from pyomo_dana.plugin.solver import DanaConfig

if TYPE_CHECKING:
    from pyomo_dana.plugin.answer import Answer

_UPDATES = (
    "check_for_new_or_removed_constraints", "check_for_new_or_removed_vars",
    "check_for_new_or_removed_params", "check_for_new_objective", "update_constraints",
    "update_vars", "update_params", "update_named_expressions", "update_objective",
    "treat_fixed_vars_as_params",
)  # fmt: skip


class LegacyConfig(DanaConfig):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.declare("stream_solver", ConfigValue(None, Bool, "As `tee`."))
        self.declare("load_solution", ConfigValue(None, Bool, "As `load_solutions`."))
        self.declare("logfile", ConfigValue(None, None, "A file for the log."))
        self.declare("report_timing", ConfigValue(False, Bool, "Print the time taken."))
        for name in ("mip_gap", "rel_gap", "abs_gap", "keepfiles", "log_level"):
            self.declare(name, ConfigValue(None, None, "Has no effect."))


class OptionsDict(ConfigDict):
    """`solver.options`, with the methods of a dict that Pyomo's lacks or gives another meaning."""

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


class Habits:
    """Every solve sees the model as it is by then, so being told of a change needs no work."""

    options: Any

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        self.update_config = SimpleNamespace(**dict.fromkeys(_UPDATES, True))
        self.instance: Any = None
        self.last: Answer | None = None

    @property
    def highs_options(self) -> Any:
        return self.options

    @highs_options.setter
    def highs_options(self, options: Any) -> None:
        self.options = options

    ipopt_options = gurobi_options = cplex_options = cbc_options = highs_options

    def executable(self) -> None:
        """There is none: dana runs in this process."""

    def set_executable(self, name: Any = None, validate: bool = True) -> None:
        """There is none: dana runs in this process."""

    def set_instance(self, model: Any, **_: Any) -> None:
        self.instance, self.last = model, None

    def update(self, *_: Any, **__: Any) -> None:
        """The next solve finds what has changed."""

    update_params = update_variables = set_objective = update
    add_variables = add_params = add_constraints = add_block = update
    remove_variables = remove_params = remove_constraints = remove_block = update

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        self._answer().load_vars(vars_to_load)

    def get_primals(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return self._answer().get_vars(vars_to_load)

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return self._answer().get_reduced_costs(vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        return self._answer().get_duals(cons_to_load)

    def get_slacks(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        return self._answer().get_slacks(cons_to_load)

    def _answer(self) -> "Answer":
        if self.last is None:
            raise NoSolutionError("dana has no solution yet. Call solve(model) first.")
        return self.last
