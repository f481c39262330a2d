"""The command's arguments."""

import argparse
import math
from collections.abc import Callable
from pathlib import Path

from river.errors import RiverError
from river.period import EVERYTHING, Window
from river.reach import Reach
from river.spelling import Hints, number
from river.study import Settings
from river.times import Clock, moment

OUTPUT = Path("river_output")


def parser(description: str | None) -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add, window = top.add_argument, ("FROM", "TO")
    add("folder", nargs="?", type=Path, help="holds the CSV files; without it, an invented reach")
    add("--fit", nargs=2, metavar=window, help="the window to fit (default: the whole record)")
    add("--validate", nargs=2, metavar=window, help="a window to predict with the fitted n")
    add("--output", type=Path, default=OUTPUT, metavar="FOLDER", help="default: %(default)s")

    add = top.add_argument_group("the river").add_argument
    add("--single-zone", action="store_true", help="one n for the whole reach")
    add("--vary-with-discharge", action="store_true", help="fit n as a power of the discharge")
    add("--overbank", type=_within(float, 0.1, 1000), default=Settings.overbank, metavar="RATIO",
        help="the flood plains' n over the channel's (default: %(default)g)")  # fmt: skip
    add("--open-flood-plains", action="store_true",
        help="let water reach low ground behind a bank or levee before it overtops")  # fmt: skip

    add = top.add_argument_group("grid").add_argument
    add("--cells", type=_within(int, 1), default=Settings.cells, metavar="N",
        help="on the finest grid (default: %(default)s)")  # fmt: skip
    add("--step", type=_within(float, 1e-4), metavar="HOURS",
        help="on the finest grid (default: the gauges' interval)")  # fmt: skip
    add("--warm-up", type=_within(float, 0), metavar="HOURS",
        help="not scored at the start of a window (default: a wave's travel time)")  # fmt: skip

    add = top.add_argument_group("for files that leave it open").add_argument
    add("--units", choices=("si", "us"), help="where a heading has none: m and m3/s, or ft and cfs")
    add("--decimal", choices=("point", "comma"), help="the decimal mark in 1.234 or 1,234")
    add("--dates", choices=("dmy", "mdy"), help="the order of day and month in 01/02/2024")
    return top


def hints(given: argparse.Namespace) -> Hints:
    return Hints(given.units, given.decimal, given.dates)


def settings(given: argparse.Namespace) -> Settings:
    return Settings(**{name: getattr(given, name) for name in Settings.__dataclass_fields__})


def window(texts: tuple[str, str] | None, reach: Reach, order: str | None = None) -> Window:
    """A last date without a time of day includes that day."""
    if texts is None:
        return EVERYTHING
    if reach.clock is None:
        raise RiverError("--fit and --validate need a column of dates in stage.csv.")
    first, last = (_hours(text, reach.clock, order) for text in texts)
    if reach.clock is not Clock.ELAPSED and last % 24 == 0 and ":" not in texts[1]:
        last += 24 if reach.inflow else 24 - 1 / 3600  # the next midnight is another steady flow
    if first > last:
        raise RiverError(f"The window from {texts[0]} to {texts[1]} ends before it starts.")
    return first, last


def _hours(text: str, clock: Clock, order: str | None) -> float:
    if clock is Clock.ELAPSED:
        if (hours := number(text, "point")) is None:
            raise RiverError(f"The files give elapsed time, so give hours in place of {text!r}.")
        return hours
    meanings = {moment(text, each) for each in ([order] if order else ["dmy", "mdy"])} - {None}
    if len(meanings) != 1 or (found := meanings.pop()) is None:
        raise RiverError(
            f"{text!r} is no clear date. Write it like 2024-03-31 or 2024-03-31T18:00."
        )
    if found[1] is Clock.UTC and clock is Clock.LOCAL:
        raise RiverError(f"{text!r} has a time zone, but the files have none. Leave it out.")
    return found[0]


def _within(kind: type, least: float, most: float = math.inf) -> Callable[[str], float]:
    def checked(text: str) -> float:
        if not (math.isfinite(value := kind(text)) and least <= value <= most):
            limit = f"at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
            raise argparse.ArgumentTypeError(f"must be {limit}")
        return value

    checked.__name__ = kind.__name__  # argparse quotes it when the text is no number
    return checked
