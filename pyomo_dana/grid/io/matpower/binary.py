"""The fields of a case in a ``.mat`` file."""

from __future__ import annotations

import io
import struct
import warnings
import zlib

import numpy as np
from scipy.io import loadmat

from pyomo_dana.errors import InputError, listed
from pyomo_dana.grid.io.matpower.containers import STRUCTS
from pyomo_dana.grid.io.matpower.labels import TEXT_FIELDS, as_labels
from pyomo_dana.grid.io.spreadsheet.text import MAX_BYTES, check_size

_HEADER = 128
_COMPRESSED = 15  # the type of a zlib element, in the MAT-file format


def read_mat(data: bytes) -> dict[str, np.ndarray]:
    """Return the fields of the struct that has a ``bus``, or else the file's own variables."""
    if data.startswith(b"MATLAB 7.3"):
        raise InputError("It is a version 7.3 MAT-file. Save it again with save(..., '-v7').")
    try:
        _check_unpacked_size(data)
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # a variable that cannot be read only gives a warning
            variables = loadmat(io.BytesIO(data))
    except InputError:
        raise
    except Exception as error:  # noqa: BLE001 - damaged bytes surface as almost any exception
        raise InputError(f"It is not a readable MAT-file ({error!s:.100}).") from None
    variables = {name: value for name, value in variables.items() if not name.startswith("__")}
    cases = [name for name, value in variables.items() if "bus" in (value.dtype.names or ())]
    if len(cases) > 1 or (cases and variables[cases[0]].size != 1):
        raise InputError(f"It holds several cases, in {listed(cases)}. Save one alone.")
    if cases:
        record = variables[cases[0]].flat[0]
        variables = {name: record[name] for name in record.dtype.names}
    for name, value in list(variables.items()):
        parts = value.dtype.names if name in STRUCTS and getattr(value, "size", 0) == 1 else None
        variables |= {f"{name}.{part}": value.flat[0][part] for part in parts or ()}
    return {name: _field(name, value) for name, value in variables.items()}


def _field(name: str, value: object) -> np.ndarray:
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiubc":
        return value.real.astype(float)
    if isinstance(value, np.ndarray) and name in TEXT_FIELDS:
        return as_labels(value)
    return np.empty((0, 0))


def _check_unpacked_size(data: bytes) -> None:
    order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER - 2 : _HEADER])
    position, total = _HEADER, 0
    while order and position + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        position += 8 + size
        if kind == _COMPRESSED:
            packed = data[position - size : position]
            total += len(zlib.decompressobj().decompress(packed, MAX_BYTES - total + 1))
            check_size(total, "It unpacks to")
