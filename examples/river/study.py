"""One period of one reach, ready to be modelled on grids of several coarsenesses."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from scipy.integrate import trapezoid
from scipy.interpolate import make_interp_spline

from pyomo_ir.arrays import Matrix, Vector
from river import backwater, flow_checks, model
from river.backwater import Surface
from river.errors import RiverError
from river.grid import Grid, make_grid, place_nodes, surfaces_to_fit
from river.hydraulics import Channel, tabulate, without_hollows
from river.model import Roughness
from river.period import Period
from river.reach import Reach
from river.zones import Zones

# The levels of precision, as how many times longer the cells and steps are than the finest.
COARSENESS = (4, 2, 1)
MOST_CELLS, MOST_BOXES = 2000, 200_000  # a box is a cell in a step; Pyomo needs 10 kB for each
SAME_PLACE = 0.01  # metres
# A flow that is supercritical even with this much more roughness is so beyond doubt.
ROUGHER = 1.25
IMPOSSIBLE_FROUDE = 3.0  # no flattening explains a peak that would leave the outlet so fast


@dataclass(frozen=True)
class Settings:
    cells: int = 32
    step: float | None = None  # hours
    warm_up: float | None = None  # hours
    overbank: float = 3.0  # the flood plains' n over the channel's
    open_flood_plains: bool = False  # whether the river fills hollows behind its banks
    single_zone: bool = False
    vary_with_discharge: bool = False


class Study:
    """Call `start` before `build`."""

    def __init__(self, reach: Reach, period: Period, zones: Zones, settings: Settings) -> None:
        if settings.cells > MOST_CELLS or settings.cells * len(period.hours) > MOST_BOXES:
            raise RiverError(
                f"{settings.cells} cells by {len(period.hours)} steps are too many: the limits are "
                f"{MOST_CELLS} cells and {MOST_BOXES} cells times steps. Take fewer --cells, a "
                "longer --step or a shorter window."
            )
        self.reach, self.period, self.zones = reach, period, zones
        anchors = _anchors(reach, zones)
        self._nodes = {k: place_nodes(anchors, settings.cells // k) for k in COARSENESS}
        self.channel = _channel(reach, np.concatenate([*self._nodes.values()]), settings)
        self.grids: dict[int, Grid] = {}

    def estimate(self, vary_with_discharge: bool) -> Roughness:
        """A start, from steady backwater curves."""
        n = backwater.estimate_n(self.channel, self.period, self.reach.gauges)
        zone = self.zones.at(self.channel.x)
        means = np.array([n[zone == k].mean() for k in range(len(self.zones.names))])
        usual = float(np.median(np.abs(self.period.inflow)) or np.abs(self.period.inflow).max())
        if not usual:
            raise RiverError("The inflow is zero throughout, so the levels say nothing about n.")
        return Roughness(means, np.zeros(len(means)) if vary_with_discharge else None, usual)

    def start(self, roughness: Roughness, margin: float) -> None:
        """Takes the water surface of this roughness, give or take `margin` depths, as the range."""
        reach, period, channel = self.reach, self.period, self.channel
        n = roughness.at(self.zones.at(channel.x), period.discharge(channel.x))
        self.roughness, self.guess = roughness, backwater.surface(channel, period, n)
        flow_checks.refuse_dry(reach, period, channel, self.guess)
        # A flood flattens as it travels, so taking its peak as steady would raise false alarms.
        sustained = period.steady | (period.inflow <= np.median(period.inflow))
        limit = np.where(sustained, flow_checks.CRITICAL, IMPOSSIBLE_FROUDE)
        rougher = backwater.surface(channel, period, ROUGHER * n)
        flow_checks.refuse_supercritical(reach, period, channel, rougher, limit)
        self._surfaces = surfaces_to_fit(channel, self.guess.levels, margin)

    def crossing_time(self) -> float:
        """Hours for a flood wave, which is 5/3 as fast as the water, to cross at the usual flow."""
        area = self.channel.at(self.channel.area, np.median(self.guess.levels, 1, keepdims=True))
        return trapezoid(area[:, 0], self.channel.x) / (5 / 3 * self.roughness.discharge) / 3600

    def build(self, coarseness: int) -> pyo.ConcreteModel:
        grid = make_grid(self.channel, self._nodes[coarseness], self._surfaces)
        self.grids[coarseness], period = grid, self.period.every(coarseness)
        zone_of = self.zones.at((grid.x[:-1] + grid.x[1:]) / 2).tolist()
        gauge_x = {gauge.name: gauge.x for gauge in self.reach.gauges}
        m = model.build(grid, period, zone_of, gauge_x, self.roughness)
        m.coarseness = coarseness
        model.write_state(m, *self._guess_on(m))
        return m

    def transfer(self, coarse: pyo.ConcreteModel, fine: pyo.ConcreteModel) -> None:
        water, rows, steps = self.water(coarse), *self._places(fine)
        flows = water.flows / self.roughness.discharge
        model.write_state(fine, water.levels[rows][:, steps], flows[rows][:, steps])

    def water(self, m: pyo.ConcreteModel) -> Surface:
        """The model's state at every point and step. Between nodes it has the guess's shape."""
        rows, steps = self._places(m)
        x, everywhere = self.channel.x[rows], self.channel.x
        levels, flows = model.read_state(m)
        if not self.period.steady:
            hours = self.period.hours
            levels, flows = (_spread(v.T, hours[steps], hours).T for v in (levels, flows))
        return Surface(
            self.guess.levels + _spread(levels - self.guess.levels[rows], x, everywhere),
            _spread(flows * self.roughness.discharge, x, everywhere),
        )

    def _places(self, m: pyo.ConcreteModel) -> tuple[np.ndarray, np.ndarray]:
        """The model's nodes among the channel's points, and its steps among the period's."""
        return self.grids[m.coarseness].points, self.period.steps(m.coarseness)

    def _guess_on(self, m: pyo.ConcreteModel) -> tuple[Matrix, Matrix]:
        rows, steps = self._places(m)
        x, levels = self.channel.x[rows], self.guess.levels[rows][:, steps]
        # The guess has its own outlet levels, so tilt it to meet the measured ones.
        levels += np.outer((x - x[0]) / np.ptp(x), self.period.outlet[steps] - levels[-1])
        return levels, self.guess.flows[rows][:, steps] / self.roughness.discharge


