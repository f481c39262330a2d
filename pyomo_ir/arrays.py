"""Array types shared by every layer."""

import math

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def largest(vector: Vector) -> float:
    """The largest magnitude; 0 if the vector is empty, and NaN if it holds one."""
    return float(np.maximum.reduce(np.abs(vector), initial=0.0))


def length_of(vector: Vector) -> float:
    """The Euclidean norm, at a quarter of the cost of `np.linalg.norm` for a short vector."""
    return math.sqrt(vector.dot(vector))
