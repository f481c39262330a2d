"""The experiments of Francisco et al. (2018): does a non-monotone search save evaluations?

Solves each instance with five weights eta and with the rule of Fischer and Friedlander (FF),
checks every answer, and draws a performance profile for each family. See docs/experiments.md.
"""

import argparse
import math
import re
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

import francisco_problems as problems

import pyomo_ir

VARIANTS = {
    **{str(eta): {"nonmonotone": eta} for eta in (0, 0.15, 0.5, 0.85, 0.99)},
    "FF": {"line_search_rule": "fischer-friedlander"},
}
OPTIONS = {
    "method": "line_search",
    "line_search_direction": "gradient",
    "restoration_ratio": 1e-6,  # the paper's r is 0
    "nlp_scaling_method": "none",
    "tol": 1e-7,  # fine enough to tell the Grassmann problems' pairs of close eigenvalues apart
    "max_iter": 5000,
}
FAILED = "failed"
Sizes = dict[str, tuple[float, ...]]


class Kind(NamedTuple):
    family: str
    build: Callable[..., problems.Instance]
    quick: Sizes
    full: Sizes


KINDS = [
    Kind(
        "hard-spheres",
        problems.hard_spheres,
        {"n": (5,), "k": (2, 3), "start": (0,)},
        {"n": (5, 10, 15, 20, 30), "k": (2, 3), "start": tuple(range(10))},
    ),
    Kind(
        "grassmann",
        problems.grassmann,
        {"n": (12,), "p": (4,), "alpha": (0.01, 0.1)},
        {"n": (50, 100, 200, 300), "p": (5, 10, 15, 20), "alpha": (0.01, 0.1, 1.0)},
    ),
    Kind(
        "stiefel",
        problems.linear_eigenvalues,
        {"n": (30,), "p": (5,)},
        {"n": (500, 1000, 2000, 3000), "p": (10, 50, 100, 200, 300)},
    ),
    Kind(
        "stiefel",
        problems.nonlinear_eigenvalues,
        {"n": (16,), "p": (5,)},
        {"n": (200, 400, 800, 1000), "p": (10, 20, 30, 40)},
    ),
    Kind(
        "stiefel",
        problems.procrustes,
        {"n": (30,), "p": (5,)},
        {"n": (500, 1000, 2000), "p": (10, 20, 50, 100)},
    ),
]


class Run(NamedTuple):
    evaluations: int
    verdict: str


def instances(full: bool, pattern: re.Pattern[str]) -> Iterator[tuple[str, str, problems.Instance]]:
    """The family, name and data of each, built only when its turn comes."""
    for kind in KINDS:
        grid = kind.full if full else kind.quick
        for values in product(*grid.values()):
            sizes = dict(zip(grid, values))
            name = " ".join([kind.build.__name__, *(f"{key}={sizes[key]}" for key in sizes)])
            if pattern.search(name):
                yield kind.family, name, kind.build(**sizes)


def solve(instance: problems.Instance, variant: str) -> Run:
    found = pyomo_ir.minimize(**instance.call, jac=True, options=OPTIONS | VARIANTS[variant])
    return Run(found.nfev, instance.judge(found.x) if found.success else FAILED)


def cost(run: Run) -> float:
    return math.inf if run.verdict in (FAILED, problems.WRONG) else run.evaluations


def summarise(family: str, table: list[dict[str, Run]], folder: Path) -> None:
    costs = {variant: [cost(row[variant]) for row in table] for variant in table[0]}
    least = [min(column) for column in zip(*costs.values())]
    common = [row for row in table if max(map(cost, row.values())) < math.inf]
    print(f"\n{family}: {len(table)} instances, of which every variant solves {len(common)}\n")
    print("| variant | cheapest on | geometric mean where all solve | answers |\n|---|---|---|---|")
    for variant, own in costs.items():
        wins = sum(mine == best < math.inf for mine, best in zip(own, least))
        mean = geometric_mean([cost(row[variant]) for row in common]) if common else math.nan
        verdicts = Counter(row[variant].verdict for row in table)
        answers = ", ".join(f"{count} {verdict}" for verdict, count in sorted(verdicts.items()))
        print(f"| {variant} | {wins} | {mean:.1f} | {answers} |")
    labels = {variant: variant if variant == "FF" else f"eta = {variant}" for variant in costs}
    figure = pyomo_ir.plot_profile({labels[variant]: costs[variant] for variant in costs})
    figure.axes[0].set_title(f"{family}: function evaluations on {len(table)} instances")
    figure.savefig(path := folder / f"{family}.png", dpi=110)
    print(f"\nProfile: {path}")


def pattern(text: str) -> re.Pattern[str]:
    try:
        return re.compile(text)
    except re.error as error:
        raise argparse.ArgumentTypeError(f"not a regular expression: {error}") from None


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="the paper's 196 instances: hours")
    parser.add_argument("--only", type=pattern, default="", help="a regular expression for names")
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=list(VARIANTS))
    parser.add_argument("--out", type=Path, help="the folder for the plots; by default a new one")
    given = parser.parse_args()
    folder = given.out or Path(tempfile.mkdtemp(prefix="francisco-"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"cannot make the folder {folder}: {error.strerror}")

    tables: dict[str, list[dict[str, Run]]] = {}
    print(f"{'function evaluations':38}" + "".join(f"{variant:>8}" for variant in given.variants))
    for family, name, instance in instances(given.full, given.only):
        row = {variant: solve(instance, variant) for variant in given.variants}
        tables.setdefault(family, []).append(row)
        cells = (run.evaluations if cost(run) < math.inf else run.verdict for run in row.values())
        print(f"{name:38}" + "".join(f"{cell:>8}" for cell in cells), flush=True)
    if not tables:
        parser.error("no instance has such a name; one is 'procrustes n=500 p=10', with --full")
    for family, table in tables.items():
        summarise(family, table, folder)
    runs = [run for table in tables.values() for row in table for run in row.values()]
    return int(any(run.verdict == problems.WRONG for run in runs))


if __name__ == "__main__":
    sys.exit(main())
