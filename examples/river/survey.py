"""Reads the cross-sections: section_points.csv, and sections.csv if there is one."""

from dataclasses import dataclass

import numpy as np

from pyomo_ir.arrays import Vector
from river.errors import RiverError
from river.spelling import UNITS
from river.table import Column, Table

SECTION = ("section", "crosssection", "sectionid", "xs")
STATION = ("station", "offset")
DOWNSTREAM = ("distance", "distancedownstream", "chainage")
UPSTREAM = ("distanceupstream", "river", "riverstation")  # "river" as in river_mile and river_km


@dataclass(frozen=True)
class Axis:
    """How the user measures along the river. Inside the program, x is in metres, downstream."""

    name: str
    unit: str

    @property
    def sign(self) -> int:
        return 1 if self.name in DOWNSTREAM else -1

    def show(self, x: float) -> str:
        return f"{self.sign * x / UNITS['length'][self.unit] + 0.0:.6g} {self.unit}"


@dataclass(frozen=True)
class Section:
    name: str
    x: float
    stations: Vector  # across the river, never decreasing
    elevations: Vector
    banks: tuple[float, float] = (-np.inf, np.inf)  # the stations between which the channel lies
    zone: str = ""  # of the river from here to the next section downstream


def read_sections(points: Table, listing: Table | None) -> tuple[list[Section], Axis]:
    """In downstream order."""
    placed = listing if listing and listing.find(*DOWNSTREAM, *UPSTREAM) else points
    along = placed.need(*DOWNSTREAM, *UPSTREAM)
    axis = Axis(along.name, placed.unit(along, "length"))
    x = axis.sign * placed.numbers(along, "length")
    if listing or points.find(*SECTION):
        names = _filled_down(points, points.need(*SECTION))
    else:
        names = [f"at {axis.show(place)}" for place in x]
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(names):
        rows.setdefault(name, []).append(row)
    listed = _listed_rows(listing, points, rows) if listing else {}
    banks, zones = _banks(listing), listing and listing.find("zone")
    stations = points.numbers(points.need(*STATION), "length")
    elevations = points.numbers(points.need("elevation", "bedelevation", "level", "z"), "length")

    sections = []
    for name, own in rows.items():
        places = x[own] if placed is points else x[[listed[name]]]
        if np.ptp(places) > 0:
            raise points.fault(own[int((places != places[0]).argmax())],
                               f"section {name} has a second distance.")  # fmt: skip
        own = _left_to_right(points, name, own, stations)
        left, right = banks[listed[name]] if listing else (-np.inf, np.inf)
        if listing and not max(left, stations[own[0]]) < min(right, stations[own[-1]]):
            raise listing.fault(listed[name], "no part of the section lies between its banks.")
        zone = listing.labels(zones)[listed[name]] if listing and zones else ""
        sections.append(
            Section(name, places[0], stations[own], elevations[own], (left, right), zone)
        )
    sections.sort(key=lambda section: section.x)
    if len(sections) < 2:
        raise RiverError(f"{points.name} holds one cross-section, and a reach needs two.")
    for one, other in zip(sections, sections[1:]):
        if one.x == other.x:
            raise RiverError(
                f"{placed.name}: sections {one.name} and {other.name} are both at "
                f"{axis.show(one.x)}. Remove one, or correct its distance."
            )
    return sections, axis


def _filled_down(table: Table, column: Column) -> list[str]:
    """Surveyors often name a section on its first row only."""
    names: list[str] = []
    for cell in column.cells:
        if not (cell or names):
            raise table.fault(0, f"{column.heading!r} is empty.")
        names.append(cell or names[-1])
    return names


def _listed_rows(listing: Table, points: Table, rows: dict[str, list[int]]) -> dict[str, int]:
    listed: dict[str, int] = {}
    for row, name in enumerate(listing.labels(listing.need(*SECTION))):
        if listed.setdefault(name, row) != row:
            raise listing.fault(row, f"section {name} is listed twice.")
        if name not in rows:
            raise listing.fault(row, f"section {name} has no points in {points.name}.")
    for name, own in rows.items():
        if name not in listed:
            raise points.fault(own[0], f"section {name} is not in {listing.name}.")
    return listed


def _banks(listing: Table | None) -> list[tuple[float, float]]:
    if listing is None:
        return []
    sides = []
    for side, beyond in (("left", -np.inf), ("right", np.inf)):
        column = listing.find(f"{side}bankstation", f"{side}bank")
        found = listing.numbers(column, "length", gaps=True) if column else np.nan
        sides.append(np.where(np.isnan(found), np.full(len(listing.lines), beyond), found))
    return list(zip(*sides))


def _left_to_right(points: Table, name: str, own: list[int], stations: Vector) -> list[int]:
    """Sorting would hide a mistyped station and scramble vertical walls, so order is demanded."""
    if np.ptp(stations[own]) == 0:
        raise points.fault(own[0], f"section {name} has no width. It needs two stations or more.")
    own = own[::-1] if stations[own[0]] > stations[own[-1]] else own
    if (back := np.diff(stations[own]) < 0).any():
        raise points.fault(
            own[int(back.argmax()) + 1],
            f"the stations of section {name} turn back. List its points from one bank to the "
            "other, without overhangs.",
        )
    return own
