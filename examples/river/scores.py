"""How good a fit is, and how sure its parameters are."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

CONFIDENCE = 0.95
FEWEST_PAIRS = 10  # of successive readings, below which their correlation is mere chance
ALL_GAUGES = "all gauges"


def scores(readings: pd.DataFrame, gauges: list[str]) -> pd.DataFrame:
    """A row for each gauge that has readings, and one for all. Errors are in metres."""
    errors = readings["modelled"] - readings["level"]
    # Nash-Sutcliffe compares the model with each gauge's own mean, not the river's.
    swings = readings["level"] - readings.groupby("gauge")["level"].transform("mean")
    groups = [(name, readings["gauge"] == name) for name in gauges]
    rows = []
    for name, own in (*groups, (ALL_GAUGES, np.full(len(readings), True))):
        if own.any():
            squared, spread = (errors[own] ** 2).mean(), (swings[own] ** 2).mean()
            efficiency = 1 - squared / spread if spread > 1e-12 else np.nan
            rows.append((name, own.sum(), np.sqrt(squared), errors[own].mean(), efficiency))
    return pd.DataFrame(rows, columns=["gauge", "readings", "rmse", "bias", "nash_sutcliffe"])


@dataclass(frozen=True)
class Persistence:
    correlation: float  # of an error with the gauge's previous one
    independent: float  # the number of independent readings that would say as much


def persistence(readings: pd.DataFrame) -> Persistence:
    """Takes the errors as a first-order autoregression: N (1 - r) / (1 + r) readings count."""
    ordered = readings.sort_values("hours")
    errors = ordered["modelled"] - ordered["level"]
    previous = errors.groupby(ordered["gauge"]).shift()
    paired = previous.notna()
    size = np.sqrt((errors[paired] ** 2).sum() * (previous[paired] ** 2).sum())
    if paired.sum() < FEWEST_PAIRS or size == 0:
        return Persistence(0.0, len(readings))
    r = max(float((errors * previous).sum() / size), 0.0)
    return Persistence(r, max(len(readings) * (1 - r) / (1 + r), readings["gauge"].nunique()))


def intervals(parameters: pd.DataFrame, readings: pd.DataFrame) -> pd.DataFrame:
    """Adds two half-widths: for errors taken as independent, and for errors that persist."""
    count, worth = len(readings), persistence(readings).independent

    def half_width(equivalent: float) -> pd.Series:
        # With a few readings' worth left, Student's t is wide enough without falling to 0 degrees.
        freedom = max(equivalent - len(parameters), min(2, count - len(parameters)), 1)
        student = stats.t.ppf((1 + CONFIDENCE) / 2, freedom)
        return student * parameters["standard_error"] * np.sqrt(count / equivalent)

    return parameters.assign(half_width=half_width(worth), if_independent=half_width(count))
