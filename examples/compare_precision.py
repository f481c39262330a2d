"""Compare solve_levels with the finest level alone, and with a loop of warm-started solves.

    python examples/compare_precision.py           # small sizes, a few seconds
    python examples/compare_precision.py --full    # the sizes of docs/precision.md

The solver's seconds leave out building and writing the models. The last column counts everything.
"""

import argparse
import gc
import math
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from river import command_line, generated
from river.calibration import MARGINS
from river.period import select
from river.reach import read_reach
from river.spelling import Hints
from river.study import Settings, Study
from river.zones import choose_zones

import pyomo_ir

SAME_OBJECTIVE = 1e-5  # relative: the three ways must agree, or their times mean nothing


@dataclass(frozen=True)
class Case:
    build: Callable[[int], pyo.ConcreteModel]
    levels: list[int]
    shared: str
    transfer: Callable[[pyo.ConcreteModel, pyo.ConcreteModel], None] | None = None


def river(cells: int, step: float, coarseness: list[int]) -> Case:
    """The reach that calibrate_river.py invents, from that example's backwater estimate."""
    with tempfile.TemporaryDirectory() as folder:
        generated.write_reach(Path(folder))
        reach = read_reach(Path(folder), Hints())
    period = select(reach, command_line.window(generated.FIT, reach), step)
    study = Study(reach, period, choose_zones(reach, period, False), Settings(cells, step))
    study.start(study.estimate(vary_with_discharge=False), MARGINS[0])
    return Case(study.build, coarseness, "n", study.transfer)


def quadrature(nodes: int) -> pyo.ConcreteModel:
    """The three decaying exponentials nearest to 1 / (1 + t) on [0, 10] that keep its integral."""
    m = pyo.ConcreteModel()
    start = {(k, part): (1.0, 5.0 ** (k - 1))[part] for k in range(3) for part in range(2)}
    m.p = pyo.Var(range(3), range(2), bounds=(0, None), initialize=start)
    times, width = ((np.arange(nodes) + 0.5) * 10 / nodes).tolist(), 10 / nodes
    fitted = [sum(m.p[k, 0] * pyo.exp(-m.p[k, 1] * t) for k in range(3)) for t in times]
    m.error = pyo.Objective(expr=width * sum((y - 1 / (1 + t)) ** 2 for t, y in zip(times, fitted)))
    m.integral = pyo.Constraint(expr=width * sum(fitted) == math.log(11))
    return m


@cache
def dose_trials(count: int) -> list[list[float]]:
    """Doses, and responses with heavy-tailed noise. A smaller sample is the start of a larger."""
    dose = np.random.default_rng(1).uniform(0, 10, count)
    noise = 0.1 * np.random.default_rng(2).standard_t(2, count)
    return np.c_[dose, 1 + 4 / (1 + np.exp(1.5 * (6 - dose))) + noise].tolist()


def sample(count: int) -> pyo.ConcreteModel:
    """A dose-response curve, fitted with Cauchy's loss."""
    m = pyo.ConcreteModel()
    m.p = pyo.Var(["base", "rise", "slope", "middle"], initialize=1.0)
    base, rise, slope, middle = m.p.values()
    misses = (base + rise / (1 + pyo.exp(slope * (middle - d))) - y for d, y in dose_trials(count))
    m.loss = pyo.Objective(expr=sum(pyo.log(1 + 100 * miss**2) for miss in misses) / count)
    return m


def finest_alone(case: Case) -> list[pyomo_ir.Result]:
    solver = pyo.SolverFactory("inexact_restoration")
    solver.solve(case.build(case.levels[-1]))
    return [solver.result]


def warm_starts(case: Case) -> list[pyomo_ir.Result]:
    results, coarse = [], None
    for level in case.levels:
        fine = case.build(level)
        if coarse is not None:
            fine.component(case.shared).set_values(coarse.component(case.shared).extract_values())
            if case.transfer:
                case.transfer(coarse, fine)
        solver = pyo.SolverFactory("inexact_restoration")
        solver.solve(coarse := fine)
        results.append(solver.result)
    return results


def solve_levels(case: Case) -> list[pyomo_ir.Result]:
    return [pyomo_ir.solve_levels(case.build, case.levels, [case.shared], case.transfer)[1]]


def compare(name: str, case: Case, repeats: int) -> None:
    """Prints a row for each way, with the least times of the repeats."""
    runs = {way: [] for way in (finest_alone, warm_starts, solve_levels)}
    for _ in range(repeats):
        for way, times in runs.items():
            gc.collect()
            began = time.perf_counter()
            results = way(case)
            seconds = sum(result.timings["solve"] for result in results)
            last = results[-1]
            finest = sum(step.level in (None, case.levels[-1]) for step in last.history)
            counts = sum(result.iterations for result in results), finest
            times.append((seconds, time.perf_counter() - began, counts, last.objective))
            if not last.status.solved:
                sys.exit(f"{name}, {way.__name__}: {last.message}")
            del results, last  # they keep their models alive, which slows the garbage collector
    alone, _, _, objective = min(runs[finest_alone])
    for way, times in runs.items():
        seconds, _, (iterations, finest), reached = min(times)
        print(
            f"| {name} | {way.__name__} | {reached:.6g} | {iterations} | {finest} | {seconds:.3f} "
            f"| {alone / seconds:.1f} | {min(run[1] for run in times):.1f} |",
            flush=True,
        )
        if not math.isclose(reached, objective, rel_tol=SAME_OBJECTIVE, abs_tol=1e-8):
            sys.exit(f"{name}: {way.__name__} found another solution than the finest level alone.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--full", action="store_true", help="large sizes, each solved three times")
    full = parser.parse_args().full
    cases = {
        "river": river(96, 0.5, [4, 1]) if full else river(12, 4.0, [2, 1]),
        "quadrature": Case(quadrature, [50, 500, 20_000] if full else [30, 300], "p"),
        "sample": Case(sample, [200, 4000, 80_000] if full else [100, 1000], "p"),
    }
    print(
        "| problem | way | objective | iterations | on the finest | solver s | speed-up | all s |"
    )
    print("|---" * 8 + "|")
    for name, case in cases.items():
        compare(name, case, 3 if full else 1)


if __name__ == "__main__":
    main()
