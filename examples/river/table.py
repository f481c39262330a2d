"""The columns of a CSV file as numbers in SI units, times and text. Nothing is guessed."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from pyomo_ir.arrays import Vector
from river import spelling
from river.errors import RiverError
from river.sheet import read_sheet
from river.spelling import GAP_CODES, GAP_WORDS, SYSTEMS, UNITS, Hints, split_unit, without_unit
from river.times import Clock, moment

DATE = ("datetime", "date", "timestamp", "dateandtime", "datetimeutc")
TIME = ("time", "localtime", "timeutc", "elapsed", "elapsedtime")


@dataclass(frozen=True)
class Column:
    heading: str  # as written
    name: str  # its key, without the unit
    unit: str | None
    cells: list[str]


class Table:
    def __init__(self, path: Path, landmarks: Sequence[str], hints: Hints, notes: list[str]):
        sheet = read_sheet(path, landmarks, notes)
        self.name, self.notes, self._hints = path.name, notes, hints
        self._separator, self._decimal = sheet.separator, sheet.decimal
        self.lines = [line for line, _ in sheet.rows]
        self.columns = []
        for heading, cells in zip(sheet.headings, zip(*(cells for _, cells in sheet.rows))):
            name, unit = split_unit(heading)
            bare = [without_unit(cell, unit) for cell in cells] if unit else list(cells)
            self.columns.append(Column(heading, name, unit, bare))

    def fault(self, row: int, cause: str) -> RiverError:
        return RiverError(f"{self.name}, row {self.lines[row]}: {cause}")

    def find(self, *names: str) -> Column | None:
        """The column with the first of these names that the table has."""
        for name in names:
            if found := [column for column in self.columns if column.name == name]:
                return self.only(found, name)
        return None

    def need(self, *names: str) -> Column:
        return self.find(*names) or self.only([], names[0])

    def only(self, found: list[Column], meaning: str) -> Column:
        if len(found) == 1:
            return found[0]
        listed = ", ".join(repr(column.heading) for column in found or self.columns)
        if found:
            raise RiverError(f"{self.name} has several columns for {meaning}: {listed}. Keep one.")
        raise RiverError(f"{self.name} needs a column for {meaning}, but has only {listed}.")

    def labels(self, column: Column) -> list[str]:
        if "" in column.cells:
            raise self.fault(column.cells.index(""), f"{column.heading!r} is empty.")
        return column.cells

    def unit(self, column: Column, kind: str) -> str:
        unit = column.unit or SYSTEMS.get(self._hints.units or "", {}).get(kind)
        if unit is None or unit not in UNITS[kind]:
            si, us = SYSTEMS["si"][kind], SYSTEMS["us"][kind]
            raise RiverError(
                f"{self.name}: the heading {column.heading!r} gives no unit of {kind}. End it "
                f"with _{si} or _{us}" + ("." if unit else ", or pass --units si or --units us.")
            )
        return unit

    def numbers(self, column: Column, kind: str, gaps: bool = False) -> Vector:
        """In SI units. With `gaps`, an empty cell or a code for "no reading" becomes NaN."""
        factor = UNITS[kind][self.unit(column, kind)]
        rows = [i for i, cell in enumerate(column.cells) if cell.casefold() not in GAP_WORDS]
        values = np.full(len(column.cells), np.nan)
        values[rows] = self._read(
            rows, column.cells, spelling.number, self._decimal_marks,
            f"a number, as {column.heading!r} needs", "--decimal point or --decimal comma",
        )  # fmt: skip
        if not gaps and np.isnan(values).any():
            raise self.fault(int(np.isnan(values).argmax()), f"{column.heading!r} has no value.")
        if gaps and (coded := np.isin(values, GAP_CODES)).any():
            self.notes.append(
                f"{self.name}: {coded.sum()} values such as {values[coded][0]:g} under "
                f"{column.heading!r} were taken as gaps."
            )
            values[coded] = np.nan
        return values * factor

    def times(self) -> tuple[Vector, Clock]:
        """In hours: from a date with its time of day, in one column or two, or as elapsed time."""
        date, time = self.find(*DATE), self.find(*TIME)
        if date is None and time is not None and time.unit in UNITS["time"]:
            return self.numbers(time, "time"), Clock.ELAPSED
        cells = self.labels(date := date or self.need("datetime", *TIME))
        if re.fullmatch(r"\d{5}([.,]\d+)?", cells[0]):
            raise self.fault(0, f"{cells[0]} is a spreadsheet's day number. Format it as a date.")
        if time and time is not date and date.name == "date" and ":" not in cells[0]:
            cells = [f"{day} {hour}" for day, hour in zip(cells, self.labels(time))]
        if (zone := self.find("timezone", "tz", "tzcd")) and len(set(zone.cells)) > 1:
            row = next(i for i, cell in enumerate(zone.cells) if cell != zone.cells[0])
            raise self.fault(row, "the time zone changes. Export the record in one zone, or UTC.")
        moments = self._read(
            range(len(cells)), cells, moment, self._date_orders(cells),
            "a date such as 2024-03-31 18:00", "--dates dmy or --dates mdy",
        )  # fmt: skip
        clocks = [clock for _, clock in moments]
        if len(set(clocks)) > 1:
            row = next(i for i, clock in enumerate(clocks) if clock is not clocks[0])
            raise self.fault(row, "some times give a time zone and others do not.")
        return np.array([hours for hours, _ in moments]), clocks[0]

    def _read(
        self,
        rows: Sequence[int],
        cells: list[str],
        parse: Callable[[str, str], Any],
        conventions: Sequence[str],
        expected: str,
        flags: str,
    ) -> list[Any]:
        """Each cell must mean one thing under all the conventions that the file may follow."""
        values = []
        for row in rows:
            meanings = {parse(cells[row], convention) for convention in conventions}
            if meanings == {None}:
                raise self.fault(row, f"{cells[row][:40]!r} is not {expected}.")
            if len(meanings) > 1:
                raise self.fault(row, f"{cells[row]!r} can be read in two ways. Pass {flags}.")
            values.append(meanings.pop())
        return values

    @cached_property
    def _decimal_marks(self) -> Sequence[str]:
        measured = [column for column in self.columns if column.unit or self._hints.units]
        cells = {cell for column in measured for cell in column.cells}
        if shown := self._decimal or _shown_by(cells, spelling.number, ("point", "comma")):
            return [shown]
        if self._hints.decimal:
            return [self._hints.decimal]
        # Decimal points go with commas between the columns, but "1,234" in quotes settles nothing.
        if self._separator == "," and not any("," in cell for cell in cells):
            return ["point"]
        return ["point", "comma"]

    def _date_orders(self, cells: list[str]) -> Sequence[str]:
        if order := _shown_by(set(cells), moment, ("dmy", "mdy")) or self._hints.dates:
            return [order]
        dotted = re.match(r"\d\d?\.\d\d?\.", cells[0])  # nobody puts the month first in 01.02.2024
        return ["dmy"] if dotted else ["dmy", "mdy"]


def _shown_by(
    cells: set[str], parse: Callable[[str, str], Any], conventions: tuple[str, str]
) -> str | None:
    """The convention under which more cells make sense, as 13/01/2024 does only day first."""
    first, second = (sum(parse(cell, c) is not None for cell in cells) for c in conventions)
    return None if first == second else conventions[first < second]
