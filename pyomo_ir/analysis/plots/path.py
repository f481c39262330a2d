"""The iterations of a problem with two variables, drawn over the problem itself."""

import os
import re
from typing import TYPE_CHECKING, Any

import numpy as np

from pyomo_ir.analysis.plots import canvas
from pyomo_ir.analysis.plots.animation import check_destination, save_animation
from pyomo_ir.analysis.plots.landscape import draw_landscape
from pyomo_ir.analysis.plots.trail import Trail, mark_end
from pyomo_ir.arrays import Matrix
from pyomo_ir.problem.protocol import Description
from pyomo_ir.result import Path, Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MARGIN = 0.2  # around the path, as a part of its extent
# Axes whose extents are within this factor get one scale, so that circles and right angles show.
COMPARABLE = 10.0
# A path shorter than this, relative to the variable, did not move along it.
STANDSTILL = 1e-6
FARTHEST = 1e150  # beyond it, Matplotlib's own arithmetic overflows


def plot_path(
    result: Result, animation: str | os.PathLike[str] | None = None, *, window: Any = None
) -> "Figure":
    """Each iteration's restoration and tangent step, over the contours and constraints.

    `animation` names a .gif, .html or .mp4 file in which to save the steps one by one as well.
    `window` is ((left, right), (bottom, top)); by default it fits the path.
    """
    _check(result)
    if animation is not None:
        check_destination(animation)
    description = result._problem.description
    order = _axis_order(description)
    # A coarser level may have had other variables.
    paths = [it.path for it in result.history if it.path and len(it.path.start) == 2]
    window = _fitted(result, paths, order) if window is None else _checked(window)

    figure = canvas.new_figure(8, 5.4)
    axes = figure.subplots()
    axes.set(xlim=window[0], ylim=window[1], autoscale_on=False)
    if _comparable(np.ptp(window, axis=1)):
        axes.set_aspect("equal")
        figure.set_layout_engine("compressed")
    for name_axis, index in zip((axes.set_xlabel, axes.set_ylabel), order):
        name_axis(canvas.label(description.variable_name(index)), **canvas.LITERAL)
    axes.locator_params(nbins=6)
    axes.ticklabel_format(scilimits=(-2, 5))
    axes.set_title(canvas.heading(result))
    background = draw_landscape(axes, result, window, order)
    # The augmented Lagrangian has a penalty in place of the two phases.
    two_phases = not any("penalty" in iteration.details for iteration in result.history)
    trail = Trail(axes, paths, window, order, two_phases)
    end = mark_end(axes, result.x[order], result.status.solved)
    steps = [(line, kind) for kind, line in reversed(trail.lines.items())]
    canvas.legend(axes, [*steps, end, *background])
    if animation is not None:
        save_animation(axes, trail, end[0], paths, two_phases, animation)
    return figure


def _check(result: Result) -> None:
    canvas.require_result(result, "plot_path")
    if len(result.x) != 2:
        raise ValueError(
            f"plot_path draws problems with two variables, and this one has {len(result.x)} "
            "(fixed and unused ones do not count). plot_convergence works at any size."
        )
    if result._problem is None:
        raise ValueError(
            "This Result does not hold its problem's functions, which plot_path needs. "
            "Pickling drops those that cannot be pickled: plot the original, or solve again."
        )


def _axis_order(description: Description) -> list[int]:
    """Pyomo puts nonlinear variables first, but a reader expects x across and y up."""

    def split(index: int) -> tuple[list[str], list[int]]:
        name = description.variable_name(index)
        return re.split(r"\d+", name), [int(digits) for digits in re.findall(r"\d+", name)]

    (stem, numbers), (other_stem, other_numbers) = split(0), split(1)
    backwards = (
        numbers > other_numbers if stem == other_stem else (stem, other_stem) == (["y"], ["x"])
    )
    return [1, 0] if backwards else [0, 1]


def _fitted(result: Result, paths: list[Path], order: list[int]) -> Matrix:
    visited = [x for path in paths for x in (path.start, path.restored, path.accepted)]
    points = np.nan_to_num([result.x, *visited]).clip(-FARTHEST, FARTHEST)
    # A rejected trial can be anywhere, so it widens the window only if it is near.
    low, high = points.min(axis=0), points.max(axis=0)
    reach = np.full(2, (high - low).max()) if _comparable(high - low) else high - low
    trials = [x for path in paths for x in path.rejected]
    near = [x for x in trials if ((low - reach <= x) & (x <= high + reach)).all()]
    points = np.array([low, high, *near])
    middle, extent = (points.min(axis=0) + points.max(axis=0)) / 2, np.ptp(points, axis=0)

    description = result._problem.description
    width = description.upper - description.lower
    size = np.maximum(np.abs(middle), np.where(width > 0, np.minimum(width, 1.0), 1.0))
    still = extent <= STANDSTILL * size
    if _comparable(np.where(still, size, extent)) or (
        _comparable(size) and extent.max() > size.min() / COMPARABLE
    ):
        extent = np.full(2, 2 * size.max() if still.all() else extent.max())
    else:
        extent = np.where(still, 2 * size, extent)
    half = (0.5 + MARGIN) * extent
    return np.column_stack([middle - half, middle + half])[order]


def _comparable(extents: Any) -> bool:
    return bool(extents.max() <= COMPARABLE * extents.min())


def _checked(window: Any) -> Matrix:
    refusal = f"window must be ((left, right), (bottom, top)), each rising, not {window!r}."
    try:
        limits = np.array(window, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(refusal) from None
    if limits.shape != (2, 2) or not (np.isfinite(limits).all() and (np.diff(limits) > 0).all()):
        raise ValueError(refusal)
    return limits
