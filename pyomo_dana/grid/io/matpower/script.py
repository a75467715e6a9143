"""Interprets a ``.m`` case file. Each statement is applied, or refused with its line number.

matpowercaseframes is not used, because it ignores statements that change the tables.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np

from pyomo_dana.errors import InputError
from pyomo_dana.grid.io.matpower.columns import INDEX_FUNCTIONS
from pyomo_dana.grid.io.matpower.expressions import Parser, UnsupportedError, Workspace
from pyomo_dana.grid.io.matpower.labels import as_labels, edited, first_column
from pyomo_dana.grid.io.matpower.statements import statements

_NAME = re.compile(r"[A-Za-z]\w*(?:\.[A-Za-z]\w*)*", re.ASCII)
_EQUALS = re.compile(r"(?<![=~<>])=(?!=)")
_TOGGLE = re.compile(r"""toggle_dcline\s*\(\s*(\w+)\s*,\s*['"](on|off)['"]\s*\)""", re.IGNORECASE)
_BLOCKS = ("if", "for", "while", "switch", "try", "parfor")
_ENDS = ("end", "endif", "endfor", "endwhile", "endswitch", "endfunction")


def read_script(text: str) -> dict[str, np.ndarray]:
    """Return the fields of the case that ``text`` defines. Strings become arrays of objects."""
    script = _run(text, _Script())
    values, prefix = script.space.values | script.labels, f"{script.result}."
    fields = {name[len(prefix) :]: v for name, v in values.items() if name.startswith(prefix)}
    if not script.has_dc_lines:
        fields = {name: v for name, v in fields.items() if name not in ("dcline", "dclinecost")}
    # Version 1 of the format returns its tables one by one.
    returned = {name: values[name] for name in script.outputs if name in values}
    return fields or returned | {"version": as_labels(["1"])}


def read_matrix(text: str) -> np.ndarray:
    """Return the matrix that the function in ``text`` returns, or a script's ``chgtab``."""
    script = _run(text, _Script(returns_struct=False))
    name = script.outputs[0] if script.outputs else "chgtab"
    return np.asarray(script.space.values.get(name, np.empty((0, 0))), float)


def _run(text: str, script: _Script) -> _Script:
    for statement in statements(text):
        try:
            with np.errstate(all="ignore"):
                script.apply(statement.text)
        except (UnsupportedError, ValueError, RecursionError) as error:
            reason = error if isinstance(error, UnsupportedError) else "its sizes do not fit"
            shown = " ".join(statement.text[:200].split())[:60]
            raise InputError(
                f"line {statement.line}: cannot apply {shown!r}: {reason}. Correct it, or let "
                "MATPOWER write plain tables with savecase."
            ) from None
        if script.finished:
            break
    return script


@dataclass
class _IfBlock:
    """An open ``if``: whether its current arm runs, and whether any arm has."""

    running: bool
    decided: bool


@dataclass
class _Script:
    """The state of the interpreter, to which the statements are applied in turn."""

    space: Workspace = field(default_factory=Workspace)
    outputs: list[str] = field(default_factory=list)
    open_ifs: list[_IfBlock] = field(default_factory=list)
    labels: dict[str, np.ndarray] = field(default_factory=dict)  # the texts that are known
    finished: bool = False
    has_dc_lines: bool = True
    returns_struct: bool = True

    @property
    def result(self) -> str:
        """The name of the struct that the script returns."""
        return self.outputs[0] if self.outputs else "mpc"

    def apply(self, text: str) -> None:
        """Apply one statement, unless it is in an arm of an ``if`` that does not run."""
        word = match.group() if (match := _NAME.match(text)) else ""
        rest = text[len(word) :]
        running = not self.open_ifs or self.open_ifs[-1].running
        if word in _ENDS:
            self.finished = not self.open_ifs
            del self.open_ifs[-1:]
        elif word in ("else", "elseif") and self.open_ifs:
            self._next_arm(rest if word == "elseif" else "1")
            if word == "else" and rest.strip():
                self.apply(rest.strip())
        elif not running:
            if word in _BLOCKS:
                self.open_ifs.append(_IfBlock(running=False, decided=True))
        elif word == "if":
            self.open_ifs.append(_IfBlock(running=False, decided=False))
            self._next_arm(rest)
        elif word == "return" or (word == "function" and self.space.values):
            self.finished = True
        elif word == "function":
            self.outputs = _NAME.findall(rest.partition("=")[0]) if "=" in rest else []
        elif text == "define_constants":
            for columns in INDEX_FUNCTIONS.values():
                self.space.values.update({k: np.array([[float(v)]]) for k, v in columns.items()})
        elif word not in _BLOCKS and (equals := _EQUALS.search(text)):
            self._assign(text[: equals.start()].strip(), text[equals.end() :].strip())
        else:
            raise UnsupportedError("only assignments and if are supported")

    def _next_arm(self, condition: str) -> None:
        block = self.open_ifs[-1]
        block.running = False
        if not block.decided:
            value = Parser(condition, self.space).value()
            block.running = block.decided = bool(value.size and value.all())

    def _assign(self, target: str, source: str) -> None:
        values, texts = self.space.values, self.space.texts
        name = re.split(r"[({]", target)[0].strip()
        toggle = _TOGGLE.fullmatch(source)
        if toggle and target == toggle[1] == self.result:
            self.has_dc_lines = toggle[2].lower() == "on"
        elif target.startswith("[") and source.removesuffix("()") in INDEX_FUNCTIONS:
            numbers = INDEX_FUNCTIONS[source.removesuffix("()")].values()
            for name, number in zip(re.findall(r"\w+|~", target), numbers, strict=False):
                values[name] = np.array([[float(number)]])
        elif target == self.result and len(self.outputs) <= 1 and self.returns_struct:
            if values or source not in ("struct", "struct()", "[]"):
                raise UnsupportedError("the case must be built field by field")
        elif _NAME.fullmatch(target):
            self._assign_whole(target, source)
        elif name in texts:  # a label for a new row, say
            texts[name] = None
            if (known := self.labels.pop(name, None)) is not None:
                self.labels[name] = edited(known, target[len(name) :], source)
        else:
            self._assign_part(target, source)

    def _assign_whole(self, name: str, source: str) -> None:
        """Assign to a whole variable. Strings may be compared; lists of them are only labels."""
        texts = self.space.texts
        text = Parser(source, self.space).text() if source[:1] not in "[{" else None
        first = _NAME.match(source.removeprefix("[").lstrip())
        is_list = source.startswith(("{", "['", '["')) or bool(
            first and first.group() in texts and not re.search("[=~]=", source)
        )
        self.labels.pop(name, None)
        if text is not None or is_list:
            self.space.values[name], texts[name] = np.empty((0, 0)), text
            self.labels[name] = self.labels.get(source, first_column(text or source))
        else:
            self.space.values[name] = self._evaluate(source, ragged=name.endswith("cost"))
            texts.pop(name, None)

    def _assign_part(self, target: str, source: str) -> None:
        matrix, rows, columns = Parser(target, self.space).target()
        name = target.partition("(")[0].strip()
        if source.replace(" ", "") == "[]":
            if not target.replace(" ", "").endswith(",:)"):
                raise UnsupportedError("only whole rows can be deleted")
            self.space.spend(matrix.size)
            self.space.values[name] = np.delete(matrix, rows, axis=0)
            return
        value = self._evaluate(source)
        if not matrix.size and target.replace(" ", "").endswith(",:)"):
            columns = np.arange(value.shape[1])
        shape = len(rows), len(columns)
        if value.size != 1 and value.shape != shape and not (1 in shape and 1 in value.shape):
            raise UnsupportedError("the two sides differ in size")
        needed = rows.max(initial=-1) + 1, columns.max(initial=-1) + 1
        if (extra := np.maximum(np.subtract(needed, matrix.shape), 0)).any():
            self.space.spend(np.prod(extra + matrix.shape))
            matrix = np.pad(matrix, [(0, count) for count in extra])
        if matrix.dtype != float:
            matrix = matrix.astype(float)
        matrix[np.ix_(rows, columns)] = value if value.size == 1 else value.reshape(shape).copy()
        self.space.values[name] = matrix

    def _evaluate(self, source: str, ragged: bool = False) -> np.ndarray:
        """Return the value of ``source`` as a copy, since MATLAB assigns by value."""
        if source[:1] + source[-1:] == "[]" and source.count("[") == 1:
            return self._table(source[1:-1], ragged)
        value = Parser(source, self.space).value()
        self.space.spend(value.size)
        return value.copy()

    def _table(self, body: str, ragged: bool) -> np.ndarray:
        lines = [line for line in body.replace(";", "\n").split("\n") if line.strip()]
        if not lines:
            return np.empty((0, 0))
        try:
            return np.loadtxt([line.replace(",", " ") for line in lines], ndmin=2, comments=None)
        except ValueError:
            blocks = [self._row(line, number) for number, line in enumerate(lines, 1)]
        widths = [block.shape[1] for block in blocks]
        usual = int(np.bincount(widths).argmax())
        for number, width in enumerate(widths, 1):
            if width != usual and not ragged:
                raise UnsupportedError(f"row {number} has {width} values, and others have {usual}")
        widest = max(widths)
        self.space.spend(widest * sum(len(block) for block in blocks))
        gaps = [np.full((len(block), widest - block.shape[1]), np.nan) for block in blocks]
        return np.vstack([np.hstack(pair) for pair in zip(blocks, gaps, strict=True)])

    def _number(self, token: str) -> float:
        """Read a number or a named scalar. A change table has thousands of rows of them."""
        value = self.space.values.get(token)
        return float(token) if value is None or value.size != 1 else float(value.item())

    def _row(self, line: str, number: int) -> np.ndarray:
        try:
            return np.array([list(map(self._number, line.replace(",", " ").split()))])
        except ValueError:
            pass
        try:
            return Parser(f"[{line}]", self.space).value()
        except UnsupportedError as error:
            raise UnsupportedError(f"in row {number}, {error}") from None
