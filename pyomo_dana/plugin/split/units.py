"""Tells from their indices which variables of the balances belong to one unit."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_dana.linalg.arrays import Index, Mask
from pyomo_dana.plugin.form import Form, members_by_label
from pyomo_dana.plugin.split.labels import Names
from pyomo_dana.problem.parts import link


@dataclass(frozen=True, eq=False)
class Units:
    """The unit of each variable in `Names`."""

    leader: Index  # the first variable of its unit and family
    position: Index  # where its key names the unit; -1 where the whole family is one unit
    name: Index  # the same for `up[g]` and `down[g]`; negative where no index names the unit


def find_units(form: Form, balances: Mask, columns: Index, names: Names) -> Units:
    """Identify units by the first index that varies within a balance, or within linked balances.

    So `p[g, t]`, `p[t, g]` and a network's `p[bus, t]` work, and `shed[t]` is one unit.
    """
    row, column, _ = form.entries
    balance_of = np.full(form.size, -1)
    balance_of[column[balances[row]]] = row[balances[row]]
    balance_of = balance_of[columns]
    piece = link(sparse.csr_array(form.matrix[np.flatnonzero(balances)]))[1][columns]
    each = np.arange(len(columns))
    units = Units(each.copy(), np.zeros_like(each), -1 - each)
    for own in members_by_label(names.family).values():
        in_balance = balance_of[own] >= 0
        if len(own) == 1 or not in_balance.any():
            continue
        depth = len(names.keys[own[0]])
        places = balance_of[own][in_balance], piece[own][in_balance]
        if depth == 1 and in_balance.sum() > 1 and not _varies(places[1], own[in_balance]):
            units.leader[own], units.position[own], units.name[own] = own[0], -1, -1 - own[0]
            continue
        codes = [names.codes(own, k) for k in range(depth)]
        varying = (
            k for at in places for k, code in enumerate(codes) if _varies(at, code[in_balance])
        )
        k = next(varying, None)
        if k is None:  # one unit per balance: assume fewer units than periods
            k = int(np.argmin([len(np.unique(code)) for code in codes])) if codes else 0
        code = codes[k] if codes else own
        _, first, which = np.unique(code, return_index=True, return_inverse=True)
        units.leader[own], units.position[own], units.name[own] = own[first][which], k, code
    return units


def _varies(place: Index, code: Index) -> bool:
    sample = np.zeros(place.max() + 1, dtype=int)
    sample[place] = code
    return bool((sample[place] != code).any())
