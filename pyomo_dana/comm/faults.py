"""The option `faults`, which describes failures on the links, and its validation."""

import json
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

from pyomo_dana.errors import InputError, suggest


class Cut(NamedTuple):
    """The link between two agents, by position or name, is down from `start` until `end`."""

    one: int | str
    other: int | str
    start: float = 0
    end: float = math.inf


@dataclass(frozen=True)
class Faults:
    """The settings of the simulated link faults."""

    loss: float = 0.0  # the probability that a message is lost
    delay: int = 0  # a message is late by 0 to this many rounds
    outage: float = 0.0  # the probability per round that a link goes down
    downtime: float = 20.0  # the mean number of rounds for which a link stays down
    cut: tuple[Cut, ...] = ()
    noise: float = 0.0  # the relative standard deviation of each number received
    timeout: int | None = None  # rounds without progress after which the agents give up
    seed: int = 0


_CHANCE = (float, 0, 1, "a probability from 0 to 1, such as 0.1 for 10%")
_RANGES = {
    "loss": _CHANCE,
    "delay": (int, 0, 1000, "a whole number of rounds from 0 to 1000"),
    "outage": _CHANCE,
    "downtime": (float, 1, math.inf, "a number of rounds from 1, or inf"),
    "noise": (float, 0, 1, "a relative error from 0 to 1"),
    "timeout": (int, 1, math.inf, "a whole number of rounds from 1"),
    "seed": (int, 0, math.inf, "a whole number from 0"),
}
_NAMES = [field.name for field in fields(Faults)]


def read_faults(name: str, given: Any) -> Faults:
    """Validate a mapping of faults, or its command-line form: `loss=0.1,seed=3`, or JSON."""
    if isinstance(given, Faults):
        return given
    settings = _parsed(given) if isinstance(given, str) else given
    if not isinstance(settings, Mapping):
        raise InputError(
            f"{name}={given!r} is not valid. Give a dict such as {{'loss': 0.1, 'seed': 3}}, "
            "or the text loss=0.1,seed=3."
        )
    checked: dict[str, Any] = {}
    for key, value in settings.items():
        if key not in _NAMES:
            raise InputError(
                f"{name} has no setting {key!r}.{suggest(key, _NAMES)} "
                f"Its settings are {', '.join(_NAMES)}."
            )
        if value is not None:
            checked[key] = _cuts(value) if key == "cut" else _number(key, value)
    return Faults(**checked)


def _parsed(text: str) -> Any:
    try:
        if text.lstrip().startswith("{"):
            return json.loads(text)
        pairs = (pair.split("=") for pair in text.split(","))
        return {key.strip(): value.strip() for key, value in pairs}
    except ValueError:
        return None


def _number(key: str, value: Any) -> float:
    kind, low, high, wanted = _RANGES[key]
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not low <= number <= high or (kind is int and not number.is_integer()):
        raise InputError(f"The fault {key}={value!r} is not valid. Give {wanted}.")
    return kind(number)


def _cuts(given: Any) -> tuple[Cut, ...]:
    def is_list(value: Any) -> bool:
        return isinstance(value, Sequence) and not isinstance(value, str)

    def is_cut(cut: Any) -> bool:
        return (
            is_list(cut)
            and 2 <= len(cut) <= 4
            and all(isinstance(end, numbers.Integral | str) for end in cut[:2])
            and all(isinstance(time, numbers.Real) for time in cut[2:])
            and 0 <= Cut(*cut).start < Cut(*cut).end
        )

    given = given.tolist() if hasattr(given, "tolist") else given
    if not is_list(given) or not all(map(is_cut, given)):
        raise InputError(
            f"The fault cut={given!r} is not valid. Give a list of links, each (a, b), "
            "(a, b, start) or (a, b, start, end), with rounds 0 <= start < end."
        )
    return tuple(Cut(*cut) for cut in given)
