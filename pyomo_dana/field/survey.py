"""How the agents learn the graph of their live links, and agree on its weights.

Every agent floods its list of links. The one whose name has the lowest digest designs the weights,
if the method needs any, and floods them. Steps reuse the result until some link changes.
"""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_array

from pyomo_dana.comm.base import NetworkFailure, Setup
from pyomo_dana.field.designer import Designer
from pyomo_dana.field.membership import Membership
from pyomo_dana.field.messages import NOTHING, Kind, Message
from pyomo_dana.linalg.arrays import Array, Index

DIGEST_BYTES = 6  # so that a float holds a digest exactly
_SPECTRUM = 3  # the numbers that precede the weights: λ2, λn and ε


def digest(data: str | bytes) -> int:
    """Return a short hash."""
    data = data.encode() if isinstance(data, str) else data
    return int.from_bytes(hashlib.blake2b(data, digest_size=DIGEST_BYTES).digest())


class Entry(NamedTuple):
    """What an agent floods about itself."""

    round: float  # in which it first sent this
    least_curvature: float  # these two are 0 unless the method's weights depend on them
    most_curvature: float
    neighbours: tuple[float, ...]


@dataclass(frozen=True)
class View:
    """The fleet as all its agents see it, and this agent's place in it."""

    digest: int
    setup: Setup
    weights: Mapping[str, float]  # of the link to each neighbour
    depth: int  # in the spanning tree along which sums travel
    parent: str | None
    children: tuple[str, ...]


def survey(
    members: Membership, name: str, designer: Designer, heard: Mapping[str, Message] | None = None
) -> View:
    """Learn the graph. ``heard`` has the messages of the round in which a neighbour began to."""
    own, names = float(digest(name)), {float(digest(other)): other for other in members.linked}
    entries = {own: Entry(members.rounds + 1, *designer.curvature, tuple(sorted(names)))}
    hops, last = None, np.inf
    while True:
        for message in (heard or {}).values():
            entries = (_entries(message) or {}) | entries
        if hops is None and all(
            n in entries for entry in entries.values() for n in entry.neighbours
        ):
            agents = sorted(entries)
            pairs, hops = _graph(agents, entries)
            # An entry reaches all agents within its agent's eccentricity, so all end together.
            last = max(np.array([entries[a].round for a in agents]) + hops.max(axis=1)) - 1
        if members.rounds >= last:
            break
        known = np.concatenate(
            [[a, *e[:-1], len(e.neighbours), *e.neighbours] for a, e in entries.items()]
        )
        heard = members.exchange(Kind.SURVEY, 0, dict.fromkeys(members.linked, known), _is_sound)
    assert hops is not None
    me, curvature = agents.index(own), np.array([entries[a][1:3] for a in agents])
    graph = np.concatenate([agents, pairs.ravel(), curvature.ravel()]).tobytes()
    design = _shared_design(
        members, designer, me == 0, pairs, curvature, digest(graph), int(hops.max())
    )
    around = {k: names[agent] for k, agent in enumerate(agents) if agent in names}
    return _view(digest(graph + design.tobytes()), me, around, pairs, hops, design)


def _is_sound(sender: str, message: Message) -> bool:
    return message.kind == Kind.DATA or _entries(message) is not None


def _entries(message: Message) -> dict[float, Entry] | None:
    """Return the entries in a survey's message; None for any other or a malformed one."""
    values, at, found = message.values.tolist(), 0, {}
    head = len(Entry._fields) + 1
    if message.kind != Kind.SURVEY or not np.isfinite(message.values).all():
        return None
    while at + head <= len(values):
        agent, number, least, most, count = values[at : at + head]
        if not (count.is_integer() and 0 <= count <= len(values) - at - head):
            return None
        at += head + int(count)
        found[agent] = Entry(number, least, most, tuple(values[at - int(count) : at]))
    return found if found and at == len(values) else None


def _graph(agents: list[float], entries: Mapping[float, Entry]) -> tuple[Index, Array]:
    """Return the links as sorted pairs of positions, and the hops between all agents."""
    place = {agent: k for k, agent in enumerate(agents)}
    arcs = {(place[a], place[b]) for a in agents for b in entries[a].neighbours}
    pairs = np.array(sorted((a, b) for a, b in arcs if a < b), np.intp).reshape(-1, 2)
    matrix = csr_array((np.ones(len(pairs)), tuple(pairs.T)), (len(agents),) * 2)
    hops = csgraph.shortest_path(matrix, directed=False, unweighted=True)
    if any((b, a) not in arcs for a, b in arcs) or np.isinf(hops).any():
        raise NetworkFailure("the lists of links disagree. Each agent needs a name of its own")
    return pairs, hops


def _shared_design(
    members: Membership,
    designer: Designer,
    is_leader: bool,
    pairs: Index,
    curvature: Array,
    graph: int,
    diameter: int,
) -> Array:
    """Return λ2, λn, ε and the links' weights, which the leader floods."""
    size = _SPECTRUM + len(pairs)
    designer.stand_down()
    if not (designer.is_needed and len(pairs)):
        return np.append([1.0, 1.0, 0.0], np.zeros(len(pairs)))

    def fits(sender: str, message: Message) -> bool:
        values = message.values
        is_design = len(values) == size and np.isfinite(values).all() and 0 < values[0] <= values[1]
        return message.view == graph and bool(is_design or not len(values))

    design = designer.design(graph, pairs, curvature) if is_leader else NOTHING
    for _ in range(diameter):
        heard = members.exchange(Kind.DATA, graph, dict.fromkeys(members.linked, design), fits)
        design = max([design, *(message.values for message in heard.values())], key=len)
    if not len(design):
        raise NetworkFailure("the weights did not arrive")
    return design


def _view(
    code: int, me: int, around: Mapping[int, str], pairs: Index, hops: Array, design: Array
) -> View:
    reach = hops.max(axis=1)
    depth = hops[int(reach.argmin())]

    def parent_of(agent: int) -> int | None:
        return next(
            iter(np.flatnonzero((hops[agent] == 1) & (depth < depth[agent])).tolist()), None
        )

    low, high, epsilon = design[:_SPECTRUM].tolist()
    extent, links = (int(reach.max()), int(reach.min())), len(pairs)
    setup = Setup(np.array([float(len(hops))]), low, high, *extent, links, links, epsilon or None)
    own = zip(pairs.tolist(), design[_SPECTRUM:].tolist(), strict=True)
    weights = {around[a + b - me]: weight for (a, b), weight in own if me in (a, b)}
    children, parent = tuple(n for k, n in around.items() if parent_of(k) == me), parent_of(me)
    return View(
        code, setup, weights, int(depth[me]), None if parent is None else around[parent], children
    )
