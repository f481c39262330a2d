"""feral's solver belongs to one thread; a back end must not."""

import copy
import gc
import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from pyomo_ir.linalg.interface import Blocks, Verdict
from pyomo_ir.linalg.per_thread import PerThread
from pyomo_ir.linalg.selection import BackEndCache, make_back_end
from pyomo_ir.problem.pattern import Pattern

PATTERNS = Pattern((2, 2), [], []), Pattern((1, 2), [0, 0], [0, 1])


def factor(back_end, slope):
    assert back_end.factor(Blocks(np.ones(2), np.full(2, slope))) is Verdict.CONVEX


def step(back_end):
    return back_end.solve(np.zeros(2), np.ones(1))[0]


def test_factors_serve_any_thread_and_are_dropped_quietly(monkeypatch):
    complaints = []
    monkeypatch.setattr(sys, "unraisablehook", complaints.append)
    held = [make_back_end("auto", *PATTERNS)]
    with ThreadPoolExecutor(1) as other:
        factor(held[0], 1.0)
        np.testing.assert_allclose(other.submit(step, held[0]).result(), 0.5)
        other.submit(factor, held[0], 2.0).result()
        np.testing.assert_allclose(step(held[0]), 0.25)
        other.submit(held.clear).result()
        other.submit(gc.collect).result()
    gc.collect()
    assert complaints == []


def test_each_object_is_dropped_by_the_thread_that_made_it():
    dropped = []

    class Bound:
        def __init__(self):
            self.maker = threading.get_ident()

        def __del__(self):
            dropped.append(self.maker == threading.get_ident())

    holder = PerThread(Bound)
    holder.get()
    with ThreadPoolExecutor(1) as other:
        assert other.submit(lambda h: h.get().maker, holder).result() != threading.get_ident()
        del holder
    PerThread(list).get()
    assert dropped == [True, True]


def test_a_used_cache_can_be_copied_and_pickled():
    cache = BackEndCache()
    factor(used := cache.get("auto", *PATTERNS), 1.0)
    for other in (copy.deepcopy(cache), pickle.loads(pickle.dumps(cache))):
        assert other.get("auto", *PATTERNS) is not used
