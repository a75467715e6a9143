"""Splits a presolved model into agents, their own rows, and the rows that couple them."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.core.base import Constraint

from pyomo_dana.errors import InputError, listed, suggest_element
from pyomo_dana.linalg.arrays import Index, Mask, first_seen
from pyomo_dana.plugin import slots
from pyomo_dana.plugin.form import Form, marked
from pyomo_dana.plugin.read.components import distinct
from pyomo_dana.plugin.read.model import Reading
from pyomo_dana.plugin.read.outline import identical
from pyomo_dana.plugin.split.labels import Names
from pyomo_dana.plugin.split.merge import (
    Memberships,
    attach_to_nearest,
    merge_along,
    merge_units,
    spanning,
)
from pyomo_dana.plugin.split.nodes import REMEDY, Nodes
from pyomo_dana.plugin.split.rows import find_balances, orientation, stock_rows
from pyomo_dana.plugin.split.units import find_units


@dataclass(frozen=True, eq=False)
class Split:
    """The agent of each column, and the division of the rows into coupling and local ones."""

    agent: Index  # each column's agent; meaningless for an eliminated column
    agents: int  # the number of agents, including relays, which own no variable
    coupling: Index  # the rows that couple agents
    local: Index  # the rows within one agent


def named_rows(model: Any, coupling: Any, constraints: list[Any]) -> Mask:
    """Return a mask of the rows that the option `coupling` names."""
    by_name = {component.name: component for component in model.component_objects(Constraint)}
    if isinstance(coupling, str):
        parts = re.split(r"\s*,\s*(?![^\[]*\])", coupling)  # at commas outside brackets
        coupling = [part for part in parts if part not in ("", "[]")]
    chosen: set[int] = set()
    for item in coupling if isinstance(coupling, list | tuple | set) else [coupling]:
        if isinstance(item, str) and item not in by_name:
            by_name |= {constraint.name: constraint for constraint in constraints}
        found: Any = by_name.get(item) if isinstance(item, str) else item
        if getattr(found, "ctype", None) is not Constraint or found.model() is not model.model():
            raise InputError(
                f"coupling= holds {item!s}, which is no constraint of this model."
                f"{suggest_element(str(item), by_name)} Give constraints, or their names."
            )
        chosen.update(map(id, found.values() if found.is_indexed() else [found]))
    return np.array([id(constraint) in chosen for constraint in constraints], dtype=bool)


def split(model: Any, reading: Reading, form: Form, nodes: Nodes | None, is_named: bool) -> Split:
    """Split the form into agents, reusing the last solve's split if its inputs are unchanged."""
    if not is_named and (chosen := _one_each(reading, form, nodes)):
        return chosen
    memory, matrix = reading.memory, form.pattern
    facts = [matrix.indptr, matrix.indices, np.sign(matrix.data), form.open, form.named]
    facts += [form.costed, form.cost < 0, form.lower < 0, np.array(is_named)]
    facts += [form.low == form.high, np.sign(form.low), np.sign(form.high), form.fixed_supply > 0]
    names = nodes and nodes.names
    if memory.split is not None:
        outline, variables, old_facts, old_names, chosen = memory.split
        same = outline is memory.outline and identical(variables, reading.variables)
        if same and names == old_names and all(map(np.array_equal, facts, old_facts)):
            return chosen
    if matrix is not form.matrix:
        form = replace(form, matrix=matrix)
    chosen = _split(model, reading, form, nodes, is_named)
    memory.split = memory.outline, reading.variables, list(map(np.copy, facts)), names, chosen
    return chosen


def _one_each(reading: Reading, form: Form, nodes: Nodes | None) -> Split | None:
    """Return one agent per variable if the only row covers a whole singly indexed `Var`.

    This is a fast path for the commonest model, and gives the same result as `_split`.
    """
    variables, count = reading.variables, int(form.open.sum())
    if len(form.low) != 1 or form.width[0] != count or count < 2 or reading.lifted:
        return None
    owner = slots.owner(variables[0])
    if owner is None or owner.dim() != 1 or not _is_flat(variables[:1]):
        return None
    if not identical(variables, list(slots.members(owner))):
        return None
    row = np.zeros(1, dtype=int)
    if nodes is None:
        return Split(form.open.cumsum() - 1, count, row, row[:0])
    number = {node: k for k, node in enumerate(nodes.names)}
    indices = list(map(slots.index, variables))
    if number.keys() != set(indices):
        return None
    return Split(np.array([number[index] for index in indices]), len(number), row, row[:0])


