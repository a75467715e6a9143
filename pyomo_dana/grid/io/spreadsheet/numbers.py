"""Numbers as spreadsheets write them: ``1234.5``, ``1,234.5``, ``1.234,5``, ``1 234,5``."""

from __future__ import annotations

import re
from collections.abc import Iterable

BLANKS = {"", "-", "–", "—", "na", "n/a", "nan", "none", "null"}

_DECORATION = re.compile(r"^[$€£] ?| ?[$€£]$|(?<=\d)[\s'’](?=\d{3}(?!\d))")
_INFINITE = re.compile(r"[-+]?(inf|infinity|∞)")
_ASCII = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)} | {ord("−"): ord("-")}


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+|\d+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?")


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def is_blank(cell: object) -> bool:
    """Return whether a cell gives no value."""
    return cell is None or (isinstance(cell, str) and cell.strip().lower() in BLANKS)


def readings(cell: object) -> dict[str, float]:
    """Return the cell's value for each decimal mark under which it is a number."""
    if isinstance(cell, int | float) and abs(cell) < 1e300:
        return dict.fromkeys(_PATTERNS, float(cell))
    text = str(cell).strip().translate(_ASCII).lower()
    if len(text) > 100:
        return {}
    text = _DECORATION.sub("", text.removeprefix("'"))
    if _INFINITE.fullmatch(text):
        return dict.fromkeys(_PATTERNS, float(text.replace("∞", "inf")))
    return {
        mark: float(text.replace("," if mark == "." else ".", "").replace(",", "."))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text)
    }


def is_number(cell: object) -> bool:
    """Return whether a cell is a number or a percentage."""
    return bool(readings(unmarked(cell)))


def unmarked(cell: object) -> object:
    """Return the cell without a percent sign."""
    return cell.strip().removesuffix("%") if isinstance(cell, str) else cell


def decimal_marks(cells: Iterable[object]) -> set[str]:
    """Return each decimal mark that is the only possible one for some cell."""
    found = (readings(cell) for cell in cells if isinstance(cell, str) and not cell.isdigit())
    return {mark for values in found if len(values) == 1 for mark in values}
