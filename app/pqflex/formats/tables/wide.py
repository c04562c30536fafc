"""One profile: a time in each row, and a column of powers for each bus or DER."""

import pickle
import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime, timedelta, timezone
from itertools import islice
from typing import IO, NamedTuple

from pqflex.formats.tables.dialect import Dialect
from pqflex.formats.tables.numbers import Exact, NumberFormat
from pqflex.formats.tables.spool import Spool
from pqflex.formats.tables.stream import Cell, Row, stream_table
from pqflex.formats.tables.times import TimeFormat
from pqflex.formats.tables.wide_header import Headings, WideHeader
from pqflex.model import Fault, Grid, InputError
from pqflex.model.wording import show

LARGEST_POWER = 1e6  # that a state takes
_FAULTS_LISTED = 20
_DAY = timedelta(days=1)
# The spellings that tell a decimal mark: any with a mark, one that cannot be thousands, and one with two.
_TELLING = (
    *(re.compile(f"[{mark}]") for mark in ".,"),
    *(re.compile(rf"(?m)[{mark}](?:(?![0-9]{{3}}$)|(?<=[0-9]{{4}}.)|(?<=\b0.))") for mark in ".,"),
    re.compile(r"[.,][0-9]*[.,]"),
)


class Limits(NamedTuple):
    """The most steps that a profile may have, and the most bytes that a workbook may unpack to."""

    steps: int | None = None
    unpacked_bytes: int = 2**33


class WideTable(NamedTuple):
    """A row holds its line, its time in seconds and its offset, and then a value for each id."""

    ids: list[str]
    rows: Spool
    notes: list[str]
    row_word: str

    def time(self, step: int) -> datetime:
        return time_of(self.rows[step])

    def place(self, step: int) -> str:
        return f"{self.row_word} {self.rows[step][0]:.0f}"


def time_of(row: Sequence[float]) -> datetime:
    return datetime.fromtimestamp(row[1], timezone(timedelta(seconds=row[2])))


def read_wide(file: IO[bytes], field: str, grid: Grid, dialect: Dialect, limits: Limits) -> WideTable:
    """How numbers and dates are spelled may show only at the end, so the rows first wait in a file."""
    headings = Headings(field, grid, dialect)
    table, rows = stream_table(file, headings.find_header, limits.unpacked_bytes)
    row_word = "line" if table.delimiter else "row"
    with table.naming_sheet(), tempfile.SpooledTemporaryFile(2**20) as waiting:
        header, survey = headings.header_of(table), _Survey()
        body = (row for row in rows if list(row[1]) != table.headings)  # tables pasted together
        for row in islice(body, limits.steps and limits.steps + 1):
            pickle.dump(survey.see(_Cells.of(row, header)), waiting)
        if not survey.count:
            raise InputError("the table has a header, but no rows")
        if limits.steps and survey.count > limits.steps:
            raise InputError(f"the table has more than {limits.steps:,} rows, which is the limit")
        numbers = NumberFormat(survey.numbers, table.delimiter, dialect.decimal)
        clock = Clock(survey.days.values(), dialect)
        waiting.seek(0)
        parser = _Parser(header, numbers, clock, "line" if table.header_line else "row")
        spool = parser.spool(pickle.load(waiting) for _ in range(survey.count))
    notes = table.notes + list(filter(None, [numbers.note()]))
    return WideTable([column.element_id for column in header.columns], spool, notes, row_word)


class _Cells(NamedTuple):
    line: int
    time: str
    values: list[Cell]
    stray: int | None  # the first column that has a cell but no heading

    @classmethod
    def of(cls, row: Row, header: WideHeader) -> "_Cells":
        line, cells = row
        width = max(header.columns[-1].place, *header.time_places) + 1
        cells = [*cells, *[""] * (width - len(cells))]
        *day, time = (str(cells[place]) for place in header.time_places)
        values, stray = [cells[column.place] for column in header.columns], None
        if len(cells) > len(values) + len(header.time_places):
            used = {*header.time_places, *header.remarks, *(column.place for column in header.columns)}
            stray = next((at for at, cell in enumerate(cells) if cell != "" and at not in used), None)
        return cls(line, " ".join([*(part.removesuffix(" 00:00:00") for part in day), time]), values, stray)


class _Survey:
    """The few cells that tell how a table spells its numbers and its dates."""

    def __init__(self) -> None:
        self.count = 0
        self.numbers: list[str] = []
        self.days: dict[str, str] = {}
        self._wanted = list(_TELLING)

    def see(self, row: _Cells) -> _Cells:
        self.count += 1
        self.days.setdefault(row.time[:10], row.time)
        spelled = [cell for cell in row.values if isinstance(cell, str)]
        text = "\n".join(spelled)
        if found := [pattern for pattern in self._wanted if pattern.search(text)]:
            self._wanted = [pattern for pattern in self._wanted if pattern not in found]
            self.numbers += spelled
        return row


