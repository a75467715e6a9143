"""A table with a header, from a CSV file, a workbook or a DataFrame."""

from __future__ import annotations

import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pyomo_dana.errors import InputError, listed
from pyomo_dana.grid.case import MAX_UNITS, Floats
from pyomo_dana.grid.files.headers import Header
from pyomo_dana.grid.files.numbers import decimal_marks, is_blank, readings
from pyomo_dana.grid.files.text import decode, is_unicode, read_bytes
from pyomo_dana.grid.files.workbook import Rows, is_workbook, read_workbook

MAX_ROWS = 5 * MAX_UNITS  # a file of links has a few rows a unit
_HEAD = 50  # the header is among this many first rows
_DELIMITERS = ",;\t|"

Recogniser = Callable[[Header], str | None]  # the quantity that a header stands for


@dataclass(frozen=True)
class Sheet:
    """The rows under a header. ``columns`` maps each recognised quantity to its position."""

    headers: list[Header]
    columns: dict[str, int]
    rows: Rows
    lines: list[int]
    delimiter: str = ""
    skipped: Sequence[int] = ()  # lines of text below the table
    guessed_encoding: bool = False

    def header(self, quantity: str) -> Header:
        """The header of a column."""
        return self.headers[self.columns[quantity]]

    def cells(self, quantity: str) -> list[Any]:
        """A column's cells; all None if it is missing."""
        column = self.columns.get(quantity)
        return [None if column is None else row[column] for row in self.rows]

    def texts(self, quantity: str) -> list[str]:
        """A column as text."""
        return [as_text(cell) for cell in self.cells(quantity)]

    def numbers(self, quantity: str, blank: float | None = math.nan) -> Floats:
        """A column as numbers. A blank cell is ``blank``, or an error if that is None."""
        values = []
        for line, cell in zip(self.lines, self.cells(quantity), strict=True):
            try:
                values.append(blank if blank is not None and is_blank(cell) else self._number(cell))
            except InputError as error:
                where = f"line {line}, column {self.header(quantity).text!r}"
                raise InputError(f"{where}: {error}") from None
        return np.array(values, dtype=float)

    def measured(self, quantity: str, base: str, blank: float | None = math.nan) -> Floats:
        """A column in the unit ``base``, converted from the one in its header."""
        scale = self.header(quantity).scale(base) if quantity in self.columns else 1.0
        return self.numbers(quantity, blank) * scale

    def percentages(self, quantity: str, blank: float | None = math.nan) -> Floats:
        """A column as fractions. It is in percent where its header or a cell says so."""
        marked = np.array([str(cell).strip().endswith("%") for cell in self.cells(quantity)])
        if quantity in self.columns and self.header(quantity).unit in ("%", "percent"):
            marked = ~np.array([is_blank(cell) for cell in self.cells(quantity)])
        column = self.columns.get(quantity)
        plain = [[_unmarked(c) if i == column else c for i, c in enumerate(r)] for r in self.rows]
        sheet = Sheet(self.headers, self.columns, plain, self.lines, self.delimiter)
        return sheet.numbers(quantity, blank) / np.where(marked, 100, 1)

    def notes(self) -> list[str]:
        """The columns and lines that were passed over."""
        used = set(self.columns.values())
        unused = [repr(h.text) for i, h in enumerate(self.headers) if h.text and i not in used]
        notes = [f"Columns that are not used: {listed(unused)}."] if unused else []
        if self.skipped:
            notes.append(f"Lines below the table that are not used: {listed(self.skipped)}.")
        if self.guessed_encoding and not "".join(self.texts("name")).isascii():
            notes.append("Names are read as Windows-1252. If they look wrong, save it as UTF-8.")
        return notes

    @cached_property
    def _marks(self) -> set[str]:
        numeric = [i for quantity, i in self.columns.items() if quantity not in _TEXT_COLUMNS]
        return decimal_marks(_unmarked(row[i]) for row in self.rows for i in numeric)

    def _number(self, cell: object) -> float:
        values = readings(cell)
        if not values:
            if str(cell).startswith("="):
                raise InputError("the formula has no saved value. Open the file and save it again.")
            raise InputError(f"{as_text(cell)!r:.40} is not a number.")
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        if len(self._marks) == 1:
            return values[next(iter(self._marks))]
        if not self._marks and self.delimiter != ";" and "." in str(cell):
            return values["."]
        raise InputError(
            f"{cell!r} could be {values['.']:g} or {values[',']:g}. Write it with no thousands "
            "separator, or with a fourth decimal."
        )


_TEXT_COLUMNS = ("name", "from", "to", "period")
_TOTALS = ("total", "totals", "sum", "grand total")


def as_text(cell: object) -> str:
    """A cell as a name: the number 7.0 of a spreadsheet is ``7``."""
    if isinstance(cell, float) and cell.is_integer():
        return f"{cell:.0f}"
    text = "" if cell is None else str(cell).strip()
    return text if text.isascii() else unicodedata.normalize("NFC", text).replace("\xa0", " ")


def by_alias(aliases: Mapping[str, str]) -> Recogniser:
    """A recogniser from each quantity's header words, separated by spaces."""
    quantities = {word: quantity for quantity, words in aliases.items() for word in words.split()}
    return lambda header: quantities.get(header.word)


def read_sheet(source: Path | pd.DataFrame, recognise: Recogniser, wanted: str) -> Sheet:
    """The table whose header ``recognise`` knows best. ``wanted`` describes such a header."""
    if isinstance(source, pd.DataFrame):
        cells = source.astype(object).where(source.notna(), None).to_numpy().tolist()
        return from_workbook({"": [list(source.columns), *cells]}, recognise, wanted)
    data = read_bytes(source)
    if is_workbook(data):
        return from_workbook(read_workbook(data), recognise, wanted)
    return from_text(data, recognise, wanted)


