"""A table with a header, from a CSV file, a workbook or a DataFrame."""

from __future__ import annotations

import csv
import io
import math
import re
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pyomo_dana.errors import InputError, listed
from pyomo_dana.grid.io.spreadsheet.headers import Header
from pyomo_dana.grid.io.spreadsheet.numbers import (
    decimal_marks,
    is_blank,
    is_number,
    readings,
    unmarked,
)
from pyomo_dana.grid.io.spreadsheet.text import decode, is_unicode, read_bytes
from pyomo_dana.grid.io.spreadsheet.workbook import MAX_CELLS, Rows, is_workbook, read_workbook
from pyomo_dana.linalg.arrays import Array

if TYPE_CHECKING:
    import pandas as pd

MAX_ROWS = 2_000_000  # the longest profile that any case may have
HEAD = 50  # the header is among this many first rows
_DELIMITERS = ";\t|,"  # in order of preference; a comma is last, as it may be a decimal mark

Recogniser = Callable[[Header], str | None]  # the quantity that a header stands for


class NoRowsError(InputError):
    """A table has a header and nothing else."""

    def __init__(self, message: str = "There are no rows under the header.") -> None:
        super().__init__(message)


class Heading(NamedTuple):
    """The row at which a table starts, with a confidence score that is 0 if there is no table."""

    score: int
    row: int
    named: bool = True  # False if there is no header, so that the row is already data
    ragged: bool = False  # a plain list, whose rows may differ in length and are all kept


Locator = Callable[[Rows], Heading]


@dataclass(frozen=True)
class Sheet:
    """The rows under a header. ``columns`` maps each recognised quantity to its position."""

    headers: list[Header]
    columns: dict[str, int]
    rows: Rows
    lines: list[int]
    delimiter: str = ""
    above: Sequence[int] = ()  # the lines above the header that may be data
    below: Mapping[int, str] = field(default_factory=dict)  # footers, with their first cells
    is_saved: bool = True  # whether the table came from a file, and not from a DataFrame
    guessed_encoding: bool = False

    def header(self, quantity: str) -> Header:
        """Return the header of a column."""
        return self.headers[self.columns[quantity]]

    def cells(self, quantity: str) -> list[Any]:
        """Return a column's cells, or all None if it is missing."""
        column = self.columns.get(quantity)
        return [None if column is None else row[column] for row in self.rows]

    def texts(self, quantity: str) -> list[str]:
        """Return a column as text."""
        return [as_text(cell) for cell in self.cells(quantity)]

    def labels(self, quantity: str, is_name: Callable[[str], bool]) -> list[int | str]:
        """Return a column of whole numbers and names. A name such as ``007`` stays text."""
        labels: list[int | str] = []
        for line, text in zip(self.lines, self.texts(quantity), strict=True):
            if not text:
                raise InputError(f"line {line} has no {self.header(quantity).text}. Fill it in.")
            label = as_number_or_name(text)
            if isinstance(label, str) and readings(text) and not is_name(text):
                number = self._number_at(line, quantity, text)
                label = int(number) if number.is_integer() else text
            labels.append(label)
        return labels

    def numbers(self, quantity: str, blank: float | None = math.nan) -> Array:
        """Return a column as numbers. A blank cell is ``blank``, or an error if that is None."""
        return self._numbers(quantity, self.cells(quantity), blank)

    def _numbers(self, quantity: str, cells: Iterable[object], blank: float | None) -> Array:
        values = [
            blank if blank is not None and is_blank(cell) else self._number_at(line, quantity, cell)
            for line, cell in zip(self.lines, cells, strict=True)
        ]
        return np.array(values, dtype=float)

    def _number_at(self, line: int, quantity: str, cell: object) -> float:
        try:
            return self._number(cell)
        except InputError as error:
            where = f"line {line}, column {self.header(quantity).text!r}"
            raise InputError(f"{where}: {error}") from None

    def measured(self, quantity: str, base: str, blank: float | None = math.nan) -> Array:
        """Return a column in the unit ``base``, converted from the unit in its header."""
        scale = self.header(quantity).scale(base) if quantity in self.columns else 1.0
        return self.numbers(quantity, blank) * scale

    def percentages(self, quantity: str, blank: float | None = math.nan) -> Array:
        """Return a column as fractions. A value is in percent if its header or its cell says so."""
        marked = np.array([str(cell).strip().endswith("%") for cell in self.cells(quantity)])
        if quantity in self.columns and self.header(quantity).unit in ("%", "percent"):
            marked = ~np.array([is_blank(cell) for cell in self.cells(quantity)])
        plain = map(unmarked, self.cells(quantity))
        return self._numbers(quantity, plain, blank) / np.where(marked, 100, 1)

    def taking(self, rows: Sequence[int]) -> Sheet:
        """Return the sheet with only these rows, in this order."""
        return replace(self, rows=[self.rows[i] for i in rows], lines=[self.lines[i] for i in rows])

    def blank_rows(self, how: Callable[[Iterable[bool]], bool]) -> list[int]:
        """Return the rows in which ``any`` or ``all`` of the recognised columns are blank."""
        used = self.columns.values()
        return [k for k, row in enumerate(self.rows) if how(is_blank(row[i]) for i in used)]

    def same_meaning(self, first: int, second: int, or_else: str = "") -> InputError:
        """Return the error for two columns that give the same quantity."""
        texts = f"{self.headers[first].text!r} and {self.headers[second].text!r}"
        return InputError(f"The columns {texts} mean the same. Keep one{or_else}.")

    def line_notes(self) -> list[str]:
        """Return warnings about the lines that were ignored."""
        places = {"with numbers above the header": self.above, "below the table": list(self.below)}
        return [f"Lines {at} that are not used: {listed(n)}." for at, n in places.items() if n]

    def notes(self) -> list[str]:
        """Return warnings about ignored columns and lines, and about a guessed encoding."""
        used = set(self.columns.values())
        unused = [repr(h.text) for i, h in enumerate(self.headers) if h.text and i not in used]
        notes = [f"Columns that are not used: {listed(unused)}."] if unused else []
        notes += self.line_notes()
        if self.guessed_encoding and not "".join(self.texts("name")).isascii():
            notes.append("Names are read as Windows-1252. If they look wrong, save it as UTF-8.")
        return notes

    @cached_property
    def _marks(self) -> set[str]:
        numeric = [i for quantity, i in self.columns.items() if quantity not in _TEXT_COLUMNS]
        return decimal_marks(unmarked(row[i]) for row in self.rows for i in numeric)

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


