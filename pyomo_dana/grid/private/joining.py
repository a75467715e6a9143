"""Rank 0 joins the areas: it orders their ties, and picks the islands that fix an angle."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_dana.engine.mpi.briefing import require_alike
from pyomo_dana.engine.mpi.coupled import Placement, placements
from pyomo_dana.errors import InputError
from pyomo_dana.grid.data.topology import components
from pyomo_dana.grid.private.ties import End, Tie, match


@dataclass(frozen=True)
class Report:
    """All that an area tells rank 0. A piece is an island of the area's own grid."""

    ties: list[Tie]
    piece: list[int]  # the piece that each tie starts in
    has_slack: list[bool]  # whether each piece has a slack bus
    settings: dict[str, Any]


@dataclass(frozen=True)
class Orders:
    """All that rank 0 tells an area."""

    placement: Placement
    places: list[int]  # the indices into the area's own list of ties, in shared-row order
    ties: list[Tie]  # in that order, with the values that the lower rank gave
    anchored: set[int]  # the pieces that keep their fixed angles


def join(reports: list[Report], options: dict[str, Any]) -> list[Orders]:
    """Match the areas' ties, check that they connect all ranks, and return each rank's orders."""
    require_alike([report.settings for report in reports])
    pairs, size = match([report.ties for report in reports]), len(reports)
    holders = [(near.rank, far.rank) for near, far in pairs]
    label = _components(size, holders)
    if (label != label[0]).any():
        raise InputError(
            f"No ties lead from rank 0 to rank {np.argmax(label != label[0])}. Add them, or "
            "dispatch that area by itself."
        )
    # A tie has two shared rows: see ``_add_ties``.
    placed, anchored = placements(size, holders * 2, options), _anchored(reports, pairs)
    orders = [Orders(placed[rank], [], [], anchored[rank]) for rank in range(size)]
    for near, far in pairs:
        tie = reports[near.rank].ties[near.place]
        for end, seen in ((near, tie), (far, tie.reversed(near.rank))):
            orders[end.rank].places.append(end.place)
            orders[end.rank].ties.append(seen)
    return orders


def _anchored(reports: list[Report], pairs: list[tuple[End, End]]) -> list[set[int]]:
    """Return each rank's pieces that keep their fixed angles: one per island of the whole grid.

    It is the first piece with a slack, if there is one. Fixing more angles would force flows.
    """
    pieces = [(rank, k) for rank, own in enumerate(reports) for k in range(len(own.has_slack))]
    number = {piece: k for k, piece in enumerate(pieces)}
    links = [[number[rank, reports[rank].piece[place]] for rank, place in ends] for ends in pairs]
    island, first = _components(len(pieces), links), {}
    for rank, k in sorted(pieces, key=lambda piece: not reports[piece[0]].has_slack[piece[1]]):
        if (label := island[number[rank, k]]) not in first:
            first[label] = rank, k
    return [{k for owner, k in first.values() if owner == rank} for rank in range(len(reports))]


def _components(size: int, links: list[Any]) -> np.ndarray:
    ends = np.array(links, np.intp).reshape(-1, 2)
    return components(sparse.csr_matrix((np.ones(len(ends)), tuple(ends.T)), shape=(size, size)))
