"""The methods of Pyomo's persistent solvers, such as `gurobi_persistent` and `appsi_highs`.

Every solve reads the current model, so an addition or a change needs no work. The solver remembers
only what the model does not show: components that were removed from the solver alone, and the
choice among several active objectives.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from pyomo.core.base import Objective, Suffix

from pyomo_dana.errors import InputError
from pyomo_dana.plugin.compat import NoSolutionError, failure

if TYPE_CHECKING:
    from pyomo_dana.plugin.answer import Answer

_UPDATES = (
    "check_for_new_or_removed_constraints", "check_for_new_or_removed_vars",
    "check_for_new_or_removed_params", "check_for_new_objective", "update_constraints",
    "update_vars", "update_params", "update_named_expressions", "update_objective",
    "treat_fixed_vars_as_params",
)  # fmt: skip


class Persistent:
    """A solver that keeps its model, and its last answer, between calls."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(**keywords)
        self.update_config = SimpleNamespace(**dict.fromkeys(_UPDATES, True))
        self.instance: Any = None
        self.last: Answer | None = None
        self._removed: dict[int, Any] = {}
        self._objective: Any = None
        self._was_active = True

    def set_instance(self, model: Any, **_: Any) -> None:
        self.instance, self.last, self._removed, self._objective = model, None, {}, None

    def has_instance(self) -> bool:
        return self.instance is not None

    def update(self, *_: Any, **__: Any) -> None:
        """Do nothing, because the next solve reads the changes from the model."""

    update_var = update_variables = update_params = update_parameters = reset = close = update
    add_var = add_variables = add_params = add_parameters = update
    remove_var = remove_variables = remove_params = remove_parameters = update

    def add_constraints(self, cons: Iterable[Any]) -> None:
        for part in cons:
            self._check_owned(part)
            for member in _members(part):
                self._removed.pop(id(member), None)

    def remove_constraints(self, cons: Iterable[Any]) -> None:
        """As in APPSI, remove active constraints only if the check for new ones is turned off."""
        if not self.update_config.check_for_new_or_removed_constraints:
            for part in cons:
                self.remove_constraint(part)

    def add_constraint(self, con: Any) -> None:
        self.add_constraints([con])

    def remove_constraint(self, con: Any) -> None:
        self._removed |= {id(member): member for member in _members(con) if member.active}

    add_sos_constraint, remove_sos_constraint = add_constraint, remove_constraint
    add_sos_constraints, remove_sos_constraints = add_constraints, remove_constraints

    def add_block(self, block: Any) -> None:
        self.add_constraints([block])
        self._removed = {k: c for k, c in self._removed.items() if not _is_within(c, block)}

    def remove_block(self, block: Any) -> None:
        self.remove_constraint(block)

    def set_objective(self, obj: Any) -> None:
        if obj is not None:
            self._check_owned(obj)
        self._objective, self._was_active = obj, obj is None or obj.active

    def add_column(
        self, model: Any, var: Any, obj_coef: Any, constraints: Iterable[Any], coefficients: Any
    ) -> None:
        """Write the terms of `var` into the objective and the constraints."""
        terms = list(zip(constraints, coefficients, strict=True))
        with self.solving(model):
            objective = next(model.component_data_objects(Objective, active=True), None)
        if objective is None:
            raise InputError("add_column needs an active objective. Add one to the model.")
        objective.expr = objective.expr + obj_coef * var
        for row, coefficient in terms:
            body = row.body + coefficient * var
            row.set_value(body == row.upper if row.equality else (row.lower, body, row.upper))

    @contextmanager
    def solving(self, model: Any) -> Iterator[Any]:
        """Yield the model, with the components that were removed from the solver deactivated."""
        if model is not None and model is not self.instance:
            self.set_instance(model)
        if self.instance is None:
            raise InputError("dana has no model. Call solve(model), or set_instance(model) first.")
        # Forget a removal once the component has been deactivated or deleted in the model.
        self._removed = {
            k: c for k, c in self._removed.items() if c.active and _is_within(c, self.instance)
        }
        self.last, deactivated, chosen = None, list(self._removed.values()), self._objective
        activated = []
        if chosen is not None and chosen.active:
            self._was_active = True
        if _is_within(chosen, self.instance) and (chosen.active or not self._was_active):
            activated = [] if chosen.active else [chosen]
            active = self.instance.component_data_objects(Objective, active=True)
            deactivated += [objective for objective in active if objective is not chosen]
        try:
            for part in deactivated:
                part.deactivate()
            for part in activated:
                part.activate()
            yield self.instance
        finally:
            for part in activated:
                part.deactivate()
            for part in deactivated:
                part.activate()

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        self._answer().load_vars(vars_to_load)

    def load_duals(self, cons_to_load: Sequence[Any] | None = None) -> None:
        self._load("dual", self.get_duals(cons_to_load))

    def load_rc(self, vars_to_load: Sequence[Any] | None = None) -> None:
        self._load("rc", self.get_reduced_costs(vars_to_load))

    def load_slacks(self, cons_to_load: Sequence[Any] | None = None) -> None:
        self._load("slack", self.get_slacks(cons_to_load))

    def get_primals(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return self._answer().get_vars(vars_to_load)

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        return self._answer().get_reduced_costs(vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        return self._answer().get_duals(cons_to_load)

    def get_slacks(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        return self._answer().get_slacks(cons_to_load)

    def _load(self, name: str, values: Any) -> None:
        if self.instance.component(name) is None:
            self.instance.add_component(name, Suffix(direction=Suffix.IMPORT))
        self.instance.component(name).update(values.items())

    def _answer(self) -> "Answer":
        if self.last is None:
            raise failure(NoSolutionError, "dana has no solution yet. Call solve(model) first.")
        return self.last

    def _check_owned(self, part: Any) -> None:
        """Refuse a component outside the model, which a solve would silently ignore."""
        if self.instance is not None and not _is_within(part, self.instance):
            raise InputError(f"{part.name} is not part of the model. Add it to the model first.")


def _members(component: Any) -> list[Any]:
    return list(component.values()) if component.is_indexed() else [component]


def _is_within(part: Any, block: Any) -> bool:
    while part is not None and part is not block:
        part = part.parent_block()
    return part is not None