_TEXT_COLUMNS = ("name", "bus name", "from", "to", "reserve zone", "branch")
TOTALS = ("total", "totals", "sum", "grand total")


def as_text(cell: object) -> str:
    """Return a cell as text. A spreadsheet's number 7.0 becomes ``7``."""
    if isinstance(cell, float) and cell.is_integer():
        return f"{cell:.0f}"
    text = "" if cell is None else str(cell).strip()
    return text if text.isascii() else unicodedata.normalize("NFC", text).replace("\xa0", " ")


def as_number_or_name(cell: object) -> int | str:
    """Return a cell as a whole number if it is plainly written as one, and else as text."""
    text = as_text(cell)
    return int(text) if re.fullmatch(r"0|-?[1-9][0-9]{0,17}", text) else text


def by_alias(aliases: Mapping[str, str]) -> Recogniser:
    """Build a recogniser from each quantity's header words, which are separated by spaces."""
    quantities = {word: quantity for quantity, words in aliases.items() for word in words.split()}
    return lambda header: quantities.get(header.word)


def read_sheet(
    source: Path | pd.DataFrame,
    recognise: Recogniser | None,
    wanted: str,
    locate: Locator | None = None,
) -> Sheet:
    """Read the table under the header row in which ``recognise`` finds the most quantities.

    ``wanted`` describes such a header, for error messages. A caller that classifies the columns
    itself gives ``locate`` to find the header.
    """
    if not isinstance(source, Path):
        return from_frame(source, recognise)
    data = read_bytes(source)
    if is_workbook(data):
        return from_workbook(read_workbook(data), recognise, wanted, locate)
    return from_text(data, recognise, wanted, locate)


def is_frame(source: object) -> bool:
    """Return whether ``source`` is a DataFrame, without the slow import of pandas."""
    return "pandas" in sys.modules and isinstance(source, sys.modules["pandas"].DataFrame)


def from_frame(frame: pd.DataFrame, recognise: Recogniser | None = None) -> Sheet:
    """Read a DataFrame. Its lines are numbered as in a file, with the header as line 1."""
    if frame.empty:
        raise NoRowsError
    _check_cells(*frame.shape)
    rows = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    lines = list(range(2, len(rows) + 2))
    sheet = Sheet([Header.of(cell) for cell in frame.columns], {}, rows, lines, is_saved=False)
    if recognise is None:
        return sheet
    return _recognised(sheet.taking([i for i, row in enumerate(rows) if _filled(row)]), recognise)


def from_workbook(
    sheets: Mapping[str, Rows],
    recognise: Recogniser | None,
    wanted: str,
    locate: Locator | None = None,
) -> Sheet:
    """Read the one sheet of a workbook that holds the table."""
    locate = locate or partial(_find_header, recognise)
    scores = {title: locate(rows).score for title, rows in sheets.items()}
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if len(best) > 1 and scores[best[0]]:
        raise InputError(f"The sheets {listed(map(repr, best))} each hold such a table. Keep one.")
    rows = sheets[best[0]] if best else []
    return _recognised(_table(list(enumerate(rows, 1)), locate, wanted, ""), recognise)


def from_text(
    data: bytes, recognise: Recogniser | None, wanted: str, locate: Locator | None = None
) -> Sheet:
    """Read the table in delimited text, with the delimiter that gives the best header."""
    text, find = decode(data), locate or partial(_find_header, recognise)

    def merit(delimiter: str) -> tuple[int, int, bool]:
        rows = [row for _, row in islice(_records(text[:1_000_000], delimiter, False), HEAD)]
        heading = find(rows)
        return heading.score, len(rows[heading.row]) if rows else 0, heading.ragged

    delimiter = max(_DELIMITERS, key=merit)
    _, width, ragged = merit(delimiter)
    if width == 1 and not ragged:  # one column, where a comma can only be a decimal mark
        delimiter = "\t"
    records = list(islice(_records(text, delimiter, True), MAX_ROWS + HEAD + 1))
    sheet = _recognised(_table(records, find, wanted, delimiter), recognise)
    return replace(sheet, guessed_encoding=not is_unicode(data))


