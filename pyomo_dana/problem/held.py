"""The rows as vector agents hold them: each node has only its own terms of each row."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_dana.linalg.arrays import Array, Index, Mask
from pyomo_dana.problem.dispatch import Rows
from pyomo_dana.problem.terms import Terms


@dataclass(frozen=True, eq=False)
class HeldRows:
    """One entry per pair of a row and a node that has terms in it (a holder of the row).

    A row is satisfied when the mismatches of its holders sum to zero.
    """

    own: Rows  # the node's terms, with the bounds of the whole row
    share: Array  # the node's share of the right-hand side
    node: Index
    row: Index  # the row's index in the problem
    group: Index
    weight: Array  # 1 / number of holders, so that a sum over the nodes counts the row once
    slot: Index  # the row's position among its group's balances; -1 for a local row
    is_slack: Mask  # whether each variable is a slack
    width: int  # the largest number of balances in one group
    balances: int  # the number of balances in the whole problem, where they are the first rows

    def mismatch(self, x: Array) -> Array:
        """Return each holder's share of the right-hand side, minus its own terms at `x`."""
        return self.share - self.own.activity(x)

    def jacobian(self, x: Array) -> sparse.csr_array:
        """Return the Jacobian at `x`, which has the sparsity pattern of the rows' matrix."""
        matrix, terms = self.own.matrix, self.own.terms
        if terms is None:
            return matrix
        entries = matrix.data + np.bincount(self._entry_of_term, terms.slopes(x), matrix.nnz)
        return sparse.csr_array((entries, matrix.indices, matrix.indptr), shape=matrix.shape)

    def some(self, nodes: Index, variables: Index, limits: tuple[Array, Array]) -> "HeldRows":
        """Return the rows of `nodes`, which own `variables`."""
        kept, own, terms = np.isin(self.node, nodes), self.own, None
        if own.terms is not None:
            terms = own.terms.some(kept[own.terms.row], *limits)
            row, column = np.cumsum(kept)[terms.row] - 1, np.searchsorted(variables, terms.column)
            terms = replace(terms, row=row, column=column)
        return replace(
            self,
            own=Rows(own.matrix[kept][:, variables], own.lower[kept], own.upper[kept], None, terms),
            share=self.share[kept],
            node=np.searchsorted(nodes, self.node[kept]),
            row=self.row[kept],
            group=self.group[kept],
            weight=self.weight[kept],
            slot=self.slot[kept],
            is_slack=self.is_slack[variables],
        )

    @cached_property
    def _entry_of_term(self) -> Index:
        own = self.own
        assert own.terms is not None
        size = np.int64(own.matrix.shape[1])
        cells = own.row_of_entry * size + own.matrix.indices
        return np.searchsorted(cells, own.terms.row * size + own.terms.column)


def hold(rows: Rows, rhs: Array, owner: Index, group: Index, slot: Index, slacks: int) -> HeldRows:
    """Split `rows` among the nodes, given the `owner` of each variable.

    The last `slacks` variables are slacks. `group` gives each node's group, and `slot` each
    balance's position within its group.
    """
    matrix, nodes = rows.matrix, np.int64(len(group))
    pairs, held = np.unique(rows.row_of_entry * nodes + owner[matrix.indices], return_inverse=True)
    row, node = np.divmod(pairs, nodes)
    terms: Terms | None = rows.terms
    if terms is not None:
        terms = replace(terms, row=np.searchsorted(pairs, terms.row * nodes + owner[terms.column]))
    own = sparse.csr_array((matrix.data, (held, matrix.indices)), (len(pairs), len(owner)))
    weight = 1 / np.bincount(row)[row]
    return HeldRows(
        own=Rows(own, rows.lower[row], rows.upper[row], None, terms),
        share=rhs[row] * weight,
        node=node,
        row=row,
        group=group[node],
        weight=weight,
        slot=np.append(slot, np.full(len(rows) - len(slot), -1))[row],
        is_slack=np.arange(len(owner)) >= len(owner) - slacks,
        width=int(slot.max(initial=0)) + 1,
        balances=len(slot),
    )
