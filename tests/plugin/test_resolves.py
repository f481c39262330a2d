"""Solving again: warm starts where the last solution still fits, and never a stale value."""

import gc
import runpy
import weakref

import pyomo.environ as pyo
import pytest
from plugin_models import control, hs71, solver, values, with_imports
from pytest import approx


def cold(model):
    """The solution and iterations of a new solver on a copy."""
    twin, opt = model.clone(), solver()
    opt.solve(twin)
    return values(twin), opt.result.iterations


@pytest.mark.parametrize("build", [hs71, control])
def test_the_same_model_again_takes_at_most_three_iterations(build):
    m, opt = build(), solver()
    opt.solve(m)
    first = m.cost()
    assert pyo.check_optimal_termination(opt.solve(m))
    assert opt.result.iterations <= 3 and m.cost() == approx(first, rel=1e-7)


def test_models_that_take_turns_stay_warm_and_are_not_kept_alive():
    models, opt = [hs71(), control()], solver()
    for m in models:
        opt.solve(m)
    for m in models:
        opt.solve(m)
        assert opt.result.status == "optimal" and opt.result.iterations <= 3
    first = weakref.ref(models.pop(0))
    gc.collect()
    assert first() is None


def test_a_small_change_takes_at_most_half_of_a_cold_solve():
    m, fresh, opt = control(), control(), solver()
    opt.solve(m)
    m.damping = fresh.damping = 1.01
    expected, iterations = cold(fresh)
    opt.solve(m)
    assert values(m) == approx(expected, abs=1e-4)
    assert opt.result.iterations <= iterations / 2


def test_the_river_is_warm_too(shared):
    river = runpy.run_path(str(shared / "tools" / "river_model.py"))["build"]
    data = pyo.ConcreteModel()
    river.__globals__["SLOPE"] = data.slope = pyo.Param(initialize=4e-4, mutable=True)
    m, opt = river(1), solver()
    opt.solve(m)
    opt.solve(m)
    assert opt.result.status == "optimal" and opt.result.iterations <= 3
    data.slope = 4.04e-4
    expected, iterations = cold(river(1))
    opt.solve(m)
    assert values(m) == approx(expected, rel=1e-5) and opt.result.iterations <= iterations / 2


CHANGES = {
    "moved": lambda m: m.x[1].set_value(3),
    "fixed": lambda m: m.x[1].fix(4.5),
    "new row": lambda m: m.add_component("cap", pyo.Constraint(expr=m.x[1] <= 4.5)),
    "dropped row": lambda m: m.product.deactivate(),
    "new objective": lambda m: m.cost.set_value(m.x[0] * m.x[3] - m.x[1] ** 2 + m.x[2]),
    "sense": lambda m: m.cost.set_sense(pyo.maximize),
}


@pytest.mark.parametrize("change", CHANGES)
def test_another_problem_or_start_is_solved_cold(change):
    m, opt = hs71(), solver()
    opt.solve(m)
    CHANGES[change](m)
    expected, iterations = cold(m)
    opt.solve(m)
    assert (values(m), opt.result.iterations) == (approx(expected, abs=1e-9), iterations)


@pytest.mark.parametrize(
    "change",
    [
        lambda m: m.radius.set_value(45),
        lambda m: m.x[1].setub(4.2),
        lambda m: m.x[0].setlb(0.9),
        lambda m: m.product.set_value(m.x[0] * m.x[1] * m.x[2] * m.x[3] >= 30),
    ],
)
def test_new_data_reach_the_solver(change):
    m, opt = hs71(), solver()
    opt.solve(m)
    change(m)
    expected, _ = cold(m)
    assert pyo.check_optimal_termination(opt.solve(m))
    assert values(m) == approx(expected, abs=1e-6)


def test_warm_starts_can_be_turned_off():
    m, opt = hs71(), solver()
    opt.solve(m)
    _, iterations = cold(m)
    opt.solve(m, options={"warm_start_init_point": "no"})
    assert opt.result.iterations == iterations


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_ipopts_ritual_warms_a_new_solver(sense):
    m = with_imports(control(), "ipopt_zL_out", "ipopt_zU_out")
    m.cost.set_value(int(sense) * m.cost.expr), m.cost.set_sense(sense)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    m.ipopt_zL_in = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.ipopt_zU_in = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    solver().solve(m)
    m.ipopt_zL_in.update(m.ipopt_zL_out), m.ipopt_zU_in.update(m.ipopt_zU_out)
    _, unread = cold(m)
    opt = solver(options={"warm_start_init_point": "yes"})
    assert pyo.check_optimal_termination(opt.solve(m))
    assert opt.result.iterations <= 3 < unread
