"""Reads a model, with its current parameter values, into a `Form`."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_dana.linalg.arrays import Array
from pyomo_dana.plugin.curves.terms import OBJECTIVE, SQUARE, NonlinearTerms, add_up
from pyomo_dana.plugin.form import Form, matrix_of, net
from pyomo_dana.plugin.read.components import Limits, active_components, read_limits
from pyomo_dana.plugin.read.general import Expansion
from pyomo_dana.plugin.read.joint import joined
from pyomo_dana.plugin.read.numbers import number, open_ends
from pyomo_dana.plugin.read.outline import Outline
from pyomo_dana.plugin.refusal import Obstacle, Refusal
from pyomo_dana.problem.dispatch import Namer
from pyomo_dana.problem.tolerances import ROUNDING

_NOT_A_NUMBER = (
    "holds a number that is NaN, infinite or cannot be evaluated. Give every Param and fixed "
    "variable in it a finite value."
)


class Memory:
    """The cache that a model keeps from its last solve. A clone or a pickle starts without it."""

    outline: Outline | None = None
    split: Any = None  # the data from which the agents were found, and the `Split`
    solution: Any = None
    solved: Any = None  # that solution's variables, and the column of each of its pieces

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, ()


@dataclass(frozen=True, eq=False)
class Reading:
    """A model as a `Form`, with the Pyomo components behind its rows and columns."""

    form: Form  # always a minimisation
    sense: float  # -1 where the model maximises
    variables: list[Any]
    constraints: list[Any]
    objective: Any
    limits: Limits
    obstacles: list[Obstacle]
    memory: Memory

    @property
    def lifted(self) -> int:
        """The number of lifted columns after the user's variables, each with a defining row."""
        return self.form.size - len(self.variables)

    def completed(self, x: Array) -> Array:
        """Return `x` with the lifted variables computed from the user's variables."""
        if not self.lifted:
            return x
        x, rows = np.append(x[: len(self.variables)], np.zeros(self.lifted)), len(self.constraints)
        x[len(self.variables) :] = (self.form.low - self.form.matrix @ x)[rows:]
        return x


def read(model: Any) -> Reading:
    """Read a model. Unusable numbers raise `Refusal`, and other obstacles are only listed."""
    active = active_components(model)
    private = model.private_data("pyomo_dana")
    memory = private["memory"] = private.get("memory") or Memory()
    if memory.outline is None or not memory.outline.holds(active):
        memory.outline = Outline(active)
    outline, constraints = memory.outline, active.constraints
    objective = active.objectives[0] if active.objectives else None
    sense = -1.0 if objective is not None and not objective.is_minimizing() else 1.0
    count = len(constraints)

    def row_name(row: Any) -> str:
        return str((constraints[row] if 0 <= row < count else active.objectives[0]).name)

    variables, obstacles = outline.variables, active.obstacles
    rows, columns, a = outline.rows, outline.columns, outline.coefficients.now()
    constants = outline.constant_rows, outline.constants.now()
    squares = outline.square_coefficients.now()
    kinds = np.full(len(squares), SQUARE)
    terms = NonlinearTerms(
        outline.square_rows, outline.square_columns, squares, kinds, np.zeros(len(kinds))
    )
    more = Expansion(variables, row_name) if outline.others else None
    if more:
        for row, weight, node in outline.others:
            more.add(row, number(weight), node)
        terms = more.finish(terms)
        variables, obstacles = more.variables, obstacles + more.obstacles
        rows, columns, a = joined((rows, columns, a), more.linear)
        constants = joined(constants, more.constants)

    limits = read_limits(variables)
    shift, size = (add_up(constants[0], c, count + 1) for c in (constants[1], abs(constants[1])))
    low, high = open_ends(outline.low.now(), outline.high.now())
    broken = ~np.isfinite(shift)
    broken[:count] |= ~((low < np.inf) & (high > -np.inf))
    broken[rows[~np.isfinite(a)]] = broken[terms.row[~np.isfinite(terms.weight)]] = True
    unusable = [Obstacle(row_name(row), _NOT_A_NUMBER) for row in np.flatnonzero(broken)]
    unusable += _bad_limits(limits, variables) + [
        Obstacle(row.name, "a range has a variable at one end. Write it as two constraints.")
        for row, end in outline.variable_ends
        if not end.is_fixed()
    ]
    if unusable:
        raise Refusal.of(obstacles + unusable)

    is_lifted, is_cost = columns < 0, terms.row == count
    in_cost, in_rows = (rows == count) & ~is_lifted, (rows < count) & ~is_lifted
    cost = (add_up(columns[in_cost], c, len(variables)) for c in (a[in_cost], abs(a[in_cost])))
    form = Form(
        cost=sense * net(*cost),
        constant=sense * float(shift[count]),
        lower=limits.lower,
        upper=limits.upper,
        matrix=matrix_of(rows[in_rows], columns[in_rows], a[in_rows], (count, len(variables))),
        low=net(low - shift[:count], size[:count]),
        high=net(high - shift[:count], size[:count]),
        terms=replace(
            terms,
            row=np.where(is_cost, OBJECTIVE, terms.row),
            weight=np.where(is_cost, sense, 1.0) * terms.weight,
        ),
        open=np.ones(len(variables), dtype=bool),
        fixed_supply=np.zeros(count),
        named=np.zeros(count, dtype=bool),
        row_tol=ROUNDING * size[:count],
        bound_tol=np.zeros(len(variables)),
        name=_namer(variables),
        row_name=row_name,
    )
    if more and more.joint.lifted:
        rows, columns, a = rows[is_lifted], columns[is_lifted], a[is_lifted]
        entries = (
            np.where(rows == count, OBJECTIVE, rows),
            columns,
            np.where(rows == count, sense, 1) * a,
        )
        form = more.joint.defined_in(form, entries)
    return Reading(form, sense, variables, constraints, objective, limits, obstacles, memory)


def _namer(variables: list[Any]) -> Namer:
    return lambda column: str(variables[column].name)


def _bad_limits(limits: Limits, variables: list[Any]) -> list[Obstacle]:
    lower, upper = limits.lower, limits.upper
    obstacles = []
    for j in np.flatnonzero(~((lower <= upper) & (lower < np.inf) & (upper > -np.inf))):
        if limits.fixed[j]:
            reason = "fixed, but not at a finite number. Give fix() a value."
        elif np.inf > lower[j] > upper[j] > -np.inf:
            reason = (
                f"its lower limit {lower[j]:.10g} is above its upper limit {upper[j]:.10g}. "
                "Swap or correct them."
            )
        else:
            reason = "a limit is NaN, or infinite on the wrong side. Give a number, or None."
        obstacles.append(Obstacle(variables[j].name, reason))
    return obstacles
