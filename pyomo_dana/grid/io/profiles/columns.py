"""Where a profile's header is, and what each of its columns holds."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import islice, pairwise

from pyomo_dana.errors import InputError, listed, suggest
from pyomo_dana.grid.data.names import MOST_UNKNOWN, loose
from pyomo_dana.grid.data.regions import KINDS
from pyomo_dana.grid.io.profiles.dates import Stamp, date_readings, is_time
from pyomo_dana.grid.io.profiles.element_columns import ColumnNames, without_unit
from pyomo_dana.grid.io.profiles.timeline import as_label, time_role
from pyomo_dana.grid.io.spreadsheet.headers import Header
from pyomo_dana.grid.io.spreadsheet.numbers import is_blank, is_number, readings, unmarked
from pyomo_dana.grid.io.spreadsheet.sheet import (
    HEAD,
    Heading,
    Sheet,
    as_text,
    by_alias,
    is_row_of_units,
)
from pyomo_dana.grid.io.spreadsheet.workbook import Rows

WANTED = "a column named factor or demand_mw, or columns named after elements, such as 'load 3'"
total_role = by_alias(
    {
        "factor": "factor scaling scale multiplier loadfactor",
        "demand": "demand load totaldemand totalload",
    }
)
AS_AREAS = "set profile_columns='areas' (--profile-columns areas)"
_CHOOSE = "name it demand_mw, or choose it with demand_column (--demand-column)"


@dataclass
class Columns:
    """The positions of a profile's columns."""

    labels: list[int] = field(default_factory=list)
    totals: dict[str, int] = field(default_factory=dict)  # factor or demand
    elements: dict[str, tuple[int, str]] = field(default_factory=dict)  # with the unit of measure
    others: list[int] = field(default_factory=list)  # columns of numbers under unknown headers


def find_heading(rows: Rows, names: ColumnNames) -> Heading:
    """Find the header row above the periods. There may be none, as data is never a header."""
    filled = ((i, [as_label(cell) for cell in row]) for i, row in enumerate(rows))
    head = list(islice(((i, row) for i, row in filled if any(row)), HEAD))
    texts = [row for _, row in head]
    is_data = [_is_data(row, texts[k + 1 : k + 3], k == 0, names) for k, row in enumerate(texts)]
    widths = [_width(row) for row, data in zip(texts, is_data, strict=True) if data]
    width = max(set(widths), key=widths.count, default=0)
    merits = []
    for k, row in enumerate(texts):
        below = k + 1 + (k + 1 < len(texts) and is_row_of_units(texts[k + 1]))
        leads = below < len(texts) and is_data[below]
        gives_units = k > 0 and is_row_of_units(row) and not is_data[k - 1]
        if not (is_data[k] or gives_units):
            score = sum(_is_known(Header.of(cell), names) for cell in row if cell)
            merits += [(_width(row) >= width, score, leads, -k)] if score or leads else []
    if merits:
        _, score, leads, k = max(merits)
        # A row of unknown words below rows of data is a damaged period, not a header.
        if score or not (is_data[0] and _width(texts[0]) == width):
            fits = leads and _width(texts[-k]) == width
            return Heading(score + leads + fits, head[-k][0])
    if not widths:
        return Heading(0, 0)
    line, first = head[is_data.index(True)]
    is_split = not any(re.search("[;\t|]", cell) for cell in first)
    return Heading(is_split * (1 + (len(set(widths)) == 1)), line, named=False)


def _width(row: Sequence[str]) -> int:
    return max(i for i, cell in enumerate(row, 1) if cell)


def _is_known(header: Header, names: ColumnNames) -> bool:
    return bool(total_role(header) or time_role(header) or names.matches(header)[0])


def _is_data(row: list[str], below: list[list[str]], is_first: bool, names: ColumnNames) -> bool:
    cells = [cell for cell in row if cell]
    numbers = [cell for cell in cells if is_number(cell)]
    words = [cell for cell in cells if not is_number(cell)]
    if any(map(is_time, words)):
        return not any(total_role(Header.of(word)) for word in words) or bool(numbers)
    if not numbers:
        return all(map(is_blank, cells)) and not is_row_of_units(row)
    # Numbers may also name loads and units, but only beside a header's words or in the first row.
    if len(set(numbers)) < len(numbers) or not all(number.isdecimal() for number in numbers):
        return not all(_is_known(Header.of(c), names) and not is_number(c) for c in row[:1])
    if words:
        return not (row[0] in words or not row[0]) or not _is_known(Header.of(words[0]), names)
    if not row[0]:
        return not is_first and not all(other[0] for other in below)
    counts = bool(below) and below[0][0].isdecimal() and abs(int(below[0][0]) - int(row[0])) == 1
    all_named = all(names.matches(Header.of(number))[0] for number in numbers)
    return counts or not (is_first and len(numbers) > 1 and all_named)


