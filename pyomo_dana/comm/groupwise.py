"""Arithmetic on agreed values, of which each group has one.

They are an array, or a NumPy scalar where there is one group. A scalar's arithmetic is the same
and takes a tenth of the time, but NumPy's functions would spend that gain; these do not.
"""

from typing import Any

import numpy as np

Each = Any  # one number or truth value for each group


def each(values: Any) -> Each:
    """From an array whose last axis runs over the groups. A scalar stays as it is."""
    if type(values) is np.ndarray and values.shape[-1:] == (1,):
        return values.T[0]
    return values


def where(condition: Each, one: Each, other: Each) -> Each:
    if type(condition) is np.ndarray:
        return np.where(condition, one, other)
    chosen = one if condition else other
    return np.float64(chosen) if type(chosen) is float else chosen  # a float cannot divide by 0


def greater(one: Each, other: Each) -> Each:
    """As `np.maximum`: a NaN wins."""
    if type(one) is np.ndarray or type(other) is np.ndarray:
        return np.maximum(one, other)
    return where(one >= other or one != one, one, other)


def lesser(one: Each, other: Each) -> Each:
    if type(one) is np.ndarray or type(other) is np.ndarray:
        return np.minimum(one, other)
    return where(one <= other or one != one, one, other)


def clipped(value: Each, low: Each, high: Each) -> Each:
    return lesser(greater(value, low), high)


def finite(value: Each) -> Each:
    return abs(value) < np.inf


def some(mask: Each) -> bool:
    return bool(mask.any() if type(mask) is np.ndarray else mask)


def every(mask: Each) -> bool:
    return bool(mask.all() if type(mask) is np.ndarray else mask)
