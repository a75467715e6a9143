"""The cells of an xlsx workbook."""

from __future__ import annotations

import io
import warnings
import zipfile
from collections.abc import Collection, Iterator
from contextlib import closing
from typing import Any

from pyomo_dana.errors import InputError
from pyomo_dana.grid.io.spreadsheet.text import check_size

MAX_CELLS = 20_000_000

Rows = list[list[Any]]


def is_workbook(data: bytes) -> bool:
    """Return whether these bytes are an xlsx file, whatever its name says."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("It is an old or password-protected Excel file. Save it as plain .xlsx.")
    return data.startswith(b"PK\x03\x04")


def is_net(titles: Collection[str]) -> bool:
    """Return whether ``pandapower.to_excel`` wrote the sheets with these titles."""
    return "bus" in titles and "parameters" in titles


def is_matpower(titles: Collection[str]) -> bool:
    """Return whether matpowercaseframes wrote the sheets with these titles."""
    return all(title in titles for title in ("info", "bus", "gen"))


def read_workbook(data: bytes) -> dict[str, Rows]:
    """Return the rows of each sheet in use. A formula gives the value that was saved with it."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_size(sum(item.file_size for item in archive.infolist()), "It unpacks to")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, not about values
            return _values(data)
    except InputError:
        raise
    except Exception as error:  # noqa: BLE001 - damaged XML surfaces as almost any exception
        raise InputError(f"It is not a readable xlsx workbook ({error!s:.100}).") from None


def _values(data: bytes) -> dict[str, Rows]:
    sheets: dict[str, Rows] = {}
    formulas = set()
    for title, cells in _rows(data, data_only=False):
        rows = sheets.setdefault(title, [])
        formulas |= {(title, len(rows), i) for i, c in enumerate(cells) if c.data_type == "f"}
        rows.append([_value(cell) for cell in cells])
    if formulas:
        for title, cells in _rows(data, data_only=True):
            for cell in cells:
                place = title, getattr(cell, "row", 0) - 1, getattr(cell, "column", 0) - 1
                # With no saved value the formula stays as text, and is not read as a blank.
                if place in formulas and (cell.value is not None or cell.data_type == "str"):
                    sheets[title][place[1]][place[2]] = _value(cell)
    return sheets


def _value(cell: Any) -> Any:
    if isinstance(cell.value, int | float) and "%" in (cell.number_format or ""):
        return f"{cell.value * 100:.15g}%"  # as the user sees it
    return cell.value


def _rows(data: bytes, data_only: bool) -> Iterator[tuple[str, Any]]:
    from openpyxl import load_workbook

    count = 0
    book = load_workbook(io.BytesIO(data), read_only=True, data_only=data_only, keep_links=False)
    with closing(book):
        for sheet in book.worksheets:
            is_case = is_net(book.sheetnames) or is_matpower(book.sheetnames)
            if sheet.sheet_state != "visible" and not is_case:
                continue
            sheet.reset_dimensions()  # some programs state a wrong size
            for cells in sheet.iter_rows():
                count += len(cells) + 10
                if count > MAX_CELLS:
                    raise InputError(f"It spans more than {MAX_CELLS:,} cells, which is the limit.")
                yield sheet.title, cells
