"""Checks of the single values that a user gives. Each names the keyword in its error."""

from __future__ import annotations

import math

import numpy as np

from pyomo_dana.errors import InputError


def finite(name: str, value: object) -> float:
    """Return ``value`` as a finite number. It may be text from a command line."""
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name} must be a finite number, and is {value!r:.40}.")
    return number


def positive(name: str, value: object) -> float:
    """Return ``value`` as a finite number above zero."""
    if (number := finite(name, value)) <= 0:
        raise InputError(f"{name} must be positive, and is {number:g}.")
    return number


def price(name: str, value: object) -> float:
    """Return ``value`` as a positive price."""
    if (number := finite(name, value)) <= 0 or isinstance(value, bool):
        raise InputError(f"{name} must be a positive price per MWh, and is {value!r:.40}.")
    return number


def switch(name: str, value: object) -> bool:
    """Return ``value`` as True or False."""
    if not (isinstance(value, int | np.bool_) and value in (0, 1)):
        raise InputError(f"{name} must be True or False, and is {value!r:.40}.")
    return bool(value)
