"""The experiments' problems have right derivatives, and their judges can tell a wrong answer."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from pyomo_ir import check_derivatives, minimize

FILE = Path(__file__).resolve().parents[2] / "examples" / "papers" / "francisco_problems.py"
PROBLEMS = runpy.run_path(str(FILE))
SMALL = {
    "hard_spheres": (5, 3, 0),
    "grassmann": (6, 2, 0.1),
    "linear_eigenvalues": (8, 3),
    "nonlinear_eigenvalues": (8, 3),
    "procrustes": (8, 3),
}


@pytest.mark.parametrize("name", SMALL)
def test_only_a_solution_is_judged_best(name):
    instance = PROBLEMS[name](*SMALL[name])
    call = instance.call
    assert check_derivatives(call["fun"], call["x0"], jac=True, constraints=call["constraints"])
    found = minimize(**call, jac=True, method="line_search", nonmonotone=0.85)
    assert found.success and instance.judge(found.x) == "best known"
    assert instance.judge(1.001 * found.x) == "wrong"
    assert instance.judge(np.ravel(call["restoration"](call["x0"]))) != "best known"
