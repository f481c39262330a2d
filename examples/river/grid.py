"""Cuts the reach into cells, and gives each smooth curves in place of the survey's tables.

A cell's curves add up all the sections inside it, so even a coarse grid stores and resists as
much as the whole survey does.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial
from scipy.integrate import trapezoid

from pyomo_ir.arrays import Indices, Matrix, Vector
from river.hydraulics import Channel, upstream_share

# A curve takes the lowest degree that comes this close to its table, in relative terms.
CLOSE_ENOUGH, HIGHEST_DEGREE = 0.003, 6
SAMPLES = 41  # levels at which a curve is fitted
MARGIN_WEIGHT = 0.3  # of the levels that the water is not expected to reach


@dataclass(frozen=True)
class Curve:
    """exp(a polynomial in log(level - floor)). Degree 1 is the power law of a simple section."""

    floor: float
    coefficients: list[float]
    error: float  # the largest relative one, at the levels that the water is expected to reach


@dataclass(frozen=True)
class Cell:
    length: float
    upstream_share: float  # of the upstream node in the level that friction sees
    area: Curve  # the mean one, by the mean level of the two nodes
    conveyance: Curve  # the one that gives the cell's whole friction loss


@dataclass(frozen=True)
class Grid:
    points: Indices  # the nodes, as points of the channel
    x: Vector
    lowest: Vector  # the range of levels in which the curves hold
    highest: Vector
    flow_areas: list[Curve]  # at the nodes
    cells: list[Cell]


def place_nodes(anchors: Vector, cells: int) -> Vector:
    """About that many cells, with a node at every anchor and equal cells between two anchors."""
    counts = np.maximum(np.round(cells * np.diff(anchors) / np.ptp(anchors)), 1)
    return np.interp(np.arange(counts.sum() + 1), np.append(0, counts.cumsum()), anchors)


def surfaces_to_fit(channel: Channel, levels: Matrix, margin: float) -> Matrix:
    """SAMPLES water surfaces from below the lowest of `levels` to above the highest.

    They reach up by `margin` mean depths, and down by as much in proportion.
    """
    low, usual, high = np.quantile(levels, [0, 0.5, 1], axis=1)
    shallow, deep = channel.mean_depth(np.array([low, high]).T).T
    marks = np.array(
        [low - shallow * margin / (1 + margin), low, usual, high, high + deep * margin]
    )
    return np.array([np.interp(np.linspace(0, 4, SAMPLES), range(5), row) for row in marks.T])


def make_grid(channel: Channel, x: Vector, surfaces: Matrix) -> Grid:
    points = np.abs(channel.x[:, None] - x).argmin(axis=0)
    area, flow_area, conveyance = (
        channel.at(table, surfaces)
        for table in (channel.area, channel.flow_area, channel.conveyance)
    )
    floors = surfaces[:, 0] - channel.mean_depth(surfaces[:, :1])[:, 0]
    cells = []
    for start, end in zip(points, points[1:]):
        inside, ends = slice(start, end + 1), [start, end]
        length = float(channel.x[end] - channel.x[start])
        mean_area = trapezoid(area[inside], channel.x[inside], axis=0) / length
        carried = (trapezoid(conveyance[inside] ** -2, channel.x[inside], axis=0) / length) ** -0.5
        share = _usual_share(surfaces[ends], carried)
        weights = np.array([share, 1 - share])
        cells.append(
            Cell(
                length,
                share,
                _fit(surfaces[ends].mean(axis=0), mean_area, floors[ends].mean()),
                _fit(weights @ surfaces[ends], carried, weights @ floors[ends]),
            )
        )
    flow_areas = [_fit(surfaces[point], flow_area[point], floors[point]) for point in points]
    return Grid(points, x, surfaces[points, 0], surfaces[points, -1], flow_areas, cells)


def _usual_share(ends: Matrix, conveyance: Vector) -> float:
    """For a cell whose two nodes have the levels `ends`, at the usual one of them."""
    level = ends.mean(axis=0)
    growth = np.log(conveyance[-1] / conveyance[0]) / (level[-1] - level[0])
    return float(upstream_share(2 * growth * (ends[0] - ends[1])[SAMPLES // 2]))


def _fit(levels: Vector, values: Vector, floor: float) -> Curve:
    log_depth, wanted = np.log(levels - floor), np.log(values)
    expected = slice(SAMPLES // 4, -(SAMPLES // 4))
    weights = np.full(SAMPLES, MARGIN_WEIGHT)
    weights[expected] = 1
    best = None
    for degree in range(1, HIGHEST_DEGREE + 1):
        fitted = polynomial.Polynomial.fit(log_depth, wanted, degree, w=weights)
        misses = np.abs(fitted(log_depth) - wanted)
        # A curve that fell as the water rose would give the equations a second solution.
        if best is None or (fitted.deriv()(log_depth) > 0).all():
            best = Curve(float(floor), fitted.convert().coef.tolist(), misses[expected].max())
            if (misses * weights).max() < CLOSE_ENOUGH:
                break
    assert best is not None
    return best
