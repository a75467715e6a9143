"""Reads a table or a plain list of outages. An ambiguous cell is an error, and is never guessed."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial
from itertools import islice, pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from pyomo_dana.errors import InputError, listed
from pyomo_dana.grid.data.branch_names import NAME, TABLES, UNIT_TABLES, Label, OutageNames
from pyomo_dana.grid.data.names import EXACT_NAME, spelt_alike
from pyomo_dana.grid.io.spreadsheet.headers import Header
from pyomo_dana.grid.io.spreadsheet.sheet import (
    HEAD,
    TOTALS,
    Heading,
    Sheet,
    as_number_or_name,
    as_text,
    by_alias,
    from_frame,
    from_text,
    from_workbook,
)
from pyomo_dana.grid.io.spreadsheet.text import read_bytes
from pyomo_dana.grid.io.spreadsheet.workbook import Rows, is_workbook, read_workbook

if TYPE_CHECKING:
    import pandas as pd

_WANTED = "a column named branch, with the key or the name of a branch in each row"
_ADD_HEADER = "Add a header row: branch above the branches, or from_bus and to_bus above buses."
_role = by_alias(
    {
        "branch": "branch branches branchid branchno branchnumber element elements elementindex",
        "line": "line lines lineid lineindex",
        "trafo": "trafo trafos transformer transformers",
        "trafo3w": "trafo3w",
        "impedance": "impedance",
        "switch": "switch switches",
        "gen": "gen gens generator generators",
        "sgen": "sgen sgens",
        "ext_grid": "extgrid extgrids",
        NAME: "name names branchname linename elementname",
        "title": "outage outages contingency contingencies",
        "table": "et elementtype type table",
        "index": "index",
        "from": "from frombus fbus busfrom hvbus",
        "to": "to tobus tbus busto lvbus",
    }
)
_EXCEL_ERROR = re.compile(r"#(N/A|NV|[A-Z/0_]+[!?])")
_SWITCH_CODES = {"l": "line", "t": "trafo", "t3": "trafo3w"}  # as in net.switch.et
_LONGEST_BUS_ROW = 3  # cells: two buses and a circuit


class Together(NamedTuple):
    """Elements that fail together."""

    name: str
    keys: list[Any]


Keys = list[Any]  # a key, None for a label that is not known, or a `Together`


def table_of(word: object) -> str:
    """Return the branch table that a header or word stands for, ``name``, or an empty string."""
    role = _role(Header.of(word))
    return role if role and role in (*TABLES, NAME) else ""


def read_file(path: Path, names: OutageNames) -> Keys:
    """Return the keys of the branches in a text file, or in all sheets of a workbook."""
    data, locate = read_bytes(path), partial(_find_heading, names=names)
    if is_workbook(data):
        book = {title: rows for title, rows in read_workbook(data).items() if any(map(any, rows))}
        lists = [title for title, rows in book.items() if locate(rows).score > 1] or list(book)
        sheets = [from_workbook({title: book[title]}, None, _WANTED, locate) for title in lists]
        if others := [repr(title) for title in book if title not in lists]:
            names.notes.append(f"Sheets that list no branch are not used: {listed(others)}.")
    else:
        sheets = [from_text(data, None, _WANTED, locate)]
    if not (keys := [key for sheet in sheets for key in _keys(sheet, names)]):
        raise InputError(f"It lists no branch. It needs {_WANTED}.")
    return keys


def read_frame(frame: pd.DataFrame, names: OutageNames) -> Keys:
    """Return the keys of the branches in a DataFrame. A named or text index counts as a column."""
    if not len(frame):
        return []
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(names=[n or "" for n in frame.index.names], allow_duplicates=True)
    sheet = from_frame(frame)
    if not any(map(_role, sheet.headers)):
        sheet = replace(sheet, headers=[Header.of(None)] * len(sheet.headers))
    if not (keys := _keys(sheet, names)):
        raise InputError(f"All its rows are blank. It needs {_WANTED}.")
    return keys


def _find_heading(rows: Rows, names: OutageNames) -> Heading:
    """Find the header, which is above the first branch. The score counts the recognised cells."""
    filled = (
        (i, texts)
        for i, row in enumerate(rows)
        if any(texts := [as_text(cell) for cell in row]) and not _is_comment(texts, names)
    )
    best, first, is_past, score = (0, 0), None, False, 1
    for i, texts in islice(filled, HEAD):
        labels = [as_number_or_name(text) for text in texts if text]
        found = sum(_is_named(label, names) for label in labels)
        numbers = sum(isinstance(label, int) for label in labels)
        roles = len({_role(Header.of(text)) for text in texts} - {None})
        if roles and not (is_past or found or numbers):
            best = max(best, (roles, i))
        first, is_past = i if first is None else first, is_past or bool(found)
        score += found + numbers
    if best[0]:
        return Heading(score + best[0], best[1], ragged=True)
    return Heading(score if rows else 0, first or 0, named=False, ragged=True)


def _is_named(label: Label, names: OutageNames) -> bool:
    return isinstance(label, str) and bool(names.candidates(label))


def _is_comment(texts: list[str], names: OutageNames) -> bool:
    """Return whether a row is only dashes, or starts with #.

    A header, a branch's name or an Excel error such as #N/A may start with #, and is not a comment.
    """
    first = next(filter(None, texts), "")
    if not "".join(texts).strip("-") or _EXCEL_ERROR.fullmatch(first):
        return not first.startswith("#")
    is_header = first == "#" and any(_role(Header.of(text)) for text in texts)
    return first.startswith("#") and not (is_header or names.fitting(first, EXACT_NAME))


def _keys(sheet: Sheet, names: OutageNames) -> Keys:
    rows = [[as_text(cell) for cell in row] for row in sheet.rows]
    kept = [k for k, row in enumerate(rows) if not _is_comment(row, names)]
    if kept and _is_total(rows[kept[-1]], names):
        last = kept.pop()
        sheet = replace(sheet, below={sheet.lines[last]: ""})
    sheet = replace(sheet, rows=rows).taking(kept)
    names.notes += sheet.line_notes()
    headed = [i for i, header in enumerate(sheet.headers) if header.text]
    if not headed:
        return _of_plain_list(sheet.rows, sheet.lines, names)
    beyond = [row[headed[-1] + 1 :] for row in sheet.rows]
    if len(headed) == 1 and any(map(any, beyond)):  # the header is only the list's title
        return _of_plain_list(sheet.rows, sheet.lines, names)
    return _of_table(sheet, names)


def _is_total(row: list[str], names: OutageNames) -> bool:
    is_listed = any(_is_named(as_number_or_name(text), names) for text in row)
    return next(filter(None, row)).lower().rstrip(":") in TOTALS and not is_listed


def _of_table(sheet: Sheet, names: OutageNames) -> Keys:
    """Return the keys from the most specific columns, which no other column may contradict."""
    columns: dict[str, int] = {}
    for i, role in enumerate(map(_role, sheet.headers)):
        if role and columns.setdefault(role, i) != i:
            raise sheet.same_meaning(columns[role], i)
    of_branches = [i for role, i in columns.items() if role in TABLES and role not in UNIT_TABLES]
    remarks = []
    # Where every row has a branch, a column of generators only describes those branches.
    if all(any(row[i] for i in of_branches) for row in sheet.rows if any(row)):
        remarks = [sheet.headers[columns.pop(role)].text for role in UNIT_TABLES if role in columns]
    sheet = replace(sheet, columns=columns)
    if {"branch", "index"} <= columns.keys() and all(map(table_of, sheet.texts("branch"))):
        columns["table"] = columns.pop("branch")  # pandapower's "element" may be the table
    used, found = _identified(sheet, names)
    by_row = [
        [key for column in found if (key := column.get(k, "")) != ""]
        for k in range(len(sheet.rows))
    ]
    for line, row, keys in zip(sheet.lines, sheet.rows, by_row, strict=True):
        if not keys and any(row):
            raise InputError(f"line {line} has no {sheet.header(used[0]).text}. Fill it in.")
        for i, text in enumerate(row):
            fits = names.candidates(text) if _is_named(as_number_or_name(text), names) else []
            if (
                fits
                and not names.is_unit_name(text)
                and sheet.headers[i].text not in remarks
                and all(keys)
                and not set(fits) & set(keys)
                and _role(sheet.headers[i]) not in ("from", "to")
            ):
                raise InputError(
                    f"line {line} has both {keys[0]} and {text!r:.60}. Keep one column of "
                    "branches, with one outage in each row."
                )
    unused = [h.text for h in sheet.headers if h.text and not _role(h)] + remarks
    if unused := [
        repr(text) for text in unused if Header.of(text).word not in ("", "id", "no", "nr")
    ]:
        names.notes.append(f"Columns of the contingencies that are not used: {listed(unused)}.")
    return _by_title(sheet, used, by_row, names.notes)


def _identified(sheet: Sheet, names: OutageNames) -> tuple[list[str], list[dict[int, str | None]]]:
    """Return which columns identify branches, and for each of them the branch key of each row."""
    columns = sheet.columns
    has_ends = {"from", "to"} <= columns.keys()
    number = next((role for role in ("branch", "index") if role in columns), None)
    if "table" in columns and number and any(map(_typed_table, sheet.texts("table"))):
        return [number], [_typed(sheet, number, names)]
    if tables := [role for role in TABLES if role in columns]:
        if "branch" in tables and len(set(tables) - set(UNIT_TABLES)) > 1:
            raise sheet.same_meaning(columns[tables[0]], columns[tables[1]])
        found = [_column(sheet, role, role, names) for role in tables]
        for role, keys in zip(tables, found, strict=True):
            if has_ends and role not in UNIT_TABLES:
                _check_ends(sheet, role, keys, names)
        return tables, found
    labelled = [role for role in (NAME, "title", "index") if role in columns]
    counts = {
        r: sum(_is_named(as_number_or_name(t), names) for t in sheet.texts(r)) for r in labelled
    }
    if has_ends and max(counts.values(), default=0) < len(sheet.rows):
        ends = (sheet.labels(role, names.buses.is_name) for role in ("from", "to"))
        return ["from"], [dict(enumerate(names.between(list(zip(*ends, strict=True)))))]
    if not labelled:
        raise InputError(f"A table of contingencies needs {_WANTED}.")
    role = max(labelled, key=counts.__getitem__)
    if not counts[role] and sum(bool(header.text) for header in sheet.headers) > 1:
        raise InputError(
            f"The column {sheet.header(role).text!r} has no key or name of a branch. If it holds "
            "their numbers, name it branch."
        )
    return [role], [_column(sheet, role, NAME if role == NAME else "", names)]


def _labels(sheet: Sheet, role: str, names: OutageNames) -> dict[int, Label]:
    """Return the filled cells of a column, by row."""
    rows = [k for k, text in enumerate(sheet.texts(role)) if text]
    labels = sheet.taking(rows).labels(role, lambda text: bool(names.fitting(text, EXACT_NAME)))
    return dict(zip(rows, labels, strict=True))


def _column(sheet: Sheet, role: str, table: str, names: OutageNames) -> dict[int, str | None]:
    labels = _labels(sheet, role, names)
    return dict(zip(labels, names.resolve(list(labels.values()), table), strict=True))


def _typed_table(word: str) -> str:
    return _SWITCH_CODES.get(word) or table_of(word)


def _typed(sheet: Sheet, role: str, names: OutageNames) -> dict[int, str | None]:
    """Return the keys by row, where each row names the table of its index, as pandapower does."""
    words, found = sheet.texts("table"), {}
    for k, label in _labels(sheet, role, names).items():
        table = _typed_table(words[k])
        typed = f"{words[k]} {label}".strip() if isinstance(label, int) and not table else label
        found[k] = names.resolve([typed], table)[0]
    return found


def _check_ends(sheet: Sheet, role: str, keys: dict[int, str | None], names: OutageNames) -> None:
    """Check branch numbers against the buses beside them, as other programs number differently."""
    rows = list(
        zip(*(map(as_number_or_name, sheet.texts(r)) for r in (role, "from", "to")), strict=True)
    )
    for k, key in keys.items():
        label, a, b = rows[k]
        if key and isinstance(label, int) and "" not in (a, b) and key not in names.joining(a, b):
            raise InputError(
                f"line {sheet.lines[k]}: {key} does not join the buses {a} and {b}. Keep either "
                f"the column {sheet.header(role).text!r} or the two of buses."
            )


def _by_title(sheet: Sheet, used: list[str], by_row: list[Keys], notes: list[str]) -> Keys:
    """Group the elements that have one title. Without a title, each is an outage of its own."""
    titles = sheet.texts("title") if "title" not in used else [""] * len(by_row)
    notes += spelt_alike(filter(None, titles), "contingencies")
    groups: dict[str | tuple[int, int], Keys] = {}
    for k, (title, keys) in enumerate(zip(titles, by_row, strict=True)):
        if not title and keys and k and titles[k - 1]:
            notes.append(
                f"Line {sheet.lines[k]} has no {sheet.header('title').text}, and is studied as an "
                "outage of its own. If it fails together with the line above, repeat that title."
            )
        for j, key in enumerate(keys):
            groups.setdefault(title or (k, j), []).append(key)
    return [
        own[0] if len(set(own)) == 1 else Together(str(title), own) for title, own in groups.items()
    ]


def _of_plain_list(rows: Rows, lines: list[int], names: OutageNames) -> Keys:
    """Read each cell of a list with no header as a branch, except a first column of row numbers."""
    filled = [
        (n, [as_number_or_name(t) for t in row if t]) for n, row in zip(lines, rows, strict=True)
    ]
    cells = {line: labels for line, labels in filled if labels}
    if rows and rows[0][:2] == ["", "0"] and len(cells[lines[0]]) == 1:
        del cells[lines[0]]  # pandas' header for a Series with no name
    cells = _without_row_numbers(cells, names)
    for line, labels in cells.items():
        if len(labels) == 2 and isinstance(labels[1], int) and table_of(labels[0]) in TABLES:
            labels[:] = [f"{table_of(labels[0])} {labels[1]}"]
        elif len(labels) > 1 and _is_unclear(labels, len(cells), names):
            shown = ", ".join(map(str, labels[: _LONGEST_BUS_ROW + 1]))
            raise InputError(
                f"line {line}: in {shown!r:.80}, a number could be a branch, a bus or the number "
                f"of the row. {_ADD_HEADER}"
            )
    labels = [label for row in cells.values() for label in row]
    if len(labels) > 1 and labels[0] == 0 and all(isinstance(label, str) for label in labels[1:]):
        raise InputError(f"line {lines[0]}: 0 could be a branch or a header. {_ADD_HEADER}")
    if len(labels) > len(cells) > 1:
        names.notes.append("Branches that share a row are studied as separate outages.")
    return names.resolve(labels)


def _without_row_numbers(
    cells: dict[int, list[Label]], names: OutageNames
) -> dict[int, list[Label]]:
    counts = [row[0] for row in cells.values() if isinstance(row[0], int)]
    has_names = all(len(row) > 1 and isinstance(row[1], str) for row in cells.values())
    if not (cells and has_names and len(counts) == len(cells)):
        return cells
    rises = all(b - a == 1 for a, b in pairwise(counts)) and (len(counts) > 1 or counts[0] <= 1)
    return {line: row[1:] for line, row in cells.items()} if rises else cells


def _is_unclear(labels: list[Label], rows: int, names: OutageNames) -> bool:
    """Return whether the numbers in a row of several cells could be other than branches.

    They are branches only if the list is a single row of numbers that fits no other meaning.
    """
    numbers = [label for label in labels if isinstance(label, int)]
    if not numbers:
        return False
    if rows > 1 or len(numbers) < len(labels):
        return True
    is_counted = len(numbers) == 2 and numbers[0] <= 1
    return is_counted or (len(numbers) <= _LONGEST_BUS_ROW and bool(names.joining(*numbers[:2])))
