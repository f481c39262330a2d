"""Splits the variables into states, which the rows determine, and the few free controls."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from pyomo_ir.arrays import Indices, Mask
from pyomo_ir.problem.pattern import Pattern


def match_states(jacobian: Pattern, controls: Indices | None = None) -> Indices | None:
    """For each row a variable of its own to solve for, or None if no such choice exists.

    The `controls` are left free as far as possible. By default they are the variables in the most
    rows, since a fitted parameter acts everywhere and a state only on its neighbours.
    """
    rows, columns = jacobian.shape
    degrees = np.bincount(jacobian.columns, minlength=columns)
    if controls is None:
        controls = np.argsort(-degrees, kind="stable")[: columns - rows]
    allowed = np.ones(columns, bool)
    allowed[controls] = False
    matched = np.full(rows, -1)
    # A variable in one row only, such as a slack, is always that row's own.
    alone = (degrees[jacobian.columns] == 1) & allowed[jacobian.columns]
    matched[jacobian.rows[alone]] = jacobian.columns[alone]
    for usable in (allowed, np.ones(columns, bool)):
        _augment(jacobian, matched, usable)
        if (matched >= 0).all():
            return matched
    return None


def _augment(jacobian: Pattern, matched: Indices, usable: Mask) -> None:
    """Enlarge the matching in place by a maximum flow. A matched variable stays matched.

    SciPy's own bipartite matching takes minutes on the long chains of a discretised model.
    """
    rows, columns = jacobian.shape
    source, sink = rows + columns, rows + columns + 1
    open_rows, taken_rows = np.flatnonzero(matched < 0), np.flatnonzero(matched >= 0)
    if not len(open_rows):
        return
    open_columns = np.setdiff1d(np.flatnonzero(usable), matched, assume_unique=False)
    entries = usable[jacobian.columns] & (matched[jacobian.rows] != jacobian.columns)
    edges = [
        (np.full(len(open_rows), source), open_rows),
        (jacobian.rows[entries], rows + jacobian.columns[entries]),
        (rows + matched[taken_rows], taken_rows),
        (rows + open_columns, np.full(len(open_columns), sink)),
    ]
    tails, heads = (np.concatenate(ends).astype(np.int32) for ends in zip(*edges, strict=True))
    graph = csr_array((np.ones(len(tails), np.int32), (tails, heads)), shape=(sink + 1, sink + 1))
    flow = maximum_flow(graph, source, sink, method="dinic").flow.tocoo()
    used = (flow.data > 0) & (flow.row < rows)
    matched[flow.row[used]] = flow.col[used] - rows