def _records(text: str, delimiter: str, whole: bool) -> Iterator[tuple[int, list[Any]]]:
    """Yield the rows that are not empty, with their line numbers."""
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


def _find_header(recognise: Recogniser | None, rows: Rows) -> Heading:
    """Find the first row that names the most quantities. One name among numbers counts as data."""
    assert recognise is not None
    best = Heading(0, 0)
    for i, row in islice(((i, row) for i, row in enumerate(rows) if _filled(row)), HEAD):
        score = len({recognise(Header.of(cell)) for cell in row if cell} - {None})
        if score > best.score and (score > 1 or not any(map(is_number, row))):
            best = Heading(score, i)
    return best


def _filled(row: Sequence[object]) -> list[str]:
    return [text for cell in row if (text := as_text(cell))]


def _table(
    records: list[tuple[int, list[Any]]], locate: Locator, wanted: str, delimiter: str
) -> Sheet:
    score, position, named, ragged = locate([row for _, row in records])
    if not score:
        raise InputError(f"No header row was found. It needs {wanted}.")
    headers = [Header.of(cell if named else None) for cell in records[position][1]]
    body = [(line, row) for line, row in records[position + named :] if _filled(row)]
    above = [line for line, row in records[:position] if _may_be_data(row)]
    width = max([len(headers), *(len(row) for _, row in body if ragged)])
    _check_cells(len(body), width)
    if ragged:
        headers += [Header.of(None)] * (width - len(headers))
        rows = [row + [None] * (width - len(row)) for _, row in body]
        return Sheet(headers, {}, rows, [line for line, _ in body], delimiter, above)
    if body and is_row_of_units(body[0][1]):
        units = [as_text(cell).strip("()[]") for cell in body.pop(0)[1]] + [""] * len(headers)
        pairs = zip(headers, units, strict=False)
        headers = [h if is_blank(unit) else Header.of(f"{h.text} ({unit})") for h, unit in pairs]
    below: dict[int, str] = {}
    while body and _is_footer(body[-1][1], len(headers)):
        line, row = body.pop()
        below = {line: _filled(row)[0]} | below
    if not body:
        raise NoRowsError
    rows = [_fitted(line, row, headers, delimiter) for line, row in body]
    return Sheet(headers, {}, rows, [line for line, _ in body], delimiter, above, below)


def _check_cells(rows: int, columns: int) -> None:
    if rows > MAX_ROWS or rows * columns > MAX_CELLS:
        raise InputError(f"The limit is {MAX_ROWS:,} rows and {MAX_CELLS:,} cells.")


def _may_be_data(row: Sequence[object]) -> bool:
    """Return whether a row above the header may be data. A title that ends in a year is not."""
    cells = _filled(row)
    is_title = len(cells) == 2 and re.fullmatch(r"\D+ (19|20)\d\d", " ".join(cells))
    return any(map(is_number, cells)) and not is_title


def is_row_of_units(row: Sequence[object]) -> bool:
    """Return whether a row gives the units of the header above it, or only underlines it."""
    cells = _filled(row)
    has_power = any(re.fullmatch(r"[(\[]?[kMG]Wh?[)\]]?", cell) for cell in cells)
    only_dashes = len(row) > 1 and not "".join(cells).strip("-")
    return only_dashes or (has_power and not any(readings(cell) for cell in cells))


def _is_footer(row: Sequence[object], width: int) -> bool:
    first, *rest = _filled(row)
    is_remark = width > 2 and not rest and not readings(first)
    return is_remark or first.startswith("# ") or first.lower().rstrip(":") in TOTALS


def _fitted(line: int, row: list[Any], headers: list[Header], delimiter: str) -> list[Any]:
    """Return the row at the header's width. In delimited text, another width is an error."""
    width = max((i for i, header in enumerate(headers, 1) if header.text), default=len(headers))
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


def _recognised(sheet: Sheet, recognise: Recogniser | None) -> Sheet:
    """Return ``sheet`` with the position of each quantity."""
    if recognise is None:
        return sheet
    columns: dict[str, int] = {}
    names = []
    for i, header in enumerate(sheet.headers):
        quantity = recognise(header)
        if quantity == "name":
            names.append(i)
        elif quantity and columns.setdefault(quantity, i) != i:
            raise sheet.same_meaning(columns[quantity], i)

    def merit(i: int) -> tuple[bool, bool]:
        texts = [text for row in sheet.rows if (text := as_text(row[i]))]
        return len(set(texts)) == len(texts) > 0, sheet.headers[i].word == "name"

    return replace(sheet, columns=columns | ({"name": max(names, key=merit)} if names else {}))
