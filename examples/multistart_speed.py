"""Time multistart in this process and on a pool, on Thomson's problem of charges on a sphere.

    python examples/multistart_speed.py [--charges 120] [--starts 16] [--processes 2]

The charges repel one another, and their energy has many local minima.
"""

import argparse
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import combinations

import numpy as np
import pyomo.environ as pyo

import pyomo_ir


def thomson(charges: int) -> pyo.ConcreteModel:
    model, axes = pyo.ConcreteModel(), range(3)
    scatter = np.random.default_rng(0).uniform(-1, 1, (charges, 3))
    model.place = place = pyo.Var(
        range(charges), axes, bounds=(-1.1, 1.1), initialize=lambda _, i, k: scatter[i, k]
    )
    model.on_sphere = pyo.Constraint(
        range(charges), rule=lambda _, i: sum(place[i, k] ** 2 for k in axes) == 1
    )
    model.energy = pyo.Objective(
        expr=sum(
            sum((place[i, k] - place[j, k]) ** 2 for k in axes) ** -0.5
            for i, j in combinations(range(charges), 2)
        )
    )
    return model


def timed(charges: int, starts: int, executor: ProcessPoolExecutor | None) -> tuple[list, float]:
    """The time includes writing the problem and starting the pool's processes."""
    model, search = thomson(charges), pyomo_ir.multistart
    began = time.perf_counter()
    optima = search(model, starts, executor=executor)
    return optima, time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--charges", type=int, default=120)
    parser.add_argument("--starts", type=int, default=16)
    parser.add_argument("--processes", type=int, default=2)
    given = parser.parse_args()
    if given.charges < 2 or min(given.starts, given.processes) < 1:
        parser.error("it takes at least 2 charges, 1 start and 1 process")

    alone, alone_seconds = timed(given.charges, given.starts, None)
    with ProcessPoolExecutor(given.processes) as pool:
        pooled, pool_seconds = timed(given.charges, given.starts, pool)
    print(alone, end="\n\n")
    print(f"this process: {alone_seconds:.1f} s, {alone_seconds / given.starts:.2f} s a start")
    print(f"{given.processes} processes: {pool_seconds:.1f} s")
    print(f"speed-up: {alone_seconds / pool_seconds:.2f}")
    if [result.x.tolist() for result in alone] != [result.x.tolist() for result in pooled]:
        sys.exit("The two runs found different optima.")
    print("Both runs found the same optima, to the last digit.")


if __name__ == "__main__":
    main()
