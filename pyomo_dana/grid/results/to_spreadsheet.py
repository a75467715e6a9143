"""A dispatch as a CSV file or an Excel workbook. The user's text never becomes a formula."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyomo_dana.errors import InputError
from pyomo_dana.grid.results.network_summary import has_areas
from pyomo_dana.grid.results.sheets import dispatch_rows, result_names, result_rows, with_names
from pyomo_dana.grid.results.summary import summary_rows
from pyomo_dana.output.json import without_nan
from pyomo_dana.output.text import printable

if TYPE_CHECKING:
    from pyomo_dana.grid.results.dispatch import Dispatch
    from pyomo_dana.grid.study.study import Study

_SHEET_ROWS = 1_048_576  # Excel's limit
_SUMMARY_WIDTHS = {"A": 12, "B": 110}  # characters


def check_size(study: Study, path: Path) -> None:
    """Refuse a workbook that would need more rows than a sheet has. This needs no solve."""
    periods, rules = len(study.horizon), study.rules
    buses = len(study.island) if rules.networked or rules.shed_price else 0
    branches = int(study.live.sum()) if rules.networked else 0
    for count, remedy in (
        (max(buses, branches), ".json"),
        (len(study.case.units), ".csv or .json"),
    ):
        if count * periods >= _SHEET_ROWS:
            raise InputError(
                f"{path}: a sheet would need {count * periods:,} rows, and Excel allows "
                f"{_SHEET_ROWS:,}. Write {remedy}, or split the profile."
            )


def as_csv(result: Dispatch) -> bytes:
    """Return the dispatch alone, with one row per unit and period."""
    stream = io.StringIO()
    csv.writer(stream).writerows([_escaped(cell) for cell in row] for row in dispatch_rows(result))
    text = stream.getvalue()
    # Excel needs the byte-order mark to see UTF-8.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _escaped(cell: Any) -> Any:
    """Prefix an apostrophe to text that a spreadsheet would run as a formula."""
    if not isinstance(cell, str):
        return cell
    text = printable(cell)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def as_workbook(result: Dispatch, summary_first: bool) -> bytes:
    """Return a workbook with the summary, the dispatch, and one sheet per further result."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return without_nan(value)
        text = WriteOnlyCell(sheet, printable(value))
        text.data_type, text.number_format = "s", "@"  # never a formula, even after an edit
        return text

    book = Workbook(write_only=True)
    for title, rows in _sheets(result):
        sheet = book.create_sheet(title, 0 if title == "summary" and summary_first else None)
        for column, width in _SUMMARY_WIDTHS.items() if title == "summary" else ():
            sheet.column_dimensions[column].width = width
        for row in rows:
            sheet.append([cell(value) for value in row])
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def _sheets(result: Dispatch) -> Iterator[tuple[str, list[list[Any]]]]:
    if result.solved:
        yield "dispatch", dispatch_rows(result)
        for name in result_names(result.study, has_areas(result)):
            yield name, with_names(result_rows(name, result), result.study)
    yield "summary", [["item", "value"], *map(list, summary_rows(result))]
