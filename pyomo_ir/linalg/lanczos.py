"""The lowest curvature of a matrix, from solves with it after a shift has made it definite.

Unlike inverse iteration, Lanczos' method is as quick when the shift is far more than was needed.
"""

from collections.abc import Callable

import numpy as np

from pyomo_ir.arrays import Vector

MOST_STEPS = 20
# When only this part of a solution is a new direction, the rest of the space is out of reach.
EXHAUSTED = 1e-11
# A negative curvature is found once two steps have changed it by less than this part. One step
# proves nothing: it may be spent on rounding that has drifted off the tangent set.
STEADY = 0.1


def lowest_eigenpair(
    inverse: Callable[[Vector], Vector | None], size: int, shift: float
) -> tuple[Vector, float] | None:
    """A unit vector in the range of `inverse`, and its curvature without the shift."""
    sources, images = np.empty((2, MOST_STEPS, size))
    image = inverse(np.random.default_rng(0).standard_normal(size))
    found, curvatures = None, [np.inf, np.inf]
    for done in range(MOST_STEPS):
        if image is None:
            break
        source = image
        for _ in range(2):  # the second pass removes the rounding of the first
            source = source - (sources[:done] @ source) @ sources[:done]
        if not (length := np.linalg.norm(source)) > EXHAUSTED * np.linalg.norm(image):
            break
        sources[done] = source / length
        if (image := inverse(sources[done])) is None:
            break
        images[done] = image
        mix = np.linalg.eigh(sources[: done + 1] @ images[: done + 1].T)[1][:, -1]
        direction = mix @ images[: done + 1]
        if not (length := np.linalg.norm(direction)) > 0:
            break
        direction /= length
        curvature = float(direction @ (mix @ sources[: done + 1]) / length) - shift
        found = direction, curvature
        if curvatures[-2] - curvature < -STEADY * curvature:
            break
        curvatures.append(curvature)
    return found
