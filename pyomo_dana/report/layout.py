"""Where to draw each bus: at the case's coordinates, or so that distances follow the branches."""

from __future__ import annotations

from collections import Counter

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from pyomo_dana.linalg.arrays import Array, Index, Mask

_PIVOTS = 100  # each bus keeps its distance to this many others, and to its neighbours
_SWEEPS = 60
_ISLAND_GAP = 2  # hops between islands, beyond the longest path in any
_SAME_SPOT = 1e-4  # buses closer than this share of the map's width are moved apart
_PARTING = 0.5  # how far they are moved, as a share of a typical branch's length
_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
_WEAK_PULL = 1e-9  # a pull to the middle, which places an island that has no coordinates


def places(known: Array, ends: Index) -> Array:
    """Return each bus's x and y. ``known`` is NaN where blank; ``ends`` has one row per branch."""
    size, ends = len(known), ends[ends[:, 0] != ends[:, 1]]
    wires = sparse.csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(size, size))
    wires = sparse.csr_array((wires + wires.T) > 0, dtype=float)
    given = np.isfinite(known.sum(axis=1))
    # Coordinates that are mostly blank, or all one placeholder, are not used.
    if 2 * given.sum() <= size or np.ptp(known[given], axis=0).max() == 0:
        return _by_stress(wires)
    found = known.copy()
    if not given.all():  # a bus with no coordinates lies at the mean of its neighbours
        rows = sparse.csr_array(csgraph.laplacian(wires))[~given]
        middle = known[given].mean(axis=0)
        system = rows[:, ~given] + _WEAK_PULL * sparse.identity(rows.shape[0])
        pull = -rows[:, given] @ (known[given] - middle)
        found[~given] = middle + splu(sparse.csc_matrix(system)).solve(pull)
    return _parted(found, given, ends)


def _parted(at: Array, given: Mask, ends: Index) -> Array:
    """Move buses that share a spot, as in a substation, onto a spiral round the first one."""
    z = at @ np.array([1, 1j])
    grain = _SAME_SPOT * np.ptp(at, axis=0).max()
    lengths = abs(z[ends[:, 0]] - z[ends[:, 1]])
    step = _PARTING * np.median(lengths[lengths > grain]) if (lengths > grain).any() else grain
    seen: Counter[complex] = Counter()
    spots = np.round((z - z.mean()) / grain).tolist()
    for bus in np.argsort(~given, kind="stable").tolist():
        if count := seen[spots[bus]]:
            z[bus] += step * np.sqrt(count) * np.exp(1j * _GOLDEN_ANGLE * count)
        seen[spots[bus]] += 1
    return np.column_stack([z.real, z.imag])


def _by_stress(wires: sparse.csr_array) -> Array:
    """Place the buses by multidimensional scaling on a few pivots, then stress majorisation."""
    pivots, hops = _pivots(wires)
    squares = hops**2 - (hops**2).mean(axis=0)
    left, scale, _ = np.linalg.svd(squares - squares.mean(axis=1)[:, None], full_matrices=False)
    z = left[:, 0] * scale[0] + 1j * left[:, 1] * scale[1]
    z *= hops.max() / 2 / abs(z).max()
    z += np.random.default_rng(0).normal(0, 0.1, (len(z), 2)) @ [1, 1j]  # separates equal points
    # A pivot stands for the buses that are nearest to it.
    weight = np.bincount(hops.argmin(axis=1)) * (hops > 1) / np.maximum(hops, 1) ** 2
    near, far = wires.nonzero()
    total = weight.sum(axis=1) + np.bincount(near, minlength=len(z))
    for _ in range(_SWEEPS):
        wanted = (weight * (z[pivots] + hops * _direction(z[:, None] - z[pivots]))).sum(axis=1)
        np.add.at(wanted, near, z[far] + _direction(z[near] - z[far]))
        z = (z + 3 * wanted / total) / 4  # damped, as all buses move at once
    return np.column_stack([z.real, z.imag])


def _pivots(wires: sparse.csr_array) -> tuple[list[int], Array]:
    """Choose buses that are far apart, and return them with every bus's hops to each."""
    size, graph = wires.shape[0], sparse.csr_matrix(wires)
    pivots, columns, nearest = [], [], np.full(size, np.inf)
    for _ in range(min(size, _PIVOTS)):
        pivots.append(int(nearest.argmax()))
        columns.append(csgraph.dijkstra(graph, indices=pivots[-1], unweighted=True))
        nearest = np.minimum(nearest, columns[-1])
    hops = np.column_stack(columns)
    return pivots, np.minimum(hops, hops[np.isfinite(hops)].max() + _ISLAND_GAP)


def _direction(apart: np.ndarray) -> np.ndarray:
    return apart / np.maximum(abs(apart), np.finfo(float).tiny)
