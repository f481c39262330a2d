"""The results as text and as CSV files."""

import csv
import textwrap
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd

from river.calibration import Calibration, Run
from river.intervals import CONFIDENCE
from river.scores import scores
from river.spelling import UNITS
from river.study import COARSENESS

WIDTH = 100
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")  # a spreadsheet would run such a cell
FLOW_UNIT = {"m": "m3s", "ft": "cfs"}


def windows(calibration: Calibration) -> dict[str, Run]:
    runs = {"calibration": calibration.fit, "validation": calibration.validation}
    return {name: run for name, run in runs.items() if run}


def printable(text: str) -> str:
    """A name from a file must not steer the terminal or break a table's line."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def summary(calibration: Calibration) -> str:
    reach = calibration.fit.study.reach
    parts = [_setting(calibration.fit), _roughness(calibration)]
    parts += [_scores(name, run) for name, run in windows(calibration).items()]
    if reach.notes:
        notes = (textwrap.fill(printable(note), WIDTH, initial_indent="- ", subsequent_indent="  ")
                 for note in dict.fromkeys(reach.notes))  # fmt: skip
        parts.append("\n".join(["Notes", *notes]))
    return "\n\n".join(parts)


def write_tables(calibration: Calibration, folder: Path) -> None:
    """Levels are in the unit of the user's own."""
    reach = calibration.fit.study.reach
    unit, metres = reach.unit, UNITS["length"][reach.unit]
    levels, scored = [], []
    for name, run in windows(calibration).items():
        readings, table = run.readings, _score_table(run)
        inflow = np.interp(readings["step"], *zip(*enumerate(run.study.period.inflow)))
        columns = {
            "window": name,
            "gauge": readings["gauge"],
            "time": readings["hours"].map(reach.clock.show) if reach.clock else "",
            f"inflow_{FLOW_UNIT[unit]}": inflow / UNITS["discharge"][FLOW_UNIT[unit]],
            f"observed_{unit}": readings["level"] / metres,
            f"modelled_{unit}": readings["modelled"] / metres,
            f"error_{unit}": (readings["modelled"] - readings["level"]) / metres,
        }
        levels.append(pd.DataFrame(columns).round(4))
        table[["rmse", "bias"]] /= metres
        table.insert(0, "window", name)
        scored.append(table.rename(columns={"rmse": f"rmse_{unit}", "bias": f"bias_{unit}"}))
    _write(pd.concat(levels), folder / "levels.csv")
    _write(pd.concat(scored).round(5), folder / "scores.csv")
    parameters = calibration.parameters.table
    if calibration.fit.roughness.exponents is not None:
        parameters = parameters.assign(reference_discharge_m3s=calibration.fit.roughness.discharge)
    _write(parameters.round(7), folder / "roughness.csv")


def _write(table: pd.DataFrame, path: Path) -> None:
    table = table.copy()
    for column in {"gauge", "zone"}.intersection(table):
        table[column] = [f"'{t}" if t.startswith(FORMULA_STARTS) else t for t in table[column]]
    # Without the byte-order mark, Excel garbles names with accents.
    table.to_csv(path, index=False, quoting=csv.QUOTE_NONNUMERIC, encoding="utf-8-sig")


def _setting(fit: Run) -> str:
    reach, period, grid = fit.study.reach, fit.study.period, fit.study.grids[COARSENESS[-1]]
    flow = f"{len(period.hours)} steady flow" + "s" * (len(period.hours) > 1)
    if not period.steady:
        flow = f"{len(period.hours) - 1} steps of {period.hours[1] - period.hours[0]:.4g} h"
    counts = Counter(iteration.level for iteration in fit.result.history)
    grids = ", ".join(f"{counts[k]} on {len(g.cells)} cells" for k, g in fit.study.grids.items())
    moved = fit.result.discretization_error
    error = "The coarser grids found no fit, so the grid's error is unknown. Try more --cells."
    if moved is not None:
        error = f"The last refinement moved the parameters by up to {moved:.1e}."
    return (
        f"{np.ptp(grid.x) / 1000:.4g} km of river, {len(reach.sections)} sections, {flow}. "
        f"The boundary is the level at {printable(reach.gauges[-1].name)}.\n"
        f"The solver ended {fit.result.status}. Iterations: {grids}.\n{error}"
    )


def _roughness(calibration: Calibration) -> str:
    table, correlation = calibration.parameters.table, calibration.parameters.correlation
    rows = [("zone", "", "value", f"{CONFIDENCE:.0%} interval", "if independent", "")]
    for p in table.itertuples():
        widths = ("-" if p.remark else f"+-{w:.5f}" for w in (p.half_width, p.if_independent))
        rows.append((p.zone, p.parameter, f"{p.value:.5f}", *widths, p.remark))
    title, roughness = "Manning's n of the channel", calibration.fit.roughness
    if roughness.exponents is not None:
        title += f", as n (Q / {roughness.discharge:.5g} m3/s)^exponent"
    caution = "The readings are too few to show whether errors persist, so both intervals assume "
    caution += "that they do not."
    if correlation is not None:
        caution = (
            f"Successive errors have a correlation of {correlation:.2f}. The nearer that is to 1, "
            "the less each reading adds. The first interval allows for it, and the second does not."
        )
    caution += " Neither covers a wrong inflow, survey or datum."
    lines = [title, _aligned(rows)]
    return "\n".join(
        lines if (table["remark"] != "").all() else [*lines, textwrap.fill(caution, WIDTH)]
    )


def _score_table(run: Run) -> pd.DataFrame:
    return scores(run.readings, [gauge.name for gauge in run.study.reach.gauges])


def _scores(name: str, run: Run) -> str:
    reach, hours = run.study.reach, run.readings["hours"]
    units = dict.fromkeys(("m", reach.unit))
    rows = [("gauge", "readings", *(f"{what}, {u}" for u in units for what in ("RMSE", "bias")),
             "Nash-Sutcliffe")]  # fmt: skip
    for row in _score_table(run).itertuples():
        errors = (f"{e / UNITS['length'][u]:.3f}" for u in units for e in (row.rmse, row.bias))
        efficiency = "-" if np.isnan(row.nash_sutcliffe) else f"{row.nash_sutcliffe:.4f}"
        rows.append((row.gauge, str(row.readings), *errors, efficiency))
    title = name.capitalize()
    if reach.clock:
        title += f", {reach.clock.show(hours.min())} to {reach.clock.show(hours.max())}"
    if warm_up := not run.study.period.steady and hours.min() - run.study.period.hours[0]:
        title += f", after {warm_up:.4g} h of warm-up"
    return f"{title}\n{_aligned(rows)}"


def _aligned(rows: list[tuple[str, ...]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows)]
    lines = (
        "  ".join(["", printable(row[0]).ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
        for row in rows
    )
    return "\n".join(line.rstrip() for line in lines)
