"""The background of a path: the objective's contours, the rows, the bounds, what is feasible."""

from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np

from pyomo_ir.analysis.plots import canvas
from pyomo_ir.analysis.plots.canvas import BLACK, GREEN, GREY, ORANGE, PURPLE, SKY
from pyomo_ir.arrays import Indices, Matrix, Vector
from pyomo_ir.problem.protocol import Problem
from pyomo_ir.result import Result, Status

GRID = 90  # points a side: curves look smooth, and a small model takes a fraction of a second
CONTOURS = 10
MOST_ROWS_DRAWN, MOST_ROWS_NAMED = 40, 5
ROW_COLOURS = (BLACK, GREEN, ORANGE, SKY, PURPLE)
FEASIBLE, OUTSIDE = "#DFF2E3", "#E4E4E4"

Entries = list[tuple[Any, str]]  # of a legend


@dataclass(frozen=True)
class Samples:
    """The functions on a grid, NaN where they are undefined."""

    grid: tuple[Matrix, Matrix]  # across and up
    objective: Matrix
    violation: Matrix  # the Euclidean norm of what the rows miss their ranges by
    excess: Matrix  # the most by which an inequality is missed; negative where all hold
    bodies: dict[int, Matrix]  # of the rows to draw


def draw_landscape(axes: Any, result: Result, window: Matrix, order: list[int]) -> Entries:
    """`window` has a row (low, high) for each axis, and `order` the variable on each axis."""
    problem = result._problem
    description = problem.description
    bounds = np.column_stack([description.lower, description.upper])[order]
    inside = np.column_stack([np.maximum(window, bounds)[:, 0], np.minimum(window, bounds)[:, 1]])
    entries = []
    if (inside[:, 0] < inside[:, 1]).all():
        samples = _sample(problem, inside, order, _rows_to_draw(problem, result.duals))
        name = canvas.label(description.objective_name)
        if result.status in (Status.INFEASIBLE, Status.RESTORATION_FAILURE):
            # What stopped the solve is a hollow in the violation, whatever the objective does.
            entries += _contours(axes, samples.grid, samples.violation, "the violation", PURPLE)
        entries += _contours(axes, samples.grid, samples.objective, name, GREY)
        entries += _rows(axes, samples, problem)
        entries += _region(axes, samples, problem)
    return entries + _bounds(axes, bounds, window)


def _rows_to_draw(problem: Problem, duals: Vector) -> Indices:
    """Of very many, the equalities and then those that matter most to the answer."""
    inequality = problem.description.row_lower != problem.description.row_upper
    return np.sort(np.lexsort((-np.abs(duals), inequality))[:MOST_ROWS_DRAWN])


def _sample(problem: Problem, inside: Matrix, order: list[int], rows: Indices) -> Samples:
    description = problem.description
    ranged = description.row_lower != description.row_upper
    across, up = np.meshgrid(
        *(np.linspace(low, high, GRID).clip(low, high) for low, high in inside)
    )
    table = np.full((across.size, 3 + len(rows)), np.nan)
    with np.errstate(all="ignore"):
        for line, point in zip(table, np.column_stack([across.ravel(), up.ravel()])):
            try:
                line[0], bodies = problem.evaluator.values(point[order])
            except (ArithmeticError, ValueError):  # the user's own function, outside its domain
                continue
            misses = np.maximum(description.row_lower - bodies, bodies - description.row_upper)
            line[1] = np.linalg.norm(np.maximum(misses, 0.0))
            line[2] = misses[ranged].max() if ranged.any() else -1.0
            line[3:] = bodies[rows]
    objective, violation, excess, *bodies = np.where(np.isfinite(table), table, np.nan).T.reshape(
        -1, GRID, GRID
    )
    return Samples((across, up), objective, violation, excess, dict(zip(rows.tolist(), bodies)))


def _contours(
    axes: Any, grid: tuple[Matrix, Matrix], heights: Matrix, name: str, colour: str
) -> Entries:
    values = heights[np.isfinite(heights)]
    if not (len(values) and values.min() < values.max()):
        return []
    # Quantiles spread the lines evenly however steep the function is; squares favour its floor.
    levels = np.unique(np.quantile(values, np.linspace(0.1, 0.98, CONTOURS) ** 2))
    for digits in range(2, 17):  # the fewest that keep the levels apart
        rounded = np.unique([float(f"{level:.{digits}g}") for level in levels])
        if len(rounded) == len(levels):
            break
    style = {"colors": colour, "linewidths": 0.5, "linestyles": "solid", "zorder": 1}
    lines = axes.contour(*grid, heights, rounded, **style)
    axes.clabel(lines, fmt=f"%.{max(digits, 4)}g", fontsize=8)
    (handle,) = axes.plot([], [], color=colour, linewidth=0.5)
    return [(handle, f"contours of {name}")]


def _rows(axes: Any, samples: Samples, problem: Problem) -> Entries:
    description, crossing = problem.description, []
    for row, body in samples.bodies.items():
        sides = np.unique([description.row_lower[row], description.row_upper[row]])
        if seen := [side for side in sides if (body < side).any() and (body > side).any()]:
            crossing.append((row, seen, len(sides) == 1))
    named = len(crossing) <= MOST_ROWS_NAMED
    entries = []
    for (row, seen, equality), colour in zip(crossing, cycle(ROW_COLOURS if named else [BLACK])):
        width = 2.0 if equality else 1.2 if named else 0.6
        style = {"colors": colour, "linewidths": width, "linestyles": "solid", "zorder": 2}
        axes.contour(*samples.grid, samples.bodies[row], seen, **style)
        (handle,) = axes.plot([], [], color=colour, linewidth=width)
        name = canvas.label(description.row_name(row))
        entries.append((handle, f"{name} holds" if equality else f"edge of {name}"))
    return entries if named else [(entries[0][0], f"{len(crossing)} of the constraints")]


def _region(axes: Any, samples: Samples, problem: Problem) -> Entries:
    description = problem.description
    equality = description.row_lower == description.row_upper
    bounded = np.isfinite([description.lower, description.upper]).any()
    if (equality.all() and (equality.any() or not bounded)) or not (samples.excess < 0).any():
        return []
    levels = [2 * np.nanmin(samples.excess), 0.0]
    axes.contourf(*samples.grid, samples.excess, levels, colors=FEASIBLE, zorder=0)
    (handle,) = axes.fill([], [], color=FEASIBLE)
    return [(handle, "the inequalities hold" if equality.any() else "feasible region")]


def _bounds(axes: Any, bounds: Matrix, window: Matrix) -> Entries:
    style = {"facecolor": OUTSIDE, "edgecolor": GREY, "linewidth": 0, "hatch": "//", "zorder": 1}
    bands = [
        span(*band, **style)
        for span, (lower, upper), (low, high) in zip((axes.axvspan, axes.axhspan), bounds, window)
        for band in ((low, min(lower, high)), (max(upper, low), high))
        if band[0] < band[1]
    ]
    return [(band, "outside the bounds") for band in bands[:1]]