def from_workbook(sheets: Mapping[str, Rows], recognise: Recogniser, wanted: str) -> Sheet:
    """The one sheet of a workbook that holds the table."""
    scores = {title: _find_header(rows, recognise)[0] for title, rows in sheets.items()}
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if len(best) > 1 and scores[best[0]]:
        raise InputError(f"The sheets {listed(map(repr, best))} each hold such a table. Keep one.")
    rows = sheets[best[0]] if best else []
    return _table(list(enumerate(rows, 1)), recognise, wanted, "")


def from_text(data: bytes, recognise: Recogniser, wanted: str) -> Sheet:
    """The table in delimited text, under the delimiter that gives the best header."""
    text = decode(data)

    def merit(delimiter: str) -> tuple[int, int]:
        rows = [row for _, row in islice(_records(text[:1_000_000], delimiter, False), _HEAD)]
        score, position = _find_header(rows, recognise)
        return score, len(rows[position]) if rows else 0

    delimiter = max(_DELIMITERS, key=merit)
    if merit(delimiter)[1] == 1:  # one column, where a comma can only be a decimal mark
        delimiter = "\t"
    records = list(islice(_records(text, delimiter, True), MAX_ROWS + _HEAD + 1))
    sheet = _table(records, recognise, wanted, delimiter)
    return replace(sheet, guessed_encoding=not is_unicode(data))


def _records(text: str, delimiter: str, whole: bool) -> Iterator[tuple[int, list[Any]]]:
    """The rows that are not empty, with their line numbers."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            if whole and any(cell.count("\n") and cell.count(delimiter) > 1 for cell in row):
                raise csv.Error("a quotation mark that is not closed joins several rows")
            if any(cell.strip() for cell in row):
                yield reader.line_num, row
    except csv.Error as error:
        if whole:
            raise InputError(f"line {reader.line_num}: {error}.") from None


def _find_header(rows: Rows, recognise: Recogniser) -> tuple[int, int]:
    """The most quantities that one of the first rows names, and the first row that does."""
    head = islice(((i, row) for i, row in enumerate(rows) if _filled(row)), _HEAD)
    scores = [(len({recognise(Header.of(c)) for c in row if c} - {None}), i) for i, row in head]
    return max(scores, key=lambda score: score[0], default=(0, 0))


def _filled(row: Sequence[object]) -> list[str]:
    return [text for cell in row if (text := as_text(cell))]


def _unmarked(cell: object) -> object:
    return cell.strip().removesuffix("%") if isinstance(cell, str) else cell


def _table(
    records: list[tuple[int, list[Any]]], recognise: Recogniser, wanted: str, delimiter: str
) -> Sheet:
    score, position = _find_header([row for _, row in records], recognise)
    if not score:
        raise InputError(f"No header row was found. It needs {wanted}.")
    headers = [Header.of(cell) for cell in records[position][1]]
    body = [(line, row) for line, row in records[position + 1 :] if _filled(row)]
    if len(body) > MAX_ROWS or len(body) * len(headers) > 20 * MAX_ROWS:
        raise InputError(f"The limit is {MAX_ROWS:,} rows and {20 * MAX_ROWS:,} cells.")
    if body and _is_row_of_units(body[0][1]):
        units = [as_text(cell).strip("()[]") for cell in body.pop(0)[1]] + [""] * len(headers)
        pairs = zip(headers, units, strict=False)
        headers = [h if is_blank(unit) else Header.of(f"{h.text} ({unit})") for h, unit in pairs]
    skipped: list[int] = []
    while body and _is_footer(body[-1][1], len(headers)):
        skipped.append(body.pop()[0])
    if not body:
        raise InputError("There are no rows under the header.")
    rows = [_fitted(line, row, headers, delimiter) for line, row in body]
    lines = [line for line, _ in body]
    return Sheet(headers, _columns(headers, recognise), rows, lines, delimiter, skipped[::-1])


def _is_row_of_units(row: Sequence[object]) -> bool:
    cells = _filled(row)
    has_power = any(re.fullmatch(r"[(\[]?[kMG]Wh?[)\]]?", cell) for cell in cells)
    only_dashes = len(row) > 1 and not "".join(cells).strip("-")
    return only_dashes or (has_power and not any(readings(cell) for cell in cells))


def _is_footer(row: Sequence[object], width: int) -> bool:
    first, *rest = _filled(row)
    is_remark = width > 2 and not rest and not readings(first)
    return is_remark or first.startswith("# ") or first.lower().rstrip(":") in _TOTALS


def _fitted(line: int, row: list[Any], headers: list[Header], delimiter: str) -> list[Any]:
    """The row at the header's width. Values beyond the header mean that columns have slipped."""
    width = max(i for i, header in enumerate(headers, 1) if header.text)
    if delimiter and _filled(row[width:]):
        raise InputError(
            f"line {line} has {len(row)} values under {width} headers. If it has decimal commas, "
            "separate the columns with semicolons."
        )
    if delimiter and len(row) < width:
        raise InputError(
            f"line {line} has {len(row)} values under {width} headers. Leave a separator for "
            "each blank value."
        )
    return row[: len(headers)] + [None] * (len(headers) - len(row))


def _columns(headers: list[Header], recognise: Recogniser) -> dict[str, int]:
    columns: dict[str, int] = {}
    for i, header in enumerate(headers):
        quantity = recognise(header)
        if quantity in columns and quantity not in ("name", "period"):
            first = headers[columns[quantity]].text
            raise InputError(f"The columns {first!r} and {header.text!r} mean the same. Keep one.")
        if quantity and (quantity not in columns or header.word == quantity):
            columns[quantity] = i
    return columns
