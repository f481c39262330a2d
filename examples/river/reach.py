"""A folder of CSV files as one reach, checked for what no model could make sense of."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from pyomo_ir.arrays import Vector
from river import records
from river.errors import RiverError
from river.records import FLOW, GAUGE, LEVEL, Gauge, Series
from river.spelling import UNITS, Hints, key
from river.survey import SECTION, STATION, Axis, Section, read_sections
from river.table import DATE, TIME, Table
from river.times import Clock

# A gauge may stand this share of the reach's length beyond an end, and count as being at it.
OVERHANG = 0.05
# Water this far above a section's highest point, in units of its relief, is a mistake in the data.
FAR_ABOVE = 3.0


@dataclass(frozen=True)
class Reach:
    """Everything is in metres, m3/s and hours."""

    sections: list[Section]  # in downstream order
    gauges: list[Gauge]  # likewise; the last one is the downstream boundary
    readings: pd.DataFrame  # hours, gauge, level; for steady flows also discharge
    inflow: Series | None  # None if the readings are of separate steady flows
    laterals: list[tuple[float, Series]]  # each with the x at which it enters
    axis: Axis
    clock: Clock | None  # None if steady flows are given without times
    unit: str  # "m" or "ft": that of the user's levels, in which we answer
    notes: list[str]  # what the user should know about the run; later stages add to it

    def show_level(self, level: float) -> str:
        return f"{level / UNITS['length'][self.unit]:.2f} {self.unit}"

    def show_place(self, x: float) -> str:
        nearest = min(self.sections, key=lambda section: abs(section.x - x))
        return f"{'section' if nearest.x == x else 'the river near section'} {nearest.name}"


def read_reach(path: Path, hints: Hints) -> Reach:
    folder = _Folder(path, hints)
    sections, axis = read_sections(
        folder.need("section_points", STATION), folder.find("sections", SECTION)
    )
    stage = folder.need("stage", (*DATE, *TIME, *LEVEL, *FLOW))
    if listing := folder.find("gauges", GAUGE):
        gauges = records.read_gauges(listing, sections, axis)
    else:
        gauges = records.gauges_by_distance(stage, axis)
    readings, unit = records.read_levels(stage, gauges, axis)

    inflow, laterals = None, []
    sides = folder.all_starting("lateral_inflow", (*DATE, *TIME))
    if table := folder.find("inflow", (*DATE, *TIME)):
        inflow = records.read_series(table, records.discharge_column(table), folder.hours(table))
        for side in sides:
            laterals += records.read_laterals(side, folder.hours(side), sections)
        readings["hours"] = folder.hours(stage)[readings["row"]]
        readings = records.once_each(stage, readings, ["gauge", "hours"], "level")
    elif sides:
        raise RiverError(f"{sides[0].name} needs inflow.csv: steady flows have one discharge each.")
    else:
        readings = _with_discharges(folder, stage, readings)
    reach = Reach(
        sections, gauges, readings, inflow, laterals, axis, folder.clock, unit, folder.notes
    )
    reach = replace(reach, gauges=_usable_gauges(reach))
    _check_levels(reach, stage)
    return reach


class _Folder:
    """Finds files whatever their case and punctuation, and holds them to one clock."""

    def __init__(self, path: Path, hints: Hints) -> None:
        if not path.is_dir():
            raise RiverError(f"{path} is not a folder. Give the folder that holds the CSV files.")
        self._path, self._hints, self._first_timed = path, hints, ""
        self.notes: list[str] = []
        self.clock: Clock | None = None

    def _files(self, suffixes: tuple[str, ...] = (".csv", ".tsv", ".txt", ".rdb")) -> list[Path]:
        visible = (file for file in self._path.iterdir() if not file.name.startswith((".", "~")))
        return sorted(file for file in visible if file.suffix.lower() in suffixes)

    def all_starting(self, stem: str, landmarks: tuple[str, ...]) -> list[Table]:
        found = [file for file in self._files() if key(file.stem).startswith(key(stem))]
        return [Table(file, landmarks, self._hints, self.notes) for file in found]

    def find(self, stem: str, landmarks: tuple[str, ...]) -> Table | None:
        found = [file for file in self._files() if key(file.stem) == key(stem)]
        if len(found) > 1:
            raise RiverError(
                f"{self._path} has both {found[0].name} and {found[1].name}. Keep one."
            )
        for workbook in self._files((".xlsx", ".xls", ".ods")):
            if not found and key(workbook.stem) == key(stem):
                raise RiverError(f"{workbook.name} is a workbook. Save its sheet as {stem}.csv.")
        return Table(found[0], landmarks, self._hints, self.notes) if found else None

    def need(self, stem: str, landmarks: tuple[str, ...]) -> Table:
        if table := self.find(stem, landmarks):
            return table
        raise RiverError(f"{self._path} has no {stem}.csv. docs/river.md describes the files.")

    def hours(self, table: Table) -> Vector:
        hours, clock = table.times()
        if self.clock is None:
            self.clock, self._first_timed = clock, table.name
        if clock is not self.clock:
            raise RiverError(
                f"{table.name} has {clock.value}, but {self._first_timed} has {self.clock.value}. "
                "Write the times of all files in one way."
            )
        return hours


def _with_discharges(folder: _Folder, stage: Table, readings: pd.DataFrame) -> pd.DataFrame:
    if not any(c.unit in UNITS["discharge"] or c.name in FLOW for c in stage.columns):
        raise RiverError(
            f"The discharge is missing. Add inflow.csv, or for steady flows a column "
            f"discharge_m3s or discharge_cfs in {stage.name}."
        )
    discharge = stage.numbers(records.discharge_column(stage), "discharge")
    if (discharge <= 0).any():
        raise stage.fault(int((discharge <= 0).argmax()), "a steady discharge must be above 0.")
    hours = folder.hours(stage) if stage.find(*DATE, *TIME) else np.zeros(len(discharge))
    rows = readings["row"]
    readings = readings.assign(hours=hours[rows], discharge=discharge[rows])
    readings = readings.drop_duplicates(["gauge", "hours", "discharge", "level"])
    return readings.sort_values(["gauge", "hours", "discharge", "level"])


def _usable_gauges(reach: Reach) -> list[Gauge]:
    """Those with readings, in downstream order and within the survey."""
    first, last = reach.sections[0].x, reach.sections[-1].x
    usable, read = [], set(reach.readings["gauge"])
    for gauge in sorted(reach.gauges, key=lambda gauge: gauge.x):
        if gauge.name not in read:
            reach.notes.append(f"Gauge {gauge.name!r} has no readings and is not used.")
            continue
        x = min(max(gauge.x, first), last)
        if beyond := abs(gauge.x - x):
            distance = reach.axis.show(reach.axis.sign * beyond)
            where = f"Gauge {gauge.name!r} lies {distance} beyond {reach.show_place(x)}"
            if beyond > OVERHANG * (last - first):
                raise RiverError(f"{where}, where the survey ends. Check its distance and unit.")
            reach.notes.append(f"{where}, and is taken to be there.")
        usable.append(replace(gauge, x=x))
    if len(usable) < 2:
        raise RiverError(
            "A calibration needs readings at two gauges: the one farthest downstream is the "
            "boundary, and the others are fitted."
        )
    if usable[-2].x == usable[-1].x:
        raise RiverError(
            f"Gauges {usable[-2].name!r} and {usable[-1].name!r} both stand at the downstream end, "
            "where only one can be the boundary. Remove the other."
        )
    return usable


def _check_levels(reach: Reach, stage: Table) -> None:
    x = [section.x for section in reach.sections]
    beds = [section.elevations.min() for section in reach.sections]
    tops = [section.elevations.max() for section in reach.sections]
    by_gauge = reach.readings.groupby("gauge")
    for gauge in reach.gauges:
        own = by_gauge.get_group(gauge.name)
        bed, top = np.interp(gauge.x, x, beds), np.interp(gauge.x, x, tops)
        for wrong, cause in (
            (own["level"] <= bed, f"the section is dry: its bed is at {reach.show_level(bed)}"),
            ((own["level"] > top + FAR_ABOVE * (top - bed)) & (top > bed),
             f"it is far above the survey, which ends at {reach.show_level(top)}"),
        ):  # fmt: skip
            if wrong.any():
                reading = own[wrong].sort_values("row").iloc[0]
                raise stage.fault(
                    reading["row"],
                    f"with {gauge.name!r} at {reach.show_level(reading['level'])}, {cause}. Levels "
                    "need the survey's datum: give the gauge's zero as datum_m or datum_ft in "
                    "gauges.csv. If the reading is faulty, empty its cell.",
                )
    top_gauge, outlet = (reach.gauges[i].name for i in (0, -1))
    usual = by_gauge["level"].median()
    if usual[top_gauge] < usual[outlet] and beds[0] < beds[-1]:
        raise RiverError(
            f"Both the bed and the water rise from {top_gauge!r} to {outlet!r}, which the "
            "distances put downstream. Name the column distance if it grows downstream, and "
            "distance_upstream if it grows upstream."
        )
