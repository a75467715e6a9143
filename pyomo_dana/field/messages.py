"""The messages between neighbours: a fixed header, and then an array of finite numbers."""

from __future__ import annotations

import struct
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pyomo_dana.linalg.arrays import Array

MAGIC, VERSION = b"DANA", 1
MOST_BYTES = 1 << 20
_HEADER = struct.Struct("<4sBB2xQQQQ")
_NUMBER = np.dtype("<f8")
# A minimum over nothing is infinite. It travels as the largest finite number.
_LARGEST = np.finfo(float).max
NOTHING: Array = np.empty(0)


class Kind(IntEnum):
    """The first three settle which links a step uses. The others are its rounds."""

    OPEN = 1  # the sender has begun a step
    JOIN = 2  # it will use the link
    PASS = 3  # it will not, or it has given the step up
    SURVEY = 4  # the lists of live links that it has heard of
    DATA = 5


class Message(NamedTuple):
    """One message. A ticket names one step of one process."""

    kind: Kind
    ticket: int
    peer_ticket: int = 0
    round: int = 0
    view: int = 0  # a digest of the graph and weights; before the rounds, of the options
    values: Array = NOTHING


def encode(message: Message) -> bytes:
    """Return the bytes to send."""
    values = message.values.clip(-_LARGEST, _LARGEST) if message.values.size else NOTHING
    return _HEADER.pack(MAGIC, VERSION, *message[:-1]) + values.astype(_NUMBER).tobytes()


def decode(data: bytes) -> Message | None:
    """Return the message, or None if it is malformed, too large, not finite or of a new version."""
    if not _HEADER.size <= len(data) <= MOST_BYTES or (len(data) - _HEADER.size) % _NUMBER.itemsize:
        return None
    magic, version, kind, ticket, peer_ticket, number, view = _HEADER.unpack_from(data)
    if (magic, version) != (MAGIC, VERSION) or not Kind.OPEN <= kind <= Kind.DATA:
        return None
    values = NOTHING
    if len(data) > _HEADER.size:
        values = np.frombuffer(data, _NUMBER, offset=_HEADER.size).astype(float)
        if kind < Kind.SURVEY or not (largest := abs(values).max()) <= _LARGEST:
            return None
        if largest == _LARGEST:
            values = np.where(abs(values) == _LARGEST, np.copysign(np.inf, values), values)
    return Message(Kind(kind), ticket, peer_ticket, number, view, values)
