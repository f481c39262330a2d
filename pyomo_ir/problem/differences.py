"""Derivatives by finite differences that never leave the bounds."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import coo_array, csc_array

from pyomo_ir.arrays import Indices, Mask, Matrix, Vector
from pyomo_ir.problem.box import EPSILON, Box

# For each scheme, the relative step that balances its truncation against rounding.
STEPS = {"2-point": EPSILON ** (1 / 2), "3-point": EPSILON ** (1 / 3), "cs": EPSILON}
# A start below the first size is taken as the variable's own size, down to the second.
SMALL_START, SMALLEST_SIZE = 1e-2, 1e-3
# A step is judged by how much its slopes change when it is this much longer. The factor is not
# round, so that the errors of a function with few digits do not repeat.
STRETCH = 3.7
# Relative changes: one that ends the search for a step, one that starts it, and one that is no
# evidence for a step at all.
GOOD, BAD, USELESS = 1e-7, 1e-4, 1e-2
# Tried in turn: longer relative steps for noise, and smaller sizes for tiny variables.
LONGER, SMALLER = (3e-4, 1e-2), (1e-2, 1e-4, 1e-6, 1e-9)


class Differences:
    """One scheme. With a `sparsity`, variables that share no row move together."""

    def __init__(
        self,
        scheme: str,
        box: Box,
        start: Vector,
        relative_step: Vector | None = None,
        sparsity: Any = None,
    ) -> None:
        self.scheme, self._box = scheme, box
        self._relative_step = np.full(len(start), STEPS[scheme])
        if relative_step is not None:
            self._relative_step[:] = relative_step
        small = (start != 0) & (np.abs(start) < SMALL_START)
        sizes = np.where(small, np.maximum(np.abs(start), SMALLEST_SIZE), 1.0)
        self._sizes = np.minimum(sizes, box.upper - box.lower)
        self._sparsity = None if sparsity is None else coo_array(csc_array(sparsity) != 0)
        self._colours = np.arange(len(start)) if sparsity is None else _colours(self._sparsity)

    def tune(self, function: Callable[[Any], Any], x: Vector) -> None:
        """Replace the steps that give no reliable slope at x, where others do.

        Otherwise noise, or a variable far smaller than its step, can fake a stationary point.
        """
        steps, sizes = self._relative_step, self._sizes
        doubt, flat = self._doubt(function, x, steps, sizes)
        at_first, bad = doubt, doubt > BAD
        candidates = [(np.full(len(x), step), sizes, step == LONGER[-1]) for step in LONGER]
        candidates += [(steps, factor * sizes, False) for factor in SMALLER]
        for other_steps, other_sizes, if_flat in candidates:
            differs = (other_steps != steps) | (np.abs(x) < sizes)
            if (trying := bad & (doubt > GOOD) & differs & (if_flat | ~flat)).any():
                found, _ = self._doubt(function, x, other_steps * trying, other_sizes)
                # The longest step that helps is best: noise matters more once the slopes flatten.
                to_beat = np.where(other_steps > steps, at_first, doubt)
                better = found < np.minimum(to_beat / STRETCH, USELESS)
                doubt = np.where(better, found, doubt)
                self._relative_step = np.where(better, other_steps, self._relative_step)
                self._sizes = np.where(better, other_sizes, self._sizes)

    def _doubt(
        self, function: Callable[[Any], Any], x: Vector, steps: Vector, sizes: Vector
    ) -> tuple[Vector, Mask]:
        """For each variable the relative change of its slopes with the step, and if all are 0."""

        def slopes(factor: float) -> csc_array:
            other = copy.copy(self)
            other._relative_step, other._sizes = factor * steps, sizes
            return csc_array(other.jacobian(function, x))

        near, far = slopes(1.0), slopes(STRETCH)
        change, size = (abs(part).max(axis=0).toarray().ravel() for part in (far - near, far))
        known = (size > 0) & np.isfinite(change)
        return np.divide(change, size, out=np.full(len(x), np.inf), where=known), size == 0

    def jacobian(self, function: Callable[[Any], Any], x: Vector) -> Matrix | coo_array:
        """One row for each value of the function; zero for a variable with no room to move."""
        centre = function(x)
        near, far = self.offsets(x)
        changes = np.zeros((self._colours.max(initial=-1) + 1, len(centre)))
        for colour, change in enumerate(changes):
            if (moving := (self._colours == colour) & (near != 0)).any():
                change[:] = self._change(function, x, centre, near * moving, far * moving)
        per_step = np.divide(1.0, near, out=np.zeros(len(x)), where=near != 0)
        if self._sparsity is None:
            return changes.T * per_step
        rows, columns = self._sparsity.row, self._sparsity.col
        entries = changes[self._colours[columns], rows] * per_step[columns]
        return coo_array((entries, (rows, columns)), shape=self._sparsity.shape)

    def offsets(self, x: Vector) -> tuple[Vector, Vector]:
        """Each variable's step, and its second: the opposite if there is room, else the double."""
        below, above = x - self._box.lower, self._box.upper - x
        step = self._relative_step * np.maximum(np.abs(x), self._sizes)
        if self.scheme == "cs":
            return step, step
        central = np.minimum(below, above) >= step
        reach = np.maximum(below, above) / (2 if self.scheme == "3-point" else 1)
        one_sided = np.where(above >= below, 1.0, -1.0) * np.minimum(step, reach)
        near = (x + np.where(central, step, one_sided)) - x  # a step that x can represent
        return near, np.where(central, -near, 2 * near)

    def _change(
        self, function: Callable[[Any], Any], x: Vector, centre: Vector, near: Vector, far: Vector
    ) -> Vector:
        """The first-order change of the function over the step `near`."""
        if self.scheme == "cs":
            return np.imag(function(x + 1j * near))

        def change(offset: Vector) -> Vector:
            return function(self._box.project(x + offset)) - centre

        def beyond_the_domain(found: Vector) -> bool:
            return bool(np.isfinite(centre).all() and not np.isfinite(found).all())

        opposed, central = far == -near, np.array_equal(far, -near)
        if self.scheme == "3-point" and not central and (opposed & (near != 0)).any():
            # Variables that move together but need different formulas are taken in two turns.
            first, second = (
                self._change(function, x, centre, near * part, far * part)
                for part in (opposed, ~opposed)
            )
            return first + second
        ahead = change(near)
        if self.scheme == "2-point":
            return -change(far) if central and beyond_the_domain(ahead) else ahead
        if central:
            behind = change(far)
            if beyond_the_domain(ahead - behind):
                return np.where(np.isfinite(ahead), ahead, -behind)
            return (ahead - behind) / 2
        return 2 * ahead - change(far) / 2


def _colours(sparsity: coo_array) -> Indices:
    """A number for each column, different for any two that share a row: Curtis, Powell and Reid."""
    by_columns = csc_array(sparsity)
    taken: list[set[int]] = [set() for _ in range(sparsity.shape[0])]
    colours = np.zeros(sparsity.shape[1], np.intp)
    for column in range(len(colours)):
        rows = by_columns.indices[by_columns.indptr[column] : by_columns.indptr[column + 1]]
        used = set().union(*(taken[row] for row in rows))
        colours[column] = colour = next(c for c in range(len(used) + 1) if c not in used)
        for row in rows:
            taken[row].add(colour)
    return colours
