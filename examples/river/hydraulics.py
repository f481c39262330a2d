"""What the surveyed sections can store and carry, as tables by depth."""

from dataclasses import dataclass, replace

import numpy as np

from pyomo_ir.arrays import Matrix, Vector
from river.survey import Section

GRAVITY = 9.81
# Rows of each table. They crowd towards the bed, where the properties change fastest.
DEPTHS = 300
TINY = 1e-30  # stands for zero under a fraction bar


@dataclass(frozen=True)
class Channel:
    """The river at many points x. Each table has a row for a point and a column for a depth."""

    x: Vector
    bed: Vector  # the lowest elevation at each point
    depths: Vector
    area: Matrix  # all the water, moving or not
    # A / sqrt(alpha), with which (Q / flow_area)^2 / 2g is the velocity head of a compound section.
    flow_area: Matrix
    conveyance: Matrix  # for a channel n of 1, so the friction slope is (n Q / conveyance)^2
    growth: Matrix  # of the conveyance's logarithm, for each metre of depth
    critical: Matrix  # the discharge that is critical at this depth

    def at(self, table: Matrix, levels: Matrix) -> Matrix:
        """The table's values at levels that have a row for each point."""
        depths = levels - self.bed[:, None]
        return np.array([np.interp(depth, self.depths, row) for depth, row in zip(depths, table)])

    def mean_depth(self, levels: Matrix) -> Matrix:
        """Flow area over width, which unlike the greatest depth ignores scour holes."""
        speed = self.at(self.critical, levels) / self.at(self.flow_area, levels)
        return np.minimum(speed**2 / GRAVITY, levels - self.bed[:, None])


def tabulate(sections: list[Section], x: Vector, deepest: float, overbank: float) -> Channel:
    """Between two sections, the river is their blend at equal depth above the bed.

    The flood plains are `overbank` times as rough as the channel.
    """
    depths = deepest * np.linspace(0, 1, DEPTHS + 1)[1:] ** 2
    surveyed = np.array([_properties(section, depths, overbank) for section in sections])
    places = [section.x for section in sections]
    position = np.interp(x, places, np.arange(len(sections)))
    before = np.minimum(position.astype(int), len(sections) - 2)
    share = (position - before)[:, None, None]
    blend = (1 - share) * surveyed[before] + share * surveyed[before + 1]
    area, flow_area, conveyance = blend.transpose(1, 0, 2)
    width = np.maximum(np.gradient(flow_area, depths, axis=1), TINY)
    critical = np.sqrt(GRAVITY * flow_area**3 / width)
    # A compound section can have several critical depths. This keeps the highest.
    critical = np.minimum.accumulate(critical[:, ::-1], axis=1)[:, ::-1]
    bed = np.interp(x, places, [section.elevations.min() for section in sections])
    growth = np.gradient(np.log(conveyance), depths, axis=1)
    return Channel(x, bed, depths, area, flow_area, conveyance, growth, critical)


def upstream_share(decay: Vector) -> Vector:
    """The weight of a stretch's upstream end in its friction loss.

    `decay` is the fall of that loss for each metre that the water rises. With this weight, a small
    disturbance dies away upstream by exp(-decay), as it does in the river. It is one half in a
    short stretch, and nears 1 in a long one, where one half would make the levels zigzag.
    """
    decay = np.maximum(decay, 1e-3)
    return -1 / np.expm1(-decay) - 1 / decay


def without_hollows(section: Section) -> Section:
    """Raises flood plain that lies behind a bank or levee to the height of that crest.

    The river cannot reach such ground from this section, so only water above the crest counts.
    """
    stations, ground = _with_bank_points(section)
    points = list(zip(stations.tolist(), ground.tolist()))
    left, right = section.banks
    last = int(np.searchsorted(stations, right, side="right")) - 1
    first = int(np.searchsorted(stations, left))
    points = [*_filled(points[first::-1])[::-1], *points[first + 1 : last], *_filled(points[last:])]
    stations, ground = np.transpose(points)
    return replace(section, stations=stations, elevations=ground)


def _filled(outward: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """The ground from a bank outwards, never lower than what lies before it."""
    filled = outward[:1]
    for (near, low), (far, high) in zip(outward, outward[1:]):
        crest = filled[-1][1]
        if low < crest < high:
            filled.append((near + (far - near) * (crest - low) / (high - low), crest))
        filled.append((far, max(high, crest)))
    return filled


def _with_bank_points(section: Section) -> tuple[Vector, Vector]:
    stations, ground = section.stations, section.elevations
    for bank in section.banks:
        if stations[0] < bank < stations[-1] and bank not in stations:
            index = np.searchsorted(stations, bank)
            ground = np.insert(ground, index, np.interp(bank, stations, ground))
            stations = np.insert(stations, index, bank)
    return stations, ground


def _properties(section: Section, depths: Vector, overbank: float) -> Matrix:
    """Area, flow area and conveyance. Above its ends, a section has walls without friction."""
    stations, ground = _with_bank_points(section)
    ground = ground - ground.min()

    # A row for each depth, and a column for each straight piece of the ground.
    run, rise = np.diff(stations), np.abs(np.diff(ground))
    over_foot = np.maximum(depths[:, None] - np.minimum(ground[:-1], ground[1:]), 0)
    wet = np.minimum(over_foot / np.maximum(rise, TINY), 1)
    areas, lengths = wet * run * (over_foot - wet * rise / 2), wet * np.hypot(run, rise)

    # Manning's formula holds for the channel and each flood plain separately.
    middle, (left, right) = (stations[:-1] + stations[1:]) / 2, section.banks
    parts = np.array([middle < left, (left <= middle) & (middle <= right), middle > right]).T
    area, perimeter = np.maximum(areas @ parts, TINY), np.maximum(lengths @ parts, TINY)
    # A flood plain that cuts across a bend is shorter than the channel, so steeper and smaller.
    paths = np.array([section.plain_paths[0], 1, section.plain_paths[1]])
    conveyance = area ** (5 / 3) / perimeter ** (2 / 3) / [overbank, 1, overbank] / np.sqrt(paths)
    total = conveyance.sum(axis=1)
    flow_area = np.sqrt(total**3 / (conveyance**3 / area**2).sum(axis=1))
    # Wetting a flat shelf adds perimeter before it adds area, but cannot really hinder the flow.
    return np.maximum.accumulate([area @ paths, flow_area, total], axis=1)
