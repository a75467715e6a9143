"""The communication graph of a study's agents, which are its units or its areas."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from pyomo_dana.comm.graph import Graph
from pyomo_dana.engine.user_graph import UserGraph
from pyomo_dana.errors import InputError, listed
from pyomo_dana.grid.data.names import Names
from pyomo_dana.grid.study.study import Study
from pyomo_dana.linalg.arrays import Index
from pyomo_dana.options import Options


def with_agent_graph(study: Study, options: Options) -> tuple[Options, Index | None]:
    """Return the options with a graph over numbered nodes, and the node of each unit or area.

    The nodes are None if unit or area k is node k.
    """
    if given := UserGraph.in_options(options):
        return given.numbered(options), _nodes(study, given.names)
    if options.graph is not None or not isinstance(options.weights, str):
        return options, None
    if study.areas is not None:
        more = [study.areas.of_bus[[a.bus, b.bus]] for a, b in study.reserve_links()]
        pairs = np.vstack([study.areas.links, *(pair for pair in more if pair[0] != pair[1])])
        ties = Graph.from_pairs(len(study.areas.labels), pairs)
        return replace(options, graph=ties), None
    if study.links is not None:
        place = {unit.key: j for j, unit in enumerate(study.case.units)}
        pairs = np.array([(place[a], place[b]) for a, b in study.links])
        return replace(options, graph=Graph.from_pairs(len(place), pairs)), None
    return options, None


def _nodes(study: Study, nodes: Sequence[Hashable]) -> Index:
    """Return the node of each unit or area. A graph may leave out a unit whose output is fixed."""
    units = study.case.units
    kind, labels = (
        ("areas", study.areas.labels) if study.areas else ("units", [u.key for u in units])
    )
    place = {form: j for j, key in enumerate(labels) for form in (key, (key,), f"p[{key}]")}
    if not study.areas and (others := [node for node in nodes if node not in place]):
        names = Names.of_units(study.case)
        place |= {node: place[key] for node in others if (key := names.find(str(node)))}
    if strangers := [repr(node) for node in nodes if node not in place]:
        raise InputError(
            f"The graph has nodes that are not {kind}: {listed(strangers)}. Its nodes must be the "
            f"names of the {kind}, such as {labels[0]!r}."
        )
    if len({place[node] for node in nodes}) < len(nodes):
        raise InputError(f"The graph has two nodes for one of the {kind}. Keep one of them.")
    node_of = np.full(len(labels), -1)
    node_of[[place[node] for node in nodes]] = np.arange(len(nodes))
    lacking = [
        labels[j]
        for j in np.flatnonzero(node_of < 0).tolist()
        if study.areas or units[j].lower < units[j].upper
    ]
    if lacking and len(labels) > 1:
        raise InputError(f"The graph lacks {listed(lacking)}. Link each of the {kind} to another.")
    return node_of.clip(0)
