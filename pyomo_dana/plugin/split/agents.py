"""Splits a presolved model into agents, their own rows, and the rows that couple them."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core.base import Constraint

from pyomo_dana.errors import InputError, listed, suggest
from pyomo_dana.plugin import slots
from pyomo_dana.plugin.form import Form, marked
from pyomo_dana.plugin.read.components import distinct
from pyomo_dana.plugin.read.model import Reading
from pyomo_dana.plugin.read.outline import identical
from pyomo_dana.plugin.split.balances import find_balances, find_units
from pyomo_dana.plugin.split.labels import Names
from pyomo_dana.plugin.split.merge import merge_along, merge_units, spanning
from pyomo_dana.plugin.split.nodes import REMEDY, Nodes
from pyomo_dana.problem.arrays import Index, Mask


@dataclass(frozen=True, eq=False)
class Split:
    agent: Index  # of each column; that of a closed one means nothing
    agents: int  # relays, which own no variable, included
    coupling: Index  # rows
    local: Index


def named_rows(model: Any, coupling: Any, constraints: list[Any]) -> Mask:
    """The rows that the option `coupling` names."""
    by_name = {component.name: component for component in model.component_objects(Constraint)}
    if isinstance(coupling, str):
        coupling = re.split(r"\s*,\s*(?![^\[]*\])", coupling)  # at commas outside brackets
    chosen: set[int] = set()
    for item in coupling if isinstance(coupling, list | tuple | set) else [coupling]:
        if isinstance(item, str) and item not in by_name:
            by_name |= {constraint.name: constraint for constraint in constraints}
        found: Any = by_name.get(item) if isinstance(item, str) else item
        if getattr(found, "ctype", None) is not Constraint or found.model() is not model.model():
            raise InputError(
                f"coupling= holds {item!s}, which is no constraint of this model."
                f"{suggest(item, list(by_name)[:1000])} Give constraints, or their names."
            )
        chosen.update(map(id, found.values() if found.is_indexed() else [found]))
    return np.array([id(constraint) in chosen for constraint in constraints], dtype=bool)


def split(model: Any, reading: Reading, form: Form, nodes: Nodes | None) -> Split:
    """The last solve's split serves again where all that it was made from is the same."""
    memory, matrix = reading.memory, form.matrix
    pattern = [matrix.indptr, matrix.indices, matrix.data > 0, form.open, form.named, form.costed]
    pattern += [form.low == form.high, np.sign(form.low), np.sign(form.high), form.settled > 0]
    names = nodes and nodes.names
    if memory.split is not None:
        outline, variables, old_pattern, old_names, chosen = memory.split
        same = outline is memory.outline and identical(variables, reading.variables)
        if same and names == old_names and all(map(np.array_equal, pattern, old_pattern)):
            return chosen
    chosen = _split(model, reading, form, nodes)
    memory.split = memory.outline, reading.variables, list(map(np.copy, pattern)), names, chosen
    return chosen


def _split(model: Any, reading: Reading, form: Form, nodes: Nodes | None) -> Split:
    rows, columns = np.flatnonzero(form.width), np.flatnonzero(form.open)
    variables = list(map(reading.variables.__getitem__, columns.tolist()))
    label = np.arange(form.size)
    if not len(columns) or (nodes is None and len(rows) <= 1 and _is_flat(variables)):
        return Split(np.cumsum(form.open) - 1, len(columns), rows, rows[:0])

    is_named = form.named.any()
    if is_named or form.height.max() <= 1:
        balances = (form.named if is_named else True) & (form.width > 0)
    else:
        balances = find_balances(form, rows, Names.of([reading.constraints[r] for r in rows]))
    names = Names.of(variables)
    unit, position = find_units(form, balances, columns, names)
    node, family = np.full(form.size, -1), np.zeros(form.size, dtype=int)
    label[columns], family[columns] = columns[unit], names.family
    if nodes:
        # Only a balance's variables are matched by index; the others go where their rows lead.
        row, column, _ = form.entries
        follows = (form.height > 0) & ~marked(column[balances[row]], form.size)
        position[follows[columns]] = -1
        node[columns] = nodes.match(model, variables, names, position)
        keyed = np.flatnonzero(node >= 0)
        _, first, which = np.unique(node[keyed], return_index=True, return_inverse=True)
        label = np.where(node[label] >= 0, np.arange(form.size), label)
        label[keyed] = keyed[first][which]
    if is_named:
        label = merge_along(form, ~balances, label)
    else:
        label = merge_units(form, balances, label, family, node >= 0)
    if nodes:
        agent, agents = _seated(form, label, node, family, nodes), len(nodes.names)
    else:
        _, first, which = np.unique(label[columns], return_index=True, return_inverse=True)
        agent, agents = np.zeros(form.size, dtype=int), len(first)
        agent[columns] = np.argsort(np.argsort(first))[which]
    couples = (balances | spanning(form, agent))[rows]
    return Split(agent, agents, rows[couples], rows[~couples])


def _is_flat(variables: list[Any]) -> bool:
    """Has each variable at most one index, so that each is a unit of its own?"""
    if tuple in set(map(type, map(slots.index, variables))):
        return False
    owners = distinct(list(map(slots.owner, variables)))
    blocks = (owner.parent_block() for owner in owners if owner is not None)
    return all(block is None or block.parent_block() is None for block in blocks)


def _seated(form: Form, label: Index, node: Index, family: Index, nodes: Nodes) -> Index:
    """Each column's node. One that the graph does not know, such as shed load, is hosted."""
    node_of = np.full(len(label) + len(form.low), -1)
    node_of[label[node >= 0]] = node[node >= 0]
    lacking = (node_of[label] < 0) & form.open & (form.height > 0)
    lacking &= np.isin(family, family[node >= 0]) | (not (node >= 0).any())
    if lacking.any() and len(nodes.names) + lacking.sum() > 1:
        missing = listed(map(form.name, np.flatnonzero(lacking)))
        raise InputError(f"{nodes.title} lacks {missing}. Link each unit to another. {REMEDY}")
    row, column, _ = form.entries
    while True:
        seat = node_of[label[column]]
        host = form.by_row.max(seat.astype(float), -1).astype(int)
        guests = (seat < 0) & (host[row] >= 0)
        if not guests.any():
            return np.maximum(node_of[label], 0)
        node_of[label[column[guests]]] = host[row[guests]]
