"""The products of entries that make up the lower triangle of M'M, for a sparse M."""

import numpy as np

from pyomo_ir.arrays import Indices


def pairs_within(groups: Indices, chosen: Indices) -> tuple[Indices, Indices]:
    """Pair each `chosen` entry with itself and with those before it that are in the same group.

    `groups[chosen]` must be sorted.
    """
    kept = groups[chosen]
    partners = np.arange(1, len(kept) + 1) - np.searchsorted(kept, kept)
    left = np.repeat(np.arange(len(kept)), partners)
    behind = np.arange(len(left)) - np.repeat(np.cumsum(partners) - partners, partners)
    return chosen[left], chosen[left - behind]