def _split(model: Any, reading: Reading, form: Form, nodes: Nodes | None, is_named: bool) -> Split:
    rows, open_columns = np.flatnonzero(form.width), np.flatnonzero(form.open)
    # Lifting adds rows and columns after the user's own.
    own_rows = (form.width > 0) & (np.arange(len(form.low)) < len(reading.constraints))
    columns = open_columns[open_columns < len(reading.variables)]
    variables = list(map(reading.variables.__getitem__, columns.tolist()))
    is_plain = nodes is None and len(rows) <= 1 and (form.named[rows].all() or not is_named)
    if not len(columns) or (is_plain and len(columns) == len(open_columns) and _is_flat(variables)):
        return Split(np.cumsum(form.open) - 1, len(open_columns), rows, rows[:0])

    names = Names(variables)
    family, node = np.full(form.size, -1), np.full(form.size, -1)
    family[columns] = names.family
    if is_named:
        balances, local = form.named & own_rows, ~form.named & own_rows
    else:
        # A user's graph already defines the agents.
        local = np.zeros_like(own_rows) if nodes else stock_rows(form, family) & own_rows
        balances = _balances(reading, form, own_rows, local)
    units = find_units(form, balances, columns, names)
    label, name = np.arange(form.size), np.zeros(form.size, dtype=int)
    label[columns], name[columns] = columns[units.leader], units.name
    row, column, a = form.entries
    entry = np.flatnonzero(balances[row] & (family[column] >= 0))
    in_balance = marked(column[entry], form.size)
    side = 2 * row[entry] + (a[entry] * orientation(form)[row[entry]] >= 0)
    memberships = side, column[entry], name[column[entry]]
    if nodes:
        # Only a balance's variables are matched by index. The others follow their rows.
        follows = (form.height > 0) & ~in_balance & balances.any()
        position = np.where(follows[columns], -1, units.position)
        node[columns] = nodes.match(model, variables, names, position)
        label, memberships = _with_nodes(label, memberships, node)
    label = merge_along(form, local, label)
    label = merge_units(form, ~balances & ~local, label, memberships)
    if nodes:
        agent, agents = _node_of_columns(form, label, node, family, nodes), len(nodes.names)
    else:
        label = attach_to_nearest(form, label, family >= 0 if is_named else in_balance)
        first, which = first_seen(label[open_columns])
        agent, agents = np.zeros(form.size, dtype=int), len(first)
        agent[open_columns] = which
    couples = (spanning(form, agent) | (balances & (is_named or agents > 1)))[rows]
    return Split(agent, agents, rows[couples], rows[~couples])


def _balances(reading: Reading, form: Form, rows: Mask, local: Mask) -> Mask:
    rows = rows & (form.width > 1)
    if local.any():
        rows &= spanning(form, merge_along(form, local, np.arange(form.size)))
    if not rows.any() or form.count(form.height[form.entries[1]] > 1).max() == 0:
        return rows
    family = np.zeros(len(rows), dtype=int)
    family[rows] = Names([reading.constraints[r] for r in np.flatnonzero(rows).tolist()]).family
    return find_balances(form, rows, family)


def _with_nodes(label: Index, memberships: Memberships, node: Index) -> tuple[Index, Memberships]:
    """Give each node's variables one label, and put all nodes in one set, so that none merge."""
    keyed = np.flatnonzero(node >= 0)
    _, first, which = np.unique(node[keyed], return_index=True, return_inverse=True)
    label = np.where(node[label] >= 0, np.arange(len(label)), label)
    label[keyed] = keyed[first][which]
    place, column, name = memberships
    name = np.where(node[column] >= 0, node[column], -1 - label[column])
    one_each = keyed[first]
    return label, (
        np.append(place + 1, np.zeros_like(one_each)),
        np.append(column, one_each),
        np.append(name, node[one_each]),
    )


def _is_flat(variables: list[Any]) -> bool:
    """Return whether each variable has at most one index, and so is a unit of its own."""
    if tuple in set(map(type, map(slots.index, variables))):
        return False
    owners = distinct(list(map(slots.owner, variables)))
    blocks = (owner.parent_block() for owner in owners if owner is not None)
    return all(block is None or block.parent_block() is None for block in blocks)


def _node_of_columns(form: Form, label: Index, node: Index, family: Index, nodes: Nodes) -> Index:
    """Return each column's node. One not in the graph, such as shed load, joins the nearest."""
    node_of = np.full(form.size, -1)
    node_of[label[node >= 0]] = node[node >= 0]
    lacking = (node_of[label] < 0) & (family >= 0) & (form.height > 0)
    lacking &= np.isin(family, family[node >= 0]) | (not (node >= 0).any())
    if lacking.any() and len(nodes.names) + lacking.sum() > 1:
        missing = listed(map(form.name, np.flatnonzero(lacking)))
        raise InputError(f"{nodes.title} lacks {missing}. Link each unit to another. {REMEDY}")
    return np.maximum(node_of[attach_to_nearest(form, label, node >= 0)], 0)
