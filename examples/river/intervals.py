"""Confidence intervals that allow for errors which persist, and which gauges share.

A fitted parameter is off by g . e, where e holds the readings' errors and g their influence on it.
The usual interval takes the errors as independent. Here, errors k readings apart have the
covariance S r^k, with S between the gauges and r estimated from the residuals.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats
from scipy.signal import lfilter

from pyomo_ir.arrays import Matrix, Vector

CONFIDENCE = 0.95
FEWEST_TIMES = 10  # with readings at fewer times, a correlation is mere chance
FEWEST_DEGREES = 2  # Student's t with fewer would make every interval useless


@dataclass(frozen=True)
class Intervals:
    half_widths: Vector
    if_independent: Vector
    correlation: float | None  # r, or None if it cannot be estimated and both kinds are the same


def intervals(influence: Matrix, errors: Vector, gauges: pd.Series, ticks: Vector) -> Intervals:
    """`influence` has a row for each parameter. `ticks` are times, in reading intervals."""
    count, freedom = len(errors), len(errors) - len(influence)
    variances = (influence**2).sum(axis=1) * (errors @ errors) / freedom
    independent = _student(freedom) * np.sqrt(variances)

    # Lay the readings out by gauge and time, with zeros in the gaps.
    rows, columns = pd.factorize(gauges)[0], np.round(ticks - ticks.min()).astype(int)
    times = len(np.unique(columns))
    if times < FEWEST_TIMES or not errors.any():
        return Intervals(independent, independent, None)
    laid_out = np.zeros((len(influence) + 2, rows.max() + 1, columns.max() + 1))
    for layer, values in zip(laid_out, (np.ones(count), errors, *influence)):
        np.add.at(layer, (rows, columns), values)
    present, weights = laid_out[0] > 0, laid_out[2:]
    residuals = laid_out[1] / np.maximum(laid_out[0], 1)

    r = _lag_one_correlation(residuals, present)
    scaled = residuals / np.sqrt(present.sum(axis=1, keepdims=True))
    between_gauges = scaled @ scaled.T * count / freedom
    # The sum over s of r^|t - s| w[s] is a filter run forwards plus one run backwards.
    onward = lfilter([1], [1, -r], weights)
    spread = onward + lfilter([1], [1, -r], weights[..., ::-1])[..., ::-1] - weights
    variances = np.einsum("pat,ab,pbt->p", weights, between_gauges, spread)
    degrees = max(times * (1 - r) / (1 + r) - 1, FEWEST_DEGREES)
    return Intervals(_student(degrees) * np.sqrt(np.maximum(variances, 0)), independent, r)


def _lag_one_correlation(residuals: Matrix, present: np.ndarray) -> float:
    pairs = present[:, 1:] & present[:, :-1]
    now, before = residuals[:, 1:][pairs], residuals[:, :-1][pairs]
    size = np.sqrt((now @ now) * (before @ before))
    return float(np.clip(now @ before / size, 0, 1)) if size else 0.0


def _student(degrees: float) -> float:
    return stats.t.ppf((1 + CONFIDENCE) / 2, degrees)
