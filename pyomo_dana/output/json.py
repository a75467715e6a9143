"""Strict JSON, in which NaN and infinity are null."""

import json
import math
from typing import Any


def dumps(record: Any) -> str:
    """Return ``record`` as indented JSON."""
    return json.dumps(without_nan(record), indent=2, allow_nan=False)


def without_nan(value: Any) -> Any:
    """Return ``value`` with None for each number that is not finite, at any depth."""
    if isinstance(value, dict):
        return {key: without_nan(item) for key, item in value.items()}
    if isinstance(value, list):
        return [without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
