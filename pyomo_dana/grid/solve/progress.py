"""A progress bar for long work."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm

DELAY = 1.0  # seconds; quicker work shows no bar


def progress(total: int, title: str, unit: str) -> tqdm:
    """Return a bar that shows on standard error if that is a terminal, and clears when done."""
    from tqdm import tqdm

    # Under pythonw there is no standard error at all.
    hidden = None if sys.stderr else True
    return tqdm(total=total, desc=title, unit=f" {unit}", disable=hidden, leave=False, delay=DELAY)
