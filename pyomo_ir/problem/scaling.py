"""Finds the units of a problem, so that the answer does not depend on the user's choice of them.

Every factor is a power of two, so scaling and unscaling lose no digits.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_ir.arrays import Vector
from pyomo_ir.problem.box import Box
from pyomo_ir.problem.meter import Meter
from pyomo_ir.problem.pattern import sum_by
from pyomo_ir.problem.protocol import Description, Problem

# A variable whose size is within this factor of 1 keeps the user's unit: the evidence from one
# point is no finer than that.
ORDINARY_SIZE = 100.0
# Functions are scaled until their steepest slope lies in this range.
FLATTEST_SLOPE, STEEPEST_SLOPE = 1.0, 100.0
# A function that is flat at the start, as a misfit is where the states are set to the data, is
# measured again this far away, relative to each variable.
PROBE_DISTANCE = 0.1
# No factor goes beyond 2**80, about 1e24, so scaled values cannot overflow on its account.
LARGEST_EXPONENT = 80


@dataclass(frozen=True)
class Scaling:
    """The methods see x / units, objective * f and rows * c."""

    units: Vector
    objective: float
    rows: Vector


def given_scaling(description: Description) -> Scaling:
    """The user's factors alone."""
    ones = Scaling(np.ones(len(description.start)), 1.0, np.ones(len(description.row_lower)))
    return _overridden(ones, description)


def variable_units(problem: Problem, x: Vector, meter: Meter) -> Vector:
    """A typical size for each variable, where all the evidence says that it is far from 1.

    Each piece of evidence is a length in the variable's own unit, unaffected by any other unit:
    its start, and how far it must move to change a row or the objective by that one's own size.
    """
    description, evaluator = problem.description, problem.evaluator
    pattern = evaluator.jacobian_pattern
    objective, bodies = meter.evaluate("functions", evaluator.values, x)
    gradient, jacobian = meter.evaluate("derivatives", evaluator.derivatives, x)
    slopes = _finite_or_zero(np.abs(jacobian))

    terms = (bodies, description.row_lower, description.row_upper, pattern.times(slopes, np.abs(x)))
    row_sizes = np.max([_finite_or_zero(np.abs(term)) for term in terms], axis=0)
    lengths = np.log(row_sizes[pattern.rows] / slopes)
    known = np.isfinite(lengths)
    columns, count = pattern.columns[known], len(x)
    by_rows = np.exp(sum_by(columns, lengths[known], count) / np.bincount(columns, None, count))

    by_objective = max(abs(objective), _finite_or_zero(np.abs(gradient * x)).sum()) / abs(gradient)
    if (curved := evaluator.hessian_pattern) is not None:
        hessian = meter.evaluate("hessians", evaluator.hessian, x, 1.0, np.zeros(len(bodies)))
        by_curvature = np.sqrt(abs(objective) / np.abs(curved.diagonal(hessian)))
        by_objective = np.fmin(_positive_or_nan(by_objective), _positive_or_nan(by_curvature))

    evidence = _positive_or_nan(np.array([np.abs(x), by_rows, by_objective]))
    width = _positive_or_nan(description.upper - description.lower)
    least = np.fmin(np.fmin.reduce(evidence), width)
    most = np.fmin(np.fmax.reduce(evidence), width)
    # Without a size of its own, a variable with little effect may be merely unimportant.
    doubt = np.where(x == 0, ORDINARY_SIZE, 1.0)
    units = np.where(least > ORDINARY_SIZE * doubt, least, 1.0)
    units = np.where(most < 1 / ORDINARY_SIZE, most, units)
    return _overridden(Scaling(_power_of_two(units), 1.0, np.ones(len(bodies))), description).units


def function_scaling(problem: Problem, x: Vector, units: Vector, meter: Meter) -> Scaling:
    """Factors for the objective and the rows, from their slopes at x in the given units."""
    description = problem.description
    slopes = _steepest_slopes(problem, x, units, meter)
    if (flat := slopes < FLATTEST_SLOPE).any():
        box = Box(description.lower / units, description.upper / units)
        nearby = units * scattered(box, x / units, PROBE_DISTANCE, np.random.default_rng(0))
        slopes = np.maximum(slopes, flat * _steepest_slopes(problem, nearby, units, meter))
    factors = np.where(slopes > 0, np.clip(slopes, FLATTEST_SLOPE, STEEPEST_SLOPE) / slopes, 1.0)
    factors = _power_of_two(factors)
    return _overridden(Scaling(units, float(factors[0]), factors[1:]), description)


def scattered(box: Box, x: Vector, distance: float, random: np.random.Generator) -> Vector:
    """A random point inside the box, each variable within `distance` of x relative to its size."""
    reach = distance * np.maximum(np.abs(x), 1.0)
    low, high = np.maximum(x - reach, box.lower), np.minimum(x + reach, box.upper)
    return box.project(low + (high - low) * random.uniform(0.01, 0.99, len(x)))


def _steepest_slopes(problem: Problem, x: Vector, units: Vector, meter: Meter) -> Vector:
    """Of the objective, then of each row, over the variables that can move."""
    description, pattern = problem.description, problem.evaluator.jacobian_pattern
    gradient, jacobian = meter.evaluate("derivatives", problem.evaluator.derivatives, x)
    moving = units * (description.lower < description.upper)
    of_rows = pattern.row_maxima(_finite_or_zero(jacobian) * moving[pattern.columns])
    return np.r_[np.abs(_finite_or_zero(gradient) * moving).max(initial=0.0), of_rows]


def _overridden(found: Scaling, description: Description) -> Scaling:
    def choose(automatic: Vector, given: Vector | None) -> Vector:
        if given is None:
            return automatic
        given = _positive_or_nan(np.abs(given))
        return np.where(np.isnan(given), automatic, _power_of_two(given))

    objective = np.array([description.objective_factor or np.nan])
    return Scaling(
        1 / choose(1 / found.units, description.variable_factors),
        float(choose(np.array([found.objective]), objective)[0]),
        choose(found.rows, description.row_factors),
    )


def _power_of_two(values: Vector) -> Vector:
    return np.exp2(np.clip(np.round(np.log2(values)), -LARGEST_EXPONENT, LARGEST_EXPONENT))


def _finite_or_zero(values: Vector) -> Vector:
    return np.where(np.isfinite(values), values, 0.0)


def _positive_or_nan(values: Vector) -> Vector:
    return np.where((values > 0) & (values < np.inf), values, np.nan)
