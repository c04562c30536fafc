"""The arithmetic of MATLAB that case files use. Every value is a two-dimensional array."""

import re
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from pqflex.formats.importers.matpower.scanner import Scanner

Matrix = NDArray[np.float64]
Indices = tuple[NDArray[np.intp], NDArray[np.intp]]

NAME = re.compile(r"[A-Za-z]\w*(?:\.[A-Za-z]\w*)*", re.ASCII)
_NUMBER = re.compile(r"(?:[0-9]+(?:\.(?![*/^]|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?")
_PLAIN_MATRIX = re.compile(r"[-+0-9.eE \t\n;,]*+\]")
_WHOLE_AXIS = re.compile(r":(?=\s*[,)])")
_TRANSPOSE = re.compile(r"\.?'")
_SUM, _PRODUCT, _POWER = re.compile(r"[-+]"), re.compile(r"\.?[*/]"), re.compile(r"\.?\^")
_ROW_END = re.compile(r"[;\n]")

_MAX_DEPTH = 40
_MAX_CELLS = 20_000_000  # over the whole file, so that a few lines cannot fill the memory
_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": 1, "false": 0}
_OPERATORS: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}
_FUNCTIONS: dict[str, Callable[[Matrix], Matrix]] = {
    name: getattr(np, name)
    for name in ("abs", "sqrt", "exp", "log", "sin", "cos", "tan", "asin", "acos", "atan")
}


def scalar(value: float) -> Matrix:
    return np.full((1, 1), value, dtype=float)