def _spread(rows: Matrix, known: Vector, wanted: Vector) -> Matrix:
    return make_interp_spline(known, rows, k=1)(wanted)


def _anchors(reach: Reach, zones: Zones) -> Vector:
    """Where every grid has a node: the ends, the gauges and the limits of the zones."""
    x = np.unique([reach.sections[0].x, *(gauge.x for gauge in reach.gauges), *zones.starts])
    return x[np.append(np.diff(x) > SAME_PLACE, True)]


def _channel(reach: Reach, nodes: Vector, settings: Settings) -> Channel:
    """With a point at every section and node, and halfway between any two of those."""
    surveyed = np.array([section.x for section in reach.sections])
    x = np.union1d(nodes, surveyed[(nodes.min() < surveyed) & (surveyed < nodes.max())])
    x = np.union1d(x, (x[:-1] + x[1:]) / 2)
    beds = np.array([section.elevations.min() for section in reach.sections])
    peaks = reach.readings.groupby("gauge")["level"].max()
    peak = np.interp(surveyed, [g.x for g in reach.gauges], [peaks[g.name] for g in reach.gauges])
    # Depth at the gauges carries over to the rest of the reach, or level does where it is ponded.
    gauged = max(peaks[g.name] - np.interp(g.x, surveyed, beds) for g in reach.gauges)
    sections = [s if settings.open_flood_plains else without_hollows(s) for s in reach.sections]
    return tabulate(sections, x, 3 * max(gauged, (peak - beds).max()), settings.overbank)
