"""The solver registers whichever is imported first, and start-up stays light."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
START_UP = (ROOT / "build_support" / "pyomo_ir.pth").read_text()
# Sets aside the hook that the installed package's .pth file has already put in place.
CLEAN = "import os, sys; os.environ.pop('PYOMO_IR_NO_HOOK')\n"
REGISTERED = "print('inexact_restoration' in pyo.SolverFactory)"


def run(code):
    environment = {**os.environ, "PYOMO_IR_NO_HOOK": "1"}
    command = [sys.executable, "-W", "error::UserWarning", "-c", code]
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.strip()


@pytest.mark.parametrize(
    ("code", "registered"),
    [
        ("import pyomo_ir, pyomo.environ as pyo", True),
        ("import pyomo.environ as pyo, pyomo_ir", True),
        (CLEAN + START_UP + "import pyomo.environ as pyo", True),
        (START_UP + "import pyomo.environ as pyo", False),
    ],
    ids=["ours first", "Pyomo first", "start-up hook", "hook switched off"],
)
def test_registration(code, registered):
    assert run(f"{code}\n{REGISTERED}") == str(registered)


def test_the_hook_imports_nothing_else():
    code = f"{CLEAN}before = set(sys.modules)\n{START_UP}print(*set(sys.modules) - before)"
    assert set(run(code).split()) - {"__future__"} == {"_pyomo_ir_hook"}


def test_the_hook_is_silent_when_its_module_has_gone():
    assert run(f"{CLEAN}sys.modules['_pyomo_ir_hook'] = None\n{START_UP}print('up')") == "up"


def test_pyomo_alone_does_not_load_the_solver():
    code = f"{CLEAN}{START_UP}import pyomo.environ\nprint('pyomo_ir' in sys.modules)"
    assert run(code) == "False"


def test_the_package_and_the_command_start_without_pyomo():
    code = "import sys, pyomo_ir, pyomo_ir.cli; pyomo_ir.Result; print('pyomo' in sys.modules)"
    assert run(code) == "False"


def test_every_public_name_exists():
    import pyomo_ir

    assert all(getattr(pyomo_ir, name).__name__ == name for name in pyomo_ir.__all__)
    assert not hasattr(pyomo_ir, "no_such_name")


def test_a_solve_imports_nothing_that_making_the_solver_did_not():
    code = (
        "import sys, pyomo_ir, pyomo.environ as pyo\n"
        "m, solver = pyo.ConcreteModel(), pyo.SolverFactory('inexact_restoration')\n"
        "m.x = pyo.Var()\n"
        "m.row, m.cost = pyo.Constraint(expr=m.x**2 <= 2), pyo.Objective(expr=m.x)\n"
        "before = set(sys.modules)\n"
        "solver.solve(m)\n"
        "print(solver.result.status, *set(sys.modules) - before)"
    )
    assert run(code) == "optimal"
