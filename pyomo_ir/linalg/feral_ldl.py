"""Sparse LDL' with inertia, from feral-solver."""

import os
from functools import partial

import feral
import numpy as np

from pyomo_ir.arrays import Vector
from pyomo_ir.linalg.assembly import Assembly
from pyomo_ir.linalg.interface import BackEnd, Blocks, Verdict, verdict_from_inertia
from pyomo_ir.linalg.per_thread import PerThread
from pyomo_ir.linalg.refinement import refined

# Below this many entries, waking the threads costs more than they save.
ENTRIES_FOR_THREADS = 200_000


def _has_second_core() -> bool:
    """On one thread, feral's parallel driver is only slower."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return (cores or 1) > 1 and os.environ.get("RAYON_NUM_THREADS") != "1"


class FeralLDL(BackEnd):
    def __init__(self, assembly: Assembly) -> None:
        self._assembly, upper = assembly, assembly.upper
        starts, rows = upper.row_starts.astype(np.int64), upper.columns.astype(np.int64)
        self._matrix = feral.CscMatrix(assembly.size, starts, rows, np.zeros(upper.size))
        parallel = upper.size > ENTRIES_FOR_THREADS and _has_second_core()
        # A scaling cached from an earlier matrix can delay every pivot: a minute instead of 20 ms.
        make = partial(feral.Solver, parallel=parallel, mc64_cache=False)
        self._solvers = PerThread(make)  # it raises if another thread uses it, or collects it
        self._factored_by = 0  # the id of the solver that holds the factors

    def factor(self, blocks: Blocks) -> Verdict:
        self._matrix.set_values(self._assembly.values(blocks))
        return self._factor()

    def solve(self, top: Vector, bottom: Vector) -> tuple[Vector, Vector] | None:
        right = np.concatenate([top, bottom])
        solver = self._solvers.get()
        if id(solver) != self._factored_by or solver.inertia is None:
            self._factor()
        return self._assembly.split(refined(solver.solve, self._matrix.symv, right))

    def _factor(self) -> Verdict:
        solver = self._solvers.get()
        self._factored_by = id(solver)
        try:
            status, inertia = solver.factor(self._matrix)
        except (feral.FeralError, ValueError):  # the second is how it reports overflow
            return Verdict.SINGULAR
        if status != feral.FactorStatus.SUCCESS:
            return Verdict.SINGULAR
        shape = self._assembly.variables, self._assembly.rows
        return verdict_from_inertia(inertia.n_pos, inertia.n_neg, *shape)
