"""How sure the fitted roughness is, from the solver's covariance."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from pyomo_ir import Result
from pyomo_ir.arrays import Matrix
from river import model
from river.intervals import intervals
from river.study import Study

AT_ONCE = 2000  # levels in one request for a covariance, which is a dense matrix
MOST_TICKS = 100_000  # keeps bursts of readings, long apart, from needing a vast table


@dataclass(frozen=True)
class Parameters:
    table: pd.DataFrame  # zone, parameter, value, half_width, if_independent, remark
    correlation: float | None  # of successive errors, if the half-widths allow for it


def assess(
    m: pyo.ConcreteModel, result: Result, study: Study, readings: pd.DataFrame
) -> Parameters:
    unknowns = model.unknowns(m)
    table = pd.DataFrame(
        {
            "zone": [study.zones.names[variable.index()] for variable in unknowns],
            "parameter": [variable.parent_component().name for variable in unknowns],
            "value": [variable.value for variable in unknowns],
            "half_width": np.nan,
            "if_independent": np.nan,
            "remark": "too few readings",
        }
    )
    if len(readings) <= len(unknowns):
        study.reach.notes.append(
            f"{len(readings)} readings cannot check {len(unknowns)} parameters, so a close fit "
            "proves nothing. Add readings, or pass --single-zone."
        )
        return Parameters(table, None)

    influence, table["remark"] = _influence(m, result, unknowns)
    known = (table["remark"] == "").to_numpy()
    ticks = readings["step"].to_numpy()
    if not study.period.steady:
        gaps = readings.groupby("gauge")["hours"].diff().dropna()
        hours = readings["hours"].to_numpy()
        ticks = hours / max(gaps.median() if len(gaps) else np.inf, np.ptp(hours) / MOST_TICKS)
    errors = (readings["modelled"] - readings["level"]).to_numpy()
    found = intervals(influence[known], errors, readings["gauge"], ticks)
    table.loc[known, "half_width"] = found.half_widths
    table.loc[known, "if_independent"] = found.if_independent
    return Parameters(table, found.correlation)


def _influence(m: pyo.ConcreteModel, result: Result, unknowns: list) -> tuple[Matrix, list[str]]:
    """How far each reading moves each parameter, and what is wrong with any parameter.

    With J the readings' sensitivities, that is inv(J'J) J'. Under unit noise, it is also the
    covariance of the parameters with the modelled levels.
    """
    places = list(dict.fromkeys(place for shares in m.shares for place in shares))
    columns = {}
    for first in range(0, len(places), AT_ONCE):
        batch = places[first : first + AT_ONCE]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # the remarks say it, zone by zone
            covariance = result.covariance([*unknowns, *(m.z[p] for p in batch)], noise=1.0)
        columns.update(zip(batch, np.asarray(covariance)[len(unknowns) :, : len(unknowns)]))
    influence = [sum(share * columns[p] for p, share in shares.items()) for shares in m.shares]
    faults = dict.fromkeys(covariance.on_bound, "at its limit")
    faults |= dict.fromkeys(covariance.unidentifiable, "not determined by the readings")
    return np.transpose(influence), [faults.get(variable.name, "") for variable in unknowns]
