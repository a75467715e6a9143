"""Evaluates the MATLAB expressions in case files, with access only to the file's own variables."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pyomo_dana.linalg.arrays import Array, Index

# The most numbers that a file's statements may compute, which bounds the time to read any file.
MAX_WORK = 50_000_000

_TOKEN = re.compile(
    r"(\s*)((?:\d+(?:\.(?![*/^])\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?"
    r"""|(?<![\w)\]}.'])'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*\""""
    r"|[A-Za-z]\w*(?:\.[A-Za-z]\w*)*|\.[*/^]|[=~<>]=|&&|\|\||\S)",
    re.ASCII,
)
_CONSTANTS = {"pi": np.pi, "true": 1.0, "false": 0.0} | {
    name: float(name) for name in ("Inf", "inf", "NaN", "nan")
}
_FUNCTIONS: dict[str, Callable[[Array], np.ndarray]] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "isinf": np.isinf,
    "isnan": np.isnan,
    "find": lambda flags: np.flatnonzero(flags.T)[:, None] + 1.0,
}
# From the loosest binding to the tightest. The range a:b sits between comparisons and sums.
_LEVELS: list[dict[str, np.ufunc]] = [
    {"|": np.logical_or, "||": np.logical_or},
    {"&": np.logical_and, "&&": np.logical_and},
    {"==": np.equal, "~=": np.not_equal, "<": np.less, "<=": np.less_equal}
    | {">": np.greater, ">=": np.greater_equal},
    {"+": np.add, "-": np.subtract},
    {"*": np.multiply, ".*": np.multiply, "/": np.divide, "./": np.divide},
]
_SUMS = 3
_FILLS = {"zeros": 0.0, "ones": 1.0}


class UnsupportedError(Exception):
    """A statement cannot be applied. The message is a clause that says why."""


@dataclass
class Workspace:
    """The matrices defined so far, by their dotted names."""

    values: dict[str, np.ndarray] = field(default_factory=dict)
    texts: dict[str, str | None] = field(default_factory=dict)  # with quotes; None for a cell array
    work: int = 0

    def spend(self, numbers: float) -> None:
        """Count work before it is done, and refuse it if the total would exceed ``MAX_WORK``."""
        if not self.work + numbers <= MAX_WORK:
            raise UnsupportedError(f"the file computes more than {MAX_WORK:,} numbers")
        self.work += int(numbers)


def _unquoted(text: str) -> str:
    return text[1:-1].replace(text[0] * 2, text[0])


class Parser:
    """Evaluates one expression, by recursive descent. Every value is a matrix."""

    def __init__(self, text: str, space: Workspace) -> None:
        space.spend(20 * len(text))
        self._tokens = [*_TOKEN.findall(text.strip()), (" ", ""), (" ", "")]
        self._at = 0
        self._space = space
        self._in_brackets = False
        self._end: int | None = None

    def value(self) -> np.ndarray:
        """Evaluate the whole text."""
        value = self._expression()
        self._expect("")
        return value

    def target(self) -> tuple[np.ndarray, Index, Index]:
        """Return the matrix, rows and columns of ``name(rows, columns)``, which may extend it."""
        matrix = self._variable(self._take())
        rows, columns = self._subscripts(matrix, grows=True)
        self._expect("")
        return matrix, rows, columns

    def text(self) -> str | None:
        """Return the string with its quotes if the expression is just one string, or else None."""
        return self._quoted(self._peek()) if len(self._tokens) == 3 else None

    def _peek(self) -> str:
        return str(self._tokens[self._at][1])

    def _take(self) -> str:
        token = self._peek()
        self._at += bool(token)
        return token

    def _expect(self, token: str) -> None:
        if (found := self._take()) != token:
            raise UnsupportedError(f"unexpected {found!r}" if found else "it is incomplete")

    def _starts_element(self) -> bool:
        """Return whether the next token starts a new element of a matrix.

        In brackets, ``a -b`` and ``a (b)`` are two elements, while ``a - b`` is one.
        """
        spaced, token = self._tokens[self._at]
        tight = token == "(" or (token in ("+", "-") and not self._tokens[self._at + 1][0])
        return self._in_brackets and bool(spaced) and tight

    def _expression(self, level: int = 0) -> np.ndarray:
        if level == len(_LEVELS):
            return self._signed(self._power)
        operand = self._range if level + 1 == _SUMS else lambda: self._expression(level + 1)
        value = operand()
        while self._peek() in _LEVELS[level] and not self._starts_element():
            symbol = self._take()
            value = self._apply(symbol, _LEVELS[level][symbol], value, operand())
        return value

    def _apply(self, symbol: str, function: np.ufunc, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        scalar = {"*": 1 in (a.size, b.size), "/": b.size == 1, "^": a.size == b.size == 1}
        if not scalar.get(symbol, True):
            raise UnsupportedError(f"{symbol} between matrices is not supported")
        self._space.spend(np.broadcast(a, b).size)
        return np.asarray(function(a.astype(float), b.astype(float)))

    def _range(self) -> np.ndarray:
        parts = [self._expression(_SUMS)]
        while self._peek() == ":" and len(parts) < 3:
            self._take()
            parts.append(self._expression(_SUMS))
        if len(parts) == 1:
            return parts[0]
        first, *steps, last = (float(part.item()) for part in parts)
        step = steps[0] if steps else 1.0
        count = max(np.floor((last - first) / step + 1e-10) + 1, 0) if step else 0
        self._space.spend(count)
        return first + step * np.arange(count)[None, :]

    def _signed(self, operand: Callable[[], np.ndarray]) -> np.ndarray:
        if self._peek() not in ("+", "-", "~"):
            return operand()
        symbol, value = self._take(), self._signed(operand)
        self._space.spend(value.size)
        return value == 0 if symbol == "~" else value * (-1.0 if symbol == "-" else 1.0)

    def _power(self) -> np.ndarray:
        value = self._atom()
        while self._peek() in ("^", ".^", "'"):
            symbol = self._take()
            if symbol == "'":
                value = value.T
            else:
                value = self._apply(symbol, np.power, value, self._signed(self._atom))
        return value

    def _atom(self) -> np.ndarray:
        if self._peek() == "(":
            return self._parenthesised()
        token = self._take()
        if token == "[":
            return self._matrix()
        if re.match(r"\.?\d", token):
            return np.array([[float(token.lower().replace("d", "e"))]])
        if token == "end" and self._end is not None:
            return np.array([[float(self._end)]])
        if (text := self._quoted(token)) is not None:
            return self._compared(text)
        if token in ("strcmp", "strcmpi", "size", *_FILLS) and token not in self._space.values:
            return self._call(token)
        if token in _FUNCTIONS and token not in self._space.values:
            argument = self._parenthesised()
            self._space.spend(argument.size)
            return _FUNCTIONS[token](argument.astype(float))
        value = self._variable(token)
        if self._peek() != "(" or self._starts_element():
            return value
        rows, columns = self._subscripts(value)
        return value[np.ix_(rows, columns)]

    def _quoted(self, token: str) -> str | None:
        return token if len(token) > 1 and token[0] in "'\"" else self._space.texts.get(token)

    def _text(self) -> str:
        if (text := self._quoted(self._take())) is None:
            raise UnsupportedError("a text can only be compared with a text")
        return text

    def _compared(self, text: str) -> np.ndarray:
        """Evaluate ``==`` or ``~=``: by character for single quotes, and whole for double ones."""
        negated = self._at > 1 and self._tokens[self._at - 2][1] in ("~", "-", "+", "*", "/")
        if negated or (symbol := self._take()) not in ("==", "~="):
            raise UnsupportedError("a text can only be compared with a text")
        other = self._text()
        a, b = _unquoted(text), _unquoted(other)
        if '"' in (text[0], other[0]):
            same = np.array([[a == b]])
        elif len(a) == len(b) or 1 in (len(a), len(b)):
            same = np.array([list(a)], str) == np.array([list(b)], str)
        else:
            raise UnsupportedError("texts of different lengths are compared with strcmp")
        return same if symbol == "==" else ~same

    def _call(self, name: str) -> np.ndarray:
        """Evaluate a call to one of the functions of two arguments."""
        self._expect("(")
        compares = name.startswith("strcmp")
        first = _unquoted(self._text()) if compares else self._nested(False, self._end)
        self._expect(",")
        second = _unquoted(self._text()) if compares else self._nested(False, self._end)
        self._expect(")")
        if isinstance(first, str) or isinstance(second, str):
            fold = str.lower if name == "strcmpi" else str
            return np.array([[fold(str(first)) == fold(str(second))]])
        if name == "size":
            if second.item() not in (1, 2):
                raise UnsupportedError("size takes the dimension 1 or 2")
            return np.array([[float(first.shape[int(second.item()) - 1])]])
        rows, columns = (max(float(count.item()), 0.0) for count in (first, second))
        self._space.spend((rows + 1) * (columns + 1))
        return np.full((int(rows), int(columns)), _FILLS[name])

    def _variable(self, name: str) -> np.ndarray:
        if name in self._space.texts:
            raise UnsupportedError(f"{name:.40} holds text, not numbers")
        if name in self._space.values:
            return self._space.values[name]
        if name in _CONSTANTS:
            return np.array([[_CONSTANTS[name]]])
        if name[:1].isalpha():
            raise UnsupportedError(f"{name:.40} is neither defined above nor a supported function")
        raise UnsupportedError(f"unexpected {name!r}" if name else "it is incomplete")

    def _nested(self, in_brackets: bool, end: int | None) -> np.ndarray:
        outer = self._in_brackets, self._end
        self._in_brackets, self._end = in_brackets, end
        value = self._expression()
        self._in_brackets, self._end = outer
        return value

    def _parenthesised(self) -> np.ndarray:
        self._expect("(")
        value = self._nested(False, self._end)
        self._expect(")")
        return value

    def _matrix(self) -> np.ndarray:
        rows: list[list[np.ndarray]] = [[]]
        while True:
            if "\n" in self._tokens[self._at][0] or self._peek() == ";":
                rows.append([])
            if self._peek() == "]":
                break
            if self._peek() in (",", ";"):
                self._take()
            elif (element := self._nested(True, self._end)).size:
                self._space.spend(element.size)
                rows[-1].append(element)
        self._take()
        filled = [np.hstack(row) for row in rows if row]
        return np.vstack(filled) if filled else np.empty((0, 0))

    def _subscripts(self, matrix: np.ndarray, grows: bool = False) -> tuple[Index, Index]:
        self._expect("(")
        rows = self._subscript(matrix.shape[0], grows)
        self._expect(",")
        columns = self._subscript(matrix.shape[1], grows)
        self._expect(")")
        self._space.spend(len(rows) * len(columns))
        return rows, columns

    def _subscript(self, size: int, grows: bool) -> Index:
        if self._peek() == ":":
            self._take()
            self._space.spend(size)
            return np.arange(size)
        index = self._nested(False, size).T.ravel()
        self._space.spend(index.size)
        if index.dtype == bool:
            index = np.flatnonzero(index) + 1
        if grows:  # a gap is refused, as MATLAB would fill it with unintended zeros
            size += len(np.unique(index[index > size]))
        if not ((index >= 1) & (index <= size) & (index == np.floor(index))).all():
            raise UnsupportedError(f"an index is not a whole number from 1 to {size}")
        return index.astype(np.intp) - 1
