"""The US Geological Survey's tab-separated downloads (RDB), turned into a plain table."""

import re

from river.errors import RiverError

Row = tuple[int, list[str]]  # its line in the file, and its cells

FIRST_HEADING = "agency_cd"
HEADINGS = ["site", "datetime", "discharge_cfs", "stage_ft"]
PARAMETERS = ("00060", "00065")  # the codes of discharge and of gauge height
ZONES = {"UTC": 0, "EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7, "PDT": -7,
         "PST": -8, "AKDT": -8, "AKST": -9, "HST": -10}  # fmt: skip


def plain_rows(file: str, rows: list[Row]) -> list[Row]:
    """Under HEADINGS. Each site's block has a header of its own, and then a row of formats."""
    plain = []
    for line, cells in rows:
        if cells[0] == FIRST_HEADING:
            headings = cells
            wanted = [_column(f"{file}, row {line}", headings, code) for code in PARAMETERS]
        elif not all(re.fullmatch(r"\d+[sdn]", cell) for cell in cells):
            row = dict(zip(headings, cells))
            time = row.get("datetime", "")
            if zone := row.get("tz_cd"):
                if zone not in ZONES:
                    raise RiverError(f"{file}, row {line}: the time zone {zone!r} is not known.")
                time += f"{ZONES[zone]:+03d}:00"
            plain.append((line, [row.get("site_no", ""), time, *(row.get(h, "") for h in wanted)]))
    return plain


def _column(place: str, headings: list[str], code: str) -> str:
    """The heading of the parameter's readings or daily means, if there is one."""
    found = [heading for heading in headings if re.fullmatch(rf"\d+_{code}(_00003)?", heading)]
    if len(found) > 1:
        raise RiverError(f"{place}: {' and '.join(found)} measure the same thing. Keep one.")
    return found[0] if found else ""
