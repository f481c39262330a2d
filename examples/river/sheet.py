"""Finds the table in a CSV file, whatever its encoding, separator and surroundings."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import dropwhile, islice
from pathlib import Path

from river import usgs
from river.errors import RiverError
from river.spelling import ALL_UNITS, key, number, same_unit, split_unit
from river.times import moment
from river.usgs import Row

SEPARATORS = ",;\t|"
MOST_BYTES = 100_000_000  # some 25 years of 15-minute readings at ten gauges
MOST_TITLE_ROWS = 200


@dataclass(frozen=True)
class Sheet:
    separator: str
    headings: list[str]
    rows: list[Row]  # each as long as the headings
    decimal: str | None = None  # if the format prescribes the mark


def read_sheet(path: Path, landmarks: Sequence[str], notes: list[str]) -> Sheet:
    """The header is the first row with one of the `landmarks` among its headings."""
    text = _text(path)
    if re.search(rf"^{usgs.FIRST_HEADING}\t", text, re.MULTILINE):
        blocks = dropwhile(lambda row: row[1][0] != usgs.FIRST_HEADING, _rows(path, text, "\t"))
        if plain := usgs.plain_rows(path.name, list(blocks)):
            return Sheet("\t", usgs.HEADINGS, plain, decimal="point")
        raise RiverError(f"{path.name} has a header, but no data below it.")
    separator, header_line = _locate_header(path, text, landmarks)
    (_, headings), *rows = (r for r in _rows(path, text, separator) if r[0] >= header_line)
    rows = [row for row in rows if row[1] != headings]  # pasted exports repeat their header
    if rows and _is_units_row(rows[0][1]):
        headings = _with_units(path, headings, rows.pop(0))
    while rows and _is_remark(rows[-1][1]):
        line, cells = rows.pop()
        notes.append(f"{path.name}, row {line}: {cells[0][:40]!r} was skipped as a footer.")
    if not rows:
        raise RiverError(f"{path.name} has a header in row {header_line}, but no data below it.")
    for line, cells in rows:
        if len(cells) > len(headings):
            raise RiverError(
                f"{path.name}, row {line}: {len(cells)} cells under {len(headings)} headings. "
                f"Put quotes round any name or number that holds a {separator!r}."
            )
        cells += [""] * (len(headings) - len(cells))
    return Sheet(separator, headings, rows)


def _text(path: Path) -> str:
    try:
        if path.stat().st_size > MOST_BYTES:
            raise RiverError(f"{path.name} is over {MOST_BYTES // 10**6} MB. Cut it to the period.")
        raw = path.read_bytes()
    except OSError as error:
        raise RiverError(f"{path} cannot be read: {error.strerror}.") from None
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace")
    if b"\0" in raw or raw.startswith(b"PK\3\4"):
        raise RiverError(f"{path.name} is not text. If it is a workbook, save the sheet as CSV.")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:
        return raw.decode("cp1252", "replace")  # Excel's plain "CSV" in Western countries


def _rows(path: Path, text: str, separator: str) -> Iterator[Row]:
    """The rows that hold something, without their empty last cells."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            cells = [_tidy(cell) for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells and cells[0] != "#" and not cells[0].startswith(("# ", "```")):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise RiverError(f"{path.name}, row {line}: {error}. Is a quote left open?") from None


def _tidy(cell: str) -> str:
    """One spelling for what looks the same: accents, no-break spaces, invisible marks."""
    return " ".join(unicodedata.normalize("NFC", cell).split()).strip("\ufeff\u200b\x1a")


def _locate_header(path: Path, text: str, landmarks: Sequence[str]) -> tuple[str, int]:
    found = []
    for separator in SEPARATORS:
        rows = list(islice(_rows(path, text, separator), MOST_TITLE_ROWS))
        for line, cells in rows:
            named = any(split_unit(cell)[0] in landmarks for cell in cells)
            if named and len(cells) > 1 and not _is_title(cells):
                found.append((-len(cells), line, separator))
    if not found:
        raise RiverError(
            f"{path.name} has no header row with a column such as {landmarks[0]!r} beside others, "
            "separated by commas, semicolons or tabs. docs/river.md lists the columns."
        )
    _, line, separator = min(found)
    return separator, line


def _is_title(cells: list[str]) -> bool:
    """Such as "Date, 3 May 2024", which names a landmark too."""
    dated = any(moment(cells[1], order) for order in ("dmy", "mdy")) and not cells[1].isdigit()
    return dated or cells[0].endswith(":")


def _is_units_row(cells: list[str]) -> bool:
    """It may also hold dashes, and patterns such as dd/mm/yyyy."""
    return all(word in ALL_UNITS or not word.strip("ymdhs") for word in map(key, cells))


def _with_units(path: Path, headings: list[str], row: Row) -> list[str]:
    merged = list(headings)
    for index, (heading, unit) in enumerate(zip(headings, map(key, row[1]))):
        own = split_unit(heading)[1]
        if unit in ALL_UNITS and own is None:
            merged[index] = f"{heading} ({unit})"
        elif unit in ALL_UNITS and not same_unit(unit, own):
            raise RiverError(f"{path.name}, row {row[0]}: {heading!r} has a second unit, {unit}.")
    return merged


def _is_remark(cells: list[str]) -> bool:
    """A line of words or a spreadsheet's summary, as opposed to a damaged row of data."""
    if key(cells[0]) in {"total", "sum", "mean", "average", "min", "max"}:
        return True
    has_number = any(number(c, "point") is not None or c[:1].isdigit() for c in cells[:2])
    return cells[0][:1].isalpha() and not has_number and (len(cells) == 1 or ":" in cells[0])