class Evaluator:
    """Parses and computes in one pass. A struct's field is a variable with a dot in its name."""

    def __init__(self, scanner: Scanner) -> None:
        self.scanner = scanner
        self.variables: dict[str, Matrix] = {name: scalar(value) for name, value in _CONSTANTS.items()}
        self._in_brackets = [False]  # inside [ ], a space separates cells
        self._axis_ends: list[int] = []
        self._cells = 0

    def expression(self, in_brackets: bool = False) -> Matrix:
        if len(self._in_brackets) > _MAX_DEPTH:
            raise self.scanner.refusal("brackets are nested too deeply")
        self._in_brackets.append(in_brackets)
        parts = [self._sum()]
        while self.scanner.accept(":"):
            parts.append(self._sum())
        self._in_brackets.pop()
        return parts[0] if len(parts) == 1 else self._range(parts)

    def indices(self, matrix: Matrix) -> Indices:
        """Read `rows, columns)`, as positions from 0."""
        rows = self._axis(matrix.shape[0])
        if not self.scanner.accept(","):
            raise self.scanner.refusal("only indexing by row and column is supported")
        columns = self._axis(matrix.shape[1])
        self.scanner.expect(")")
        self.spend(len(rows) * len(columns))
        return rows[:, None], columns[None, :]

    def variable(self, name: str) -> Matrix:
        if name not in self.variables:
            raise self.scanner.refusal(f'"{name}" is neither a number set earlier nor a supported function')
        return self.variables[name]

    def spend(self, cells: float) -> None:
        if not self._cells + cells <= _MAX_CELLS:
            raise self.scanner.refusal(f"the file computes more than {_MAX_CELLS:,} numbers")
        self._cells += int(cells)

    def _axis(self, length: int) -> NDArray[np.intp]:
        self.scanner.skip_blanks()
        if self.scanner.take(_WHOLE_AXIS):
            self.spend(length)
            return np.arange(length)
        self._axis_ends.append(length)
        chosen = self.expression().ravel(order="F")
        self._axis_ends.pop()
        self.spend(len(chosen))
        if not np.all((chosen >= 1) & (chosen <= length) & (chosen == np.round(chosen))):
            raise self.scanner.refusal(f"an index must be a whole number from 1 to {length}")
        return chosen.astype(np.intp) - 1

    def _range(self, parts: list[Matrix]) -> Matrix:
        if (
            len(parts) > 3
            or any(part.size != 1 for part in parts)
            or (len(parts) == 3 and not parts[1].item())
        ):
            raise self.scanner.refusal("a range is first:last or first:step:last")
        first, last, step = parts[0].item(), parts[-1].item(), parts[1].item() if len(parts) == 3 else 1.0
        steps = (last - first) / step
        self.spend(abs(steps) + 1)
        return np.array(first + step * np.arange(np.floor(steps + 1e-10) + 1), ndmin=2)

    def _operator(self, pattern: re.Pattern[str]) -> str:
        """The next operator. In brackets, `1 -2` is two cells, while `1 - 2` and `1-2` are one."""
        start = self.scanner.position
        spaced = self.scanner.skip_blanks()
        symbol = self.scanner.take(pattern)
        starts_cell = pattern is _SUM and self._in_brackets[-1] and spaced and not self.scanner.skip_blanks()
        if symbol and not starts_cell:
            return symbol
        self.scanner.position = start
        return ""

    def _sum(self) -> Matrix:
        value = self._product()
        while symbol := self._operator(_SUM):
            value = self._apply(symbol, value, self._product())
        return value

    def _product(self) -> Matrix:
        value = self._signed(self._power)
        while symbol := self._operator(_PRODUCT):
            value = self._apply(symbol, value, self._signed(self._power))
        return value

    def _signed(self, operand: Callable[[], Matrix]) -> Matrix:
        negative = False
        while (minus := self.scanner.accept("-")) or self.scanner.accept("+"):
            negative ^= minus
        return self._apply("*", scalar(-1), operand()) if negative else operand()

    def _power(self) -> Matrix:
        value = self._operand()
        while symbol := self._operator(_POWER):
            value = self._apply(symbol, value, self._signed(self._operand))
        return value

    def _apply(self, symbol: str, left: Matrix, right: Matrix) -> Matrix:
        cell_by_cell = {
            "*": left.size == 1 or right.size == 1,
            "/": right.size == 1,
            "^": left.size == 1 and right.size == 1,
        }
        if not cell_by_cell.get(symbol, True):
            raise self.scanner.refusal(f'"{symbol}" of matrices is not supported, only ".{symbol}"')
        if any(a != b and 1 not in (a, b) for a, b in zip(left.shape, right.shape, strict=True)):
            raise self.scanner.refusal(f'the two sides of "{symbol}" differ in size')
        self.spend(max(len(left), len(right)) * max(left.shape[1], right.shape[1]))
        return self._computed(_OPERATORS[symbol[-1]], left, right)

    def _computed(self, function: Callable[..., Matrix], *arguments: Matrix) -> Matrix:
        try:
            with np.errstate(all="ignore", invalid="raise"):
                return function(*arguments)
        except FloatingPointError:
            raise self.scanner.refusal("the result is not a real number") from None

    def _operand(self) -> Matrix:
        value = self._atom()
        while self.scanner.take(_TRANSPOSE):
            value = value.T
        return value

    def _atom(self) -> Matrix:
        if self.scanner.accept("("):
            return self._rest_of_parentheses()
        if self.scanner.accept("["):
            return self._matrix()
        if number := self.scanner.take(_NUMBER):
            return scalar(float(number.lower().replace("d", "e")))
        name = self.scanner.take(NAME)
        if not name:
            raise self.scanner.refusal(
                "expected a number" if self.scanner.peek() else "the file ends too early"
            )
        if name == "end" and self._axis_ends:
            return scalar(self._axis_ends[-1])
        if (self._in_brackets[-1] and self.scanner.peek() != "(") or not self.scanner.accept("("):
            return self.variable(name)
        if name in _FUNCTIONS and name not in self.variables:
            argument = self._rest_of_parentheses()
            self.spend(argument.size)
            return self._computed(_FUNCTIONS[name], argument)
        matrix = self.variable(name)
        return matrix[self.indices(matrix)]

    def _rest_of_parentheses(self) -> Matrix:
        value = self.expression()
        self.scanner.expect(")")
        return value

    def _matrix(self) -> Matrix:
        start = self.scanner.position
        if (plain := _plain_numbers(self.scanner.take(_PLAIN_MATRIX))) is not None:
            return plain
        self.scanner.position = start
        rows: list[Matrix] = []
        while not self.scanner.accept("]"):
            if self.scanner.take(_ROW_END) or (row := self._row()) is None:
                continue
            if rows and row.shape[1] != rows[0].shape[1]:
                raise self.scanner.refusal(
                    f"this row has {row.shape[1]} cells, the first has {rows[0].shape[1]}"
                )
            rows.append(row)
        return np.vstack(rows) if rows else np.zeros((0, 0))

    def _row(self) -> Matrix | None:
        cells = []
        while self.scanner.peek() not in (";", "\n", "]"):
            cell = self.expression(in_brackets=True)
            self.spend(cell.size)
            cells += [cell] if cell.size else []
            spaced = self.scanner.text[self.scanner.position - 1].isspace()
            if not (self.scanner.accept(",") or spaced or self.scanner.peek() in (";", "\n", "]")):
                raise self.scanner.refusal("a cell is not a number")
            self.scanner.skip_blanks()
        if len({len(cell) for cell in cells}) > 1:
            raise self.scanner.refusal("the parts of this row differ in height")
        return np.hstack(cells) if cells else None


def _plain_numbers(body: str) -> Matrix | None:
    """The quick way through a matrix that holds nothing but numbers."""
    rows = [cells for row in _ROW_END.split(body[:-1]) if (cells := row.replace(",", " ").split())]
    try:
        return np.array(rows, dtype=float) if rows else None
    except ValueError:
        return None
