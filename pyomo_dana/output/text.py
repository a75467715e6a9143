"""Names, numbers and aligned columns for a terminal."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence


class Text(str):
    """Lines of text that show as themselves at a prompt and in a notebook."""

    __repr__ = str.__str__


def printable(text: object) -> str:
    """Escape the characters that a terminal would act on, such as control codes."""
    plain = str(text)
    if plain.isprintable():
        return plain
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in plain)


def number(value: float, decimals: int = 3) -> str:
    """Format a number with thousands separators, or as a dash if it is not finite."""
    return f"{value:z,.{decimals}f}" if math.isfinite(value) else "-"


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, as in "1 link" and "1,200 links"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def table(header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1) -> str:
    """Align the first ``text_columns`` columns to the left, and the others to the right."""
    cells = [[printable(cell) for cell in row] for row in [header, *rows]]
    widths = [min(max(map(len, column)), 60) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    formats = [f"{'<' if i < text_columns else '>'}{width}" for i, width in enumerate(widths)]
    return "\n".join("  ".join(map(format, row, formats)).rstrip() for row in cells)
