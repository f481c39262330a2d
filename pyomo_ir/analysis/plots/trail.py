"""The foreground of a path: each iteration's steps, trust region and rejected trials."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pyomo_ir.analysis.plots.canvas import BLACK, BLUE, GREY, RED
from pyomo_ir.arrays import Matrix, Vector
from pyomo_ir.result import Path

# As parts of the window: the shortest step with room for an arrowhead, and the space a name needs.
SHORTEST_ARROW, NAME_SPACING = 0.04, 0.06
MOST_ANNOTATED = 50  # iterations: more arrows and names would hide the path

STYLES: dict[str, dict[str, Any]] = {
    "trust region": {"color": BLUE, "linestyle": ":", "linewidth": 1, "alpha": 0.7},
    "rejected trial": {"color": GREY, "linestyle": "", "marker": "x", "markersize": 7},
    "restoration step": {"color": RED, "linestyle": "--", "linewidth": 1.8},
    "tangent step": {"color": BLUE, "linewidth": 1.8},
    "step": {"color": BLUE, "linewidth": 1.8},
    "restored point y": {"color": RED, "linestyle": "", "marker": "s", "markersize": 5},
    "iterate x": {"color": BLUE, "linestyle": "", "marker": "o", "markersize": 4},
}


class Trail:
    def __init__(
        self, axes: Any, paths: Sequence[Path], window: Matrix, order: list[int], two_phases: bool
    ) -> None:
        self._axes, self._window, self._order = axes, window, order
        # Stage 2k is the restoration of iteration k, and stage 2k + 1 its tangent step.
        self._pieces: dict[str, list[tuple[int, Matrix]]] = {kind: [] for kind in STYLES}
        self._notes: list[tuple[int, Any]] = []
        self._named: list[Vector] = []
        for k, path in enumerate(paths):
            self._add(2 * k, "iterate x", path.start)
            self._name(2 * k, f"$x_{{{k}}}$", path.start, BLUE)
            if not np.array_equal(path.start, path.restored):
                self._step(2 * k, "restoration step", path.start, path.restored)
                self._add(2 * k, "restored point y", path.restored)
                self._name(2 * k, f"$y_{{{k}}}$", path.restored, RED)
            if path.region is not None and np.isfinite(path.region).all():
                corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]])
                self._add(2 * k + 1, "trust region", *(path.restored + corners * path.region))
            for trial in path.rejected:
                self._add(2 * k + 1, "rejected trial", trial)
            kind = "tangent step" if two_phases else "step"
            self._step(2 * k + 1, kind, path.restored, path.accepted)
            self._add(2 * k + 1, "iterate x", path.accepted)
        self.lines = {
            kind: axes.plot([], [], label=kind, zorder=4, **style)[0]
            for kind, style in STYLES.items()
            if self._pieces[kind]
        }
        self.show_until(2 * len(paths))

    def show_until(self, stage: int) -> None:
        """Show the stages before this one."""
        gap = np.full((1, 2), np.nan)
        for kind, line in self.lines.items():
            shown = [
                part for at, piece in self._pieces[kind] if at < stage for part in (piece, gap)
            ]
            line.set_data(*np.concatenate(shown or [gap]).T)
        for at, note in self._notes:
            note.set_visible(at < stage)

    def _add(self, stage: int, kind: str, *points: Vector) -> None:
        self._pieces[kind].append((stage, np.array(points)[:, self._order]))

    def _step(self, stage: int, kind: str, tail: Vector, head: Vector) -> None:
        self._add(stage, kind, tail, head)
        if (length := self._distance(tail, head)) >= SHORTEST_ARROW:
            # Only the head, so that the line under it keeps its dashes.
            neck = head + (tail - head) * SHORTEST_ARROW / 2 / length
            arrow = {"arrowstyle": "-|>", "color": STYLES[kind]["color"], "mutation_scale": 16}
            self._note(stage, "", head, xytext=neck[self._order], arrowprops=arrow | {"lw": 0})

    def _name(self, stage: int, name: str, point: Vector, colour: str) -> None:
        if stage >= 2 * MOST_ANNOTATED:
            return
        if all(self._distance(point, other) >= NAME_SPACING for other in self._named):
            self._named.append(point)
            backing = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5}
            offset = {"xytext": (7, 7), "textcoords": "offset points"}
            self._note(stage, name, point, color=colour, fontsize=11, bbox=backing, **offset)

    def _note(self, stage: int, words: str, point: Vector, **style: Any) -> None:
        if stage < 2 * MOST_ANNOTATED:
            note = self._axes.annotate(words, point[self._order], zorder=5, **style)
            note.set_in_layout(False)
            self._notes.append((stage, note))

    def _distance(self, one: Vector, other: Vector) -> float:
        return float(np.linalg.norm((one - other)[self._order] / np.ptp(self._window, axis=1)))


def mark_end(axes: Any, point: Vector, solved: bool) -> tuple[Any, str]:
    style = {"marker": "*", "markersize": 16} if solved else {"marker": "X", "markersize": 11}
    name = "solution" if solved else "best point found"
    colours = {"color": "#F0E442", "markeredgecolor": BLACK}
    return axes.plot(*point, linestyle="", label=name, zorder=4.5, **colours, **style)[0], name