def classify(sheet: Sheet, names: ColumnNames, demand_column: str | None) -> Columns:
    """Classify the columns. Text that is not a time is taken for remarks, and ignored."""
    columns, chosen = Columns(), _chosen(sheet, demand_column)
    for i, header in enumerate(sheet.headers):
        cells = [row[i] for row in sheet.rows if not is_blank(row[i])]
        # A load may be named "Load (north)", whereas "Load (MW)" is the total.
        is_longer = names.is_exact(header) and loose(without_unit(header)[0]) != header.word
        total = None if is_longer and header.unit else total_role(header)
        if i == chosen:
            _claim(columns, "demand", i, sheet)
        elif total:
            if chosen is None:
                _claim(columns, total, i, sheet)
        elif time_role(header) and not (names.is_exact(header) and (i or _is_power(cells))):
            columns.labels += [i] if cells else []
        elif (
            header.text and not _is_unnamed_series(sheet, i) and (found := names.of_header(header))
        ):
            if found[0] in columns.elements:
                raise sheet.same_meaning(columns.elements[found[0]][0], i)
            columns.elements[found[0]] = i, found[1]
        elif cells and _labels_rows(sheet, i, cells):
            columns.labels.append(i)
        elif any(map(is_number, cells)):
            columns.others.append(i)
    return columns


def _is_power(cells: list[object]) -> bool:
    """Return whether a first column, named like both an element and a time, holds powers."""
    if not all(map(is_number, cells)):
        return False
    values = [min(readings(unmarked(cell)).values()) for cell in cells]
    return not any(b - a == 1 for a, b in pairwise(values[:2]))


def _claim(columns: Columns, total: str, position: int, sheet: Sheet) -> None:
    if total in columns.totals:
        raise sheet.same_meaning(columns.totals[total], position, f", or {_CHOOSE}")
    columns.totals[total] = position


def _chosen(sheet: Sheet, name: str | None) -> int | None:
    if name is None:
        return None
    texts = [header.text for header in sheet.headers]
    wanted = " ".join(as_text(name).split())
    found = [i for i, text in enumerate(texts) if text == wanted]
    found = found or [i for i, text in enumerate(texts) if text.lower() == wanted.lower()]
    if len(found) != 1:
        raise InputError(
            f"demand_column must name one column, and {wanted!r} names {len(found)}. The profile "
            f"has {listed(map(repr, filter(None, texts)), 12)}.{suggest(wanted, texts)}"
        )
    return found[0]


def _is_unnamed_series(sheet: Sheet, position: int) -> bool:
    """Return whether a column is a Series with no name, which pandas saves under the header 0."""
    texts = [header.text for header in sheet.headers]
    alone = position == 1 and not any(texts[2:])
    return sheet.is_saved and alone and texts[position] == "0"


def _labels_rows(sheet: Sheet, position: int, cells: list[object]) -> bool:
    """Return whether a column under an unknown header holds times, or is the table's index."""
    first, last = as_label(cells[0]), as_label(cells[-1])
    if not is_number(first) and is_time(first):
        return True
    if len(sheet.headers) > 1 and date_readings([Stamp.of(first).date, Stamp.of(last).date]):
        return True
    if position or sheet.headers[0].text or all(map(is_blank, sheet.rows[0][1:])):
        return False
    # With no header at all, 80,5 and 81,5 are more likely decimals than a count and a value.
    has_header = any(header.text for header in sheet.headers)
    is_serial = len(re.split("[.,]", first)[0]) > 4
    return has_header or not is_number(first) or bool({first, last} & {"0", "1"}) or is_serial


def lone_column(sheet: Sheet, columns: Columns, names: ColumnNames, has_load: bool) -> int | None:
    """Return the one unknown column of numbers, which must then be the total, or None.

    Raise InputError if a column of numbers would be ignored or could be misread.
    """
    if not columns.others:
        return None
    headers = [sheet.headers[i] for i in columns.others]
    for kind in KINDS if len(headers) > 1 else ():
        if all(names.region(without_unit(header)[0], kind) for header in headers):
            raise InputError(
                f"The profile's columns {listed(repr(h.text) for h in headers)} have the labels of "
                f"the case's {kind}s. If each is the load of one, {AS_AREAS.replace('area', kind)}."
            )
    is_series = _is_unnamed_series(sheet, columns.others[0])
    near = [header for header in headers if header.text and not is_series and names.is_near(header)]
    lone = headers[0] if len(headers) == 1 else None
    says_demand = lone is not None and re.search("load|demand|^[kmg]w$", lone.word)
    if near or columns.totals or (columns.elements and has_load and not says_demand):
        raise _unknown_columns(sheet, columns.others, names)
    if lone is None:
        found = (repr(sheet.headers[i].text or i + 1) for i in columns.others)
        raise InputError(
            f"The profile has several columns of numbers: {listed(found, 12)}. To say which is "
            f"the demand, {_CHOOSE}."
        )
    return columns.others[0]


def _unknown_columns(sheet: Sheet, positions: list[int], names: ColumnNames) -> InputError:
    texts, hints, remedy = [], [], ""
    for i in positions:
        header = sheet.headers[i]
        texts.append(repr(header.text) if header.text else f"{i + 1}, with no header,")
        if header.text and len(texts) <= MOST_UNKNOWN:
            found = names.matches(header)[0]
            hint = names.hint(found[0] if found else without_unit(header)[0])
            if not remedy:  # one example is enough
                hints.append(hint or suggest(header.text, ["factor", "demand_mw"]))
            if found and names.case.extras and found[0] in names.case.extras.spare:
                remedy = " To dispatch such units, set put_in_service=True (--put-in-service)."
    quoted = listed(texts, MOST_UNKNOWN)
    subject = f"column {quoted} names" if len(texts) == 1 else f"columns {quoted} name"
    return InputError(
        f"The profile's {subject} nothing that is in service.{''.join(dict.fromkeys(hints))}"
        f"{remedy} It "
        f"needs {WANTED}. To ignore such columns, choose the demand with demand_column "
        "(--demand-column)."
    )
