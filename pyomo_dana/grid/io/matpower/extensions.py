"""MATPOWER's optional fields ``mpc.reserves`` and ``mpc.if``."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from pyomo_dana.errors import InputError
from pyomo_dana.grid.data.extras import Interfaces, Offers, checked_limits, offers_of
from pyomo_dana.linalg.arrays import Array

Fields = Mapping[str, np.ndarray]


def read_reserves(fields: Fields, ramp: Array) -> Offers:
    """Read the zones and offers. As in MATPOWER, a generator's ``ramp`` in 10 minutes caps it."""
    zones, required = _field(fields, "reserves.zones"), _field(fields, "reserves.req").ravel()
    if zones.shape != (len(required), len(ramp)) or not np.isin(zones, (0, 1)).all():
        raise InputError(
            f"mpc.reserves.zones needs {len(required)} rows, as mpc.reserves.req has, each with a "
            f"0 or 1 for each of the {len(ramp)} generators."
        )
    offering = np.flatnonzero(zones.any(axis=0))

    def of_offering(name: str) -> Array:
        values = _field(fields, f"reserves.{name}").ravel()
        if len(values) not in (len(ramp), len(offering)):
            raise InputError(
                f"mpc.reserves.{name} has {len(values)} values. Give one for each generator, or "
                f"for each of the {len(offering)} that are in a zone."
            )
        return values[offering] if len(values) == len(ramp) else values

    most = np.where(ramp > 0, ramp, np.inf)[offering]
    most = np.minimum(most, of_offering("qty")) if "reserves.qty" in fields else most
    member = [tuple((np.flatnonzero(column) + 1).tolist()) for column in zones.T[offering]]
    offers = offers_of([f"gen {j + 1}" for j in offering], most, of_offering("cost"), member)
    return Offers(offers, dict(enumerate(required.tolist(), 1)))


def read_interfaces(fields: Fields, branches: int) -> Interfaces:
    """Read the interfaces that have limits. A negative branch number reverses its direction."""
    members, limits = _field(fields, "if.map", 2), _field(fields, "if.lims", 3)
    numbers, branch = limits[:, 0], abs(members[:, 1])
    for row in np.flatnonzero((branch < 1) | (branch > branches) | (branch != branch.round())):
        raise InputError(f"Row {row + 1} of mpc.if.map has {branch[row]:g}, which is no branch.")
    for number in numbers:
        if (numbers == number).sum() > 1 or number not in members[:, 0]:
            raise InputError(
                f"Interface {number:g} needs one row in mpc.if.lims, and branches in mpc.if.map."
            )
    interface, rows = np.nonzero(numbers[:, None] == members[:, 0])
    places = interface, branch[rows].astype(np.intp) - 1
    signs = sparse.csr_array((np.sign(members[rows, 1]), places), (len(numbers), branches))
    labels = [int(n) if n.is_integer() else n for n in numbers.tolist()]
    return checked_limits(Interfaces(labels, signs, limits[:, 1], limits[:, 2]))


def _field(fields: Fields, name: str, width: int | None = None) -> Array:
    values = np.atleast_2d(np.asarray(fields.get(name, ()), float))
    if not values.size or np.isnan(values).any() or width not in (None, values.shape[1]):
        wanted = f"a table of numbers with {width} columns" if width else "filled with numbers"
        raise InputError(f"mpc.{name} must be {wanted}.")
    return values
