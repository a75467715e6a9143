"""The one place that touches Pyomo's private slots.

They are read in bulk up to ten times faster than the public properties. Each is used only if it
gives the public answer on a small model, so a Pyomo that drops or changes one only slows us down.
"""

from collections.abc import Callable, Iterable
from operator import attrgetter, methodcaller
from typing import Any, NamedTuple

from pyomo.core.base import ConcreteModel, NonNegativeReals, Param, Var
from pyomo.core.base.PyomoModel import ModelSolution
from pyomo.core.base.var import VarData
from pyomo.core.expr.numeric_expr import MonomialTermExpression, PowExpression, ProductExpression
from pyomo.core.expr.numvalue import value
from pyomo.core.staleflag import StaleFlagManager

Getter = Callable[[Any], Any]


class Sifted(NamedTuple):
    """A sum's terms c·x and c·x², and all the `others`."""

    variables: list[Any]
    coefficients: list[Any]
    squared: list[Any]
    square_coefficients: list[Any]
    others: list[Any]


def _sample() -> Any:
    model = ConcreteModel()
    model.top = Param([1], initialize=7.0, mutable=True)
    model.x = Var([1], ["a", "b"], domain=NonNegativeReals, bounds=(2.0, model.top[1]))
    model.x[1, "b"].fix(3.0)
    return model


def _either(private: Getter, public: Getter, samples: Iterable[Any], seen: Getter = id) -> Getter:
    """Return the `private` getter if it agrees with `public` on the samples, else `public`."""
    try:
        agree = all(seen(private(sample)) == seen(public(sample)) for sample in samples)
    except (AttributeError, TypeError, ValueError):
        agree = False
    return private if agree else public


def _stored_members(component: Any) -> Any:
    """Return a component's members without the index checks that its `values()` makes."""
    stored = component._data
    return stored.values() if type(stored) is dict else component.values()


def _write_slots(variables: list[Any], values: list[float]) -> None:
    fresh = StaleFlagManager.get_flag(0)
    for variable, number in zip(variables, values, strict=True):
        variable._value, variable._stale = number, fresh


def _write_publicly(variables: list[Any], values: list[float]) -> None:
    for variable, number in zip(variables, values, strict=True):
        variable.set_value(number, skip_validation=True)


def _writer(variable: Any) -> Callable[[list[Any], list[float]], None]:
    try:
        _write_slots([variable], [5.0])
    except AttributeError:
        return _write_publicly
    return _write_slots if variable.value == 5.0 and not variable.stale else _write_publicly


def _sift_slots(terms: list[Any]) -> Sifted:
    sifted = variables, coefficients, squared, square_coefficients, others = _sift_nothing([])
    for node in terms:
        kind = type(node)
        if kind is MonomialTermExpression:
            variables.append(node._r_arg)
            coefficients.append(node._l_arg)
        elif kind is VarData:
            variables.append(node)
            coefficients.append(1.0)
        elif (
            kind is ProductExpression
            and type(factor := node._l_arg) is float
            and type(power := node._r_arg) is PowExpression
            and type(power._l_arg) is VarData
            and type(power._r_arg) is int
            and power._r_arg == 2
        ):
            squared.append(power._l_arg)
            square_coefficients.append(factor)
        else:
            others.append(node)
    return sifted


def _sift_nothing(terms: list[Any]) -> Sifted:
    return Sifted([], [], [], [], terms)


def _sifter(x: Any) -> Callable[[list[Any]], Sifted]:
    try:
        found = [list(map(str, items)) for items in _sift_slots([3.0 * x, 4.0 * x**2])]
    except AttributeError:
        return _sift_nothing
    return _sift_slots if found == [[x.name], ["3.0"], [x.name], ["4.0"], []] else _sift_nothing


_MODEL = _sample()
_X = list(_MODEL.x.values())

# A limit as it was given, or None. The public one has the domain's limit merged in.
lower = _either(attrgetter("_lb"), attrgetter("lower"), _X, value)
upper = _either(attrgetter("_ub"), attrgetter("upper"), _X, value)
domain = _either(attrgetter("_domain"), attrgetter("domain"), _X)
is_fixed = _either(attrgetter("_fixed"), attrgetter("fixed"), _X)
index = _either(attrgetter("_index"), methodcaller("index"), _X, tuple)
owner = _either(methodcaller("_component"), methodcaller("parent_component"), _X)
members = _either(_stored_members, methodcaller("values"), [_MODEL.x], lambda v: list(map(id, v)))
# A Param that has no value gives something that is not a number.
param_value = _either(
    attrgetter("_value"), methodcaller("__call__", exception=False), [_MODEL.top[1]], float
)
set_values = _writer(_X[0])
sift = _sifter(_X[0])


def solution_to_store(duals: Any) -> Any:
    """Return the record for `model.solutions.store_to`, or None if its layout has changed."""
    kept = ModelSolution()
    try:
        kept._entry["constraint"].update((id(row), (row, {"Dual": y})) for row, y in duals)
    except (AttributeError, KeyError, TypeError):
        return None
    return kept


def attach_symbols(results: Any, symbols: Any) -> None:
    """Attach the symbol map with which `model.solutions.load_from` resolves a solution's labels."""
    results._smap_id = None if symbols is None else id(symbols)
    if symbols is not None:
        results._smap, results.solution(0)._cuid = symbols, False
