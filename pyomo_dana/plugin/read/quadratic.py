"""Writes quadratic forms as sums of squares: Q = L Δ Lᵀ gives xᵀQx = Σ Δₖ (Lₖᵀx)².

The forms of all rows fall into blocks that share no product, and one sparse factorisation
serves them all. A block that is concave gets negative weights.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from pyomo_dana.linalg.arrays import Array, Index, Mask
from pyomo_dana.plugin.curves.terms import add_up
from pyomo_dana.plugin.form import marked, matrix_of, members_by_label

# Added to a unit diagonal, so that a singular form has positive pivots. It stands well above the
# factorisation's rounding, and well below any tolerance.
_SHIFT = 1e-12
_NEGLIGIBLE = 100 * _SHIFT  # the most that a square which is left out may add to that diagonal
_CANCELLED = 1e-14  # an entry of √Δ·Lᵀ below this is the factorisation's rounding


class Products(NamedTuple):
    """Entry k adds `weight[k] * x[i[k]] * x[j[k]]` to `row[k]`."""

    row: Index
    i: Index
    j: Index
    weight: Array


class Squares(NamedTuple):
    """Square k adds `weight[k] * (matrix @ x)[k] ** 2` to `row[k]`."""

    row: Index
    weight: Array
    matrix: sparse.csr_array
    indefinite: list[tuple[int, Index]]  # the row and the columns of each block that was left out


def as_squares(products: Products, size: int) -> Squares:
    """Factorise the products into squares. A variable in no cross term keeps its own square."""
    row, i, j, weight = products
    cells, node = np.unique(np.append(row * size + i, row * size + j), return_inverse=True)
    rows, columns = np.divmod(cells, size)
    halves = np.tile(weight / 2, 2)
    q = matrix_of(node, np.roll(node, len(row)), halves, (len(cells), len(cells)))
    count, block = connected_components(q, directed=False)
    diagonal = q.diagonal()
    sign = np.sign(add_up(block, diagonal, count))[block]
    is_flawed = marked(block[(sign * diagonal <= 0) & (np.diff(q.indptr) > 0)], count)
    kept = np.flatnonzero(~is_flawed[block] & (diagonal != 0))
    root = np.sqrt(abs(diagonal[kept]))
    unit = sparse.diags_array(sign[kept] / root) @ q[kept][:, kept] @ sparse.diags_array(1 / root)
    pivot, factor, is_null = _factorise(unit, block[kept])
    is_flawed[block[kept[pivot <= 0]]] = True
    own = np.flatnonzero(~is_flawed[block[kept]] & ~is_null)
    # Back in the variables' units, with a coefficient of 1 on each square's own variable.
    factor = (sparse.diags_array(1 / root) @ factor @ sparse.diags_array(root)).tocsr()[own]
    matrix = factor.data, columns[kept][factor.indices], factor.indptr
    flawed = members_by_label(np.where(is_flawed[block], block, -1)).values()
    return Squares(
        rows[kept][own],
        (pivot * diagonal[kept])[own],
        sparse.csr_array(matrix, shape=(len(own), size)),
        [(int(rows[nodes[0]]), columns[nodes]) for nodes in flawed],
    )


def _factorise(unit: Any, block: Index) -> tuple[Array, Any, Mask]:
    """Return Δ and Lᵀ in the matrix's order, and which squares come only from the shift."""
    if not len(block):
        return np.zeros(0), unit, np.zeros(0, dtype=bool)
    shift = np.full(len(block), _SHIFT)
    pivot = _ldl(unit, shift)[0]
    is_null = _ldl(unit, 10 * shift)[0] > 3 * pivot
    count = block.max() + 1
    keeps_shift = marked(block[pivot <= 0], count)[block]
    # A null pivot gets a shift of 1 instead, which goes again when its square is left out.
    pivot, factor = _ldl(unit, np.where(keeps_shift, _SHIFT, 1.0 * is_null))
    lost = np.where(is_null, abs(factor).sum(axis=1) - 1 + abs(pivot - 1), 0.0)
    # A tiny pivot can still carry a whole square. Such a block keeps all of its squares.
    if (is_spoilt := ~keeps_shift & ((lost > _NEGLIGIBLE) | (pivot <= 0))).any():
        keeps_shift |= marked(block[is_spoilt], count)[block]
        pivot, factor = _ldl(unit, np.where(keeps_shift, _SHIFT, 1.0 * is_null))
    # Rounding left by cancellation would look like a coefficient, and spoil the method's scaling.
    row = np.repeat(np.arange(len(block)), np.diff(factor.indptr))
    noise = np.where(marked(block[is_null], count)[block], _NEGLIGIBLE, _CANCELLED)[row]
    factor.data[(abs(pivot[row]) * factor.data**2 < noise**2) & (factor.indices != row)] = 0
    factor.eliminate_zeros()
    return pivot, factor, is_null & ~keeps_shift


def _ldl(unit: Any, shift: Array) -> tuple[Array, Any]:
    """Factorise by LU without pivoting. An off-diagonal pivot is reported as negative."""
    shifted = (unit + sparse.diags_array(shift)).tocsc()
    lu = splu(shifted, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True, "Equil": False})
    place = lu.perm_c
    pivot = np.where(lu.perm_r == place, lu.U.diagonal()[place], -1.0)
    return pivot, sparse.csr_array(lu.L.T)[place][:, place]
