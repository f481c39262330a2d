"""Summaries as plain text and as HTML. Users' names stay text in both, and nothing is long."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

MOST_ROWS = 10
LONGEST_NAME = 60
LONGEST_LINE = 300  # a message's line holds several names


def plain(text: object, longest: int = LONGEST_NAME) -> str:
    """One line without control characters. It is cut in the middle, as a name ends in its index."""
    line = "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))
    half = (longest - 3) // 2
    return line if len(line) <= longest else f"{line[:half]}...{line[-half:]}"


@dataclass(frozen=True)
class Table:
    """The first rows of a table, and how many more there are."""

    rows: Sequence[Sequence[str]]
    header: Sequence[str] = ()
    left_out: int = 0

    def text(self) -> str:
        rows = [[plain(cell, LONGEST_LINE) for cell in row] for row in (self.header, *self.rows)]
        rows = [row for row in rows if row]
        widths = [max(map(len, column)) for column in zip(*rows)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return "\n".join(f"  {line}" for line in (*lines, *self._rest()))

    def html(self) -> str:
        def line(tag: str, cells: Sequence[str]) -> str:
            shown = (f'<{tag} style="text-align:left">{_code(cell)}</{tag}>' for cell in cells)
            return f"<tr>{''.join(shown)}</tr>" if cells else ""

        body = (line("td", row) for row in (*self.rows, self._rest()))
        return f"<table>{line('th', self.header)}{''.join(body)}</table>"

    def _rest(self) -> list[str]:
        return [f"and {self.left_out} more"] if self.left_out else []


@dataclass(frozen=True)
class Summary:
    title: str
    message: str
    tables: Sequence[Table]

    def text(self) -> str:
        tables = [table.text() for table in self.tables if table.rows]
        return "\n\n".join(["\n".join([self.title, *self._lines()]), *tables])

    def html(self) -> str:
        message = escape("\n".join(self._lines()))
        tables = "".join(table.html() for table in self.tables if table.rows)
        return f"<div><b>{escape(self.title)}</b><pre>{message}</pre>{tables}</div>"

    def _lines(self) -> list[str]:
        return [plain(line, LONGEST_LINE) for line in self.message.split("\n") if line]


def _code(text: str) -> str:
    """MathJax leaves <pre> and <code> alone, so a name with dollar signs is not typeset."""
    return f"<code>{escape(plain(text, LONGEST_LINE))}</code>"