class Clock:
    """Reads times that rise in even steps. Their order tells the two halves of a repeated hour apart."""

    def __init__(self, cells: Iterable[str], dialect: Dialect) -> None:
        self._format, self._zone = TimeFormat(cells, dialect.timezone), dialect.timezone
        self._last: datetime | None = None
        self._step: timedelta | None = None

    def read(self, cell: str) -> datetime:
        """Raises ValueError with the rest of a sentence that starts with the cell."""
        last, self._last = self._last, None
        readings = self._format.readings(cell)
        due = None if last is None else last + (self._step or timedelta.resolution)
        time = next((reading for reading in readings if due is None or reading >= due), readings[-1])
        if self._zone:
            time = time.astimezone(timezone(time.astimezone(self._zone).utcoffset() or timedelta()))
        self._last = time
        if last is not None:
            self._check(last, time)
        return time

    def _check(self, last: datetime, time: datetime) -> None:
        if time <= last:
            problem = "repeats" if time == last else "lies before"
            raise ValueError(f"{problem} the time above, {last.isoformat()}: times must rise")
        on_the_wall = time.replace(tzinfo=None) - last.replace(tzinfo=None)
        gap = on_the_wall if on_the_wall >= _DAY and not on_the_wall % _DAY else time - last
        self._step = self._step or gap
        if gap != self._step:
            changed = ". The clocks change there" if on_the_wall != gap else ""
            raise ValueError(
                f"comes {_minutes(gap)} after the time above, {last.isoformat()}, but the first two rows "
                f"are {_minutes(self._step)} apart: a profile has even steps and no gaps{changed}"
            )


def _minutes(length: timedelta) -> str:
    return f"{length / timedelta(minutes=1):g} min"


class _Parser:
    def __init__(self, header: WideHeader, numbers: NumberFormat, clock: Clock, row_word: str) -> None:
        self._columns, self._numbers, self._clock, self._row_word = header.columns, numbers, clock, row_word
        self._mark = next((mark for mark in ".," if self._reads(f"0{mark}5")), "")
        self._plain = re.compile(f"[-+0-9eE\n{self._mark}]*")
        self._exponents = [{1e3: "e-3", 1e6: "e-6"}.get(column.divisor, "") for column in self._columns]
        self._faults: list[Fault] = []

    def spool(self, rows: Iterator[_Cells]) -> Spool:
        spool = Spool(3 + len(self._columns))
        for row in rows:
            time, values = self._time(row), self._at_once(row.values) or self._one_by_one(row)
            if row.stray is not None:
                self._fault(
                    row, f"column {row.stray + 1} has no heading: does a decimal comma split a number?"
                )
            if len(self._faults) >= _FAULTS_LISTED:
                break
            if time is not None and not self._faults:
                offset = time.utcoffset() or timedelta()
                spool.append([row.line, time.timestamp(), offset.total_seconds(), *values])
        if self._faults:
            raise InputError(self._faults[:_FAULTS_LISTED])
        return spool

    def _time(self, row: _Cells) -> datetime | None:
        try:
            return self._clock.read(row.time)
        except ValueError as problem:
            message = f"the time {show(row.time)} {problem}" if row.time.strip() else "the row has no time"
            ending = str(problem)[-40:]  # what is wrong with every time is said once
            if not any(fault.message.endswith(ending) for fault in self._faults):
                self._fault(row, message)
            return None

    def _at_once(self, cells: list[Cell]) -> list[float] | None:
        """A row of plain numbers, as nearly all are, at a tenth of the cost."""
        with suppress(ValueError):
            kinds = set(map(type, cells))
            if kinds == {float} and not any(self._exponents):
                values = list(map(float, cells))
            elif kinds == {str} and self._plain.fullmatch(text := "\n".join(map(str, cells))):
                spellings = text.replace(",", ".").split("\n")
                values = list(map(float, map("".join, zip(spellings, self._exponents, strict=True))))
            else:
                return None
            return values if max(map(abs, values)) <= LARGEST_POWER else None
        return None

    def _one_by_one(self, row: _Cells) -> list[float]:
        values = []
        for column, cell in zip(self._columns, row.values, strict=True):
            text = cell if isinstance(cell, str) else Exact(repr(cell))
            try:
                values.append(self._numbers.parse(text, column.divisor))
                if not abs(values[-1]) <= LARGEST_POWER:
                    raise ValueError("is too large: is it in watts? Then write (W) after the heading")
            except ValueError as problem:
                place = f"under {show(column.heading)}"
                gap = f"the cell {place} is empty: a profile has no gaps"
                self._fault(row, f"{show(text)}, {place}, {problem}" if text else gap)
        return values

    def _reads(self, text: str) -> bool:
        with suppress(ValueError):
            return self._numbers.parse(text, 1) == 0.5
        return False

    def _fault(self, row: _Cells, problem: str) -> None:
        self._faults.append(Fault(message=f"{self._row_word} {row.line}: {problem}"))
