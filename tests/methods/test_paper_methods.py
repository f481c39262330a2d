"""What a user gets from the papers' four methods."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from paper_problems import seeded, solve
from pyomo.environ import exp, log, sqrt

RESTORING = ["trust_region", "line_search", "regularized"]
every_method = pytest.mark.parametrize("method", [*RESTORING, "augmented_lagrangian"])
restoring_methods = pytest.mark.parametrize("method", RESTORING)
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def model_of(start, objective, rows=lambda *x: [], lower=None):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(start)), initialize=dict(enumerate(start)), bounds=(lower, None))
    model.cost = pyo.Objective(expr=objective(*model.x.values()))
    model.row = pyo.ConstraintList(rule=rows(*model.x.values()))
    return model


def on_circle(start=(3, 1)):
    return model_of(start, lambda x, y: x + y, lambda x, y: [x**2 + y**2 == 2])


def solved(model, method, restoration=None, **options):
    solver = pyo.SolverFactory("inexact_restoration")
    solver.solve(model, options={"method": method, **options}, restoration=restoration)
    return solver.result


# name: (least objective, start, objective, rows, lower bound of every variable)
KINDS = {
    "a repeated row": (-2, [1, 0.5], lambda x, y: x + y, lambda x, y: [x**2 + y**2 == 2] * 2),
    "a zero Jacobian": (2, [0, 0], lambda x, y: x**2 + y**2, lambda x, y: [x * y == 1]),
    "a start on a maximum": (-1, [0, -1], lambda x, y: -y, lambda x, y: [x**2 + y**2 == 1]),
    "a start on an inflection": (-27 / 256, [0], lambda x: x**4 + x**3),
    "a slope that is infinite at a bound": (
        -np.log(2 + np.exp(-12)),
        [0.9, 0.1, 0.3],
        lambda *x: sum(v * log(v) for v in x) + 12 * x[0],
        lambda *x: [sum(x) == 1],
        0,
    ),
    "a Lagrangian with no minimum": (
        -3456,
        [1, 1, 1],
        lambda x, y, z: -x * y * z,
        lambda x, y, z: [x + 2 * y + 2 * z == 72],
        0,
    ),
    "a local minimum of the violation": (3, [-1.5], lambda x: x, lambda x: [x**3 - 3 * x == 18]),
    "a steep start": (2, [60], lambda x: exp(x) + exp(-x)),
    "a root at its bound": (1, [2], lambda x: sqrt(x) + (x + 1) ** 2, lambda x: [], 0),
}


@every_method
@pytest.mark.parametrize("kind", KINDS)
def test_the_known_minimum_is_found(method, kind):
    least, *specification = KINDS[kind]
    result = solved(model_of(*specification), method)
    assert result.status.solved, result.message
    assert result.objective == pytest.approx(least, rel=1e-6, abs=1e-4)


@every_method
def test_infeasible_and_unbounded_models_are_called_so(method):
    apart = model_of([1, 1], lambda x, y: x, lambda x, y: [x**2 + y**2 <= 1, x + y >= 3])
    result = solved(apart, method)
    assert result.status == "infeasible" and "row[2]" in result.message
    open_ended = model_of([1, 1], lambda x, y: y**2 - x, lambda x, y: [x >= y])
    assert solved(open_ended, method).status == "unbounded"


@every_method
def test_a_kink_ends_the_solve_soon_and_not_as_optimal(method):
    result = solved(model_of([1], lambda x: abs(x - 0.3) + x / 2), method, max_iter=200)
    assert result.status == "stalled"
    assert result.x == pytest.approx([0.3], abs=1e-6)


@every_method
@settings(max_examples=12, derandomize=True, deadline=None)
@given(seed=st.integers(100, 10**6), hessian=st.sampled_from(["exact", "limited-memory"]))
def test_the_answer_and_its_duals_meet_the_kkt_conditions(method, seed, hessian):
    problem = seeded(seed)
    result = solve(problem, method=method, hessian_approximation=hessian)
    assert result.status.solved
    data, x = problem.description, result.x
    bodies = problem.evaluator.values(x)[1]
    gradient, jacobian = problem.evaluator.derivatives(x)
    reduced = gradient - result.duals @ jacobian.reshape(-1, len(x))
    assert np.clip(x - reduced, data.lower, data.upper) == pytest.approx(x, abs=1e-5)
    pressed = np.clip(bodies - result.duals, data.row_lower, data.row_upper)
    assert pressed == pytest.approx(bodies, abs=1e-5)


@restoring_methods
def test_the_users_restoration_is_used(method):
    def onto_circle(model):
        x, y = model.x.values()
        factor = np.sqrt(2) / np.hypot(x.value, y.value)
        x.value, y.value = factor * x.value, factor * y.value

    result = solved(on_circle(), method, onto_circle)
    assert result.x == pytest.approx([-1, -1])
    assert result.restorations["user"] > 0 == result.restorations["built-in"]
    assert max(iteration.restored_violation for iteration in result.history) < 1e-8


@restoring_methods
def test_a_useless_restoration_gives_way_to_the_built_in_one(method):
    result = solved(on_circle(), method, lambda model: model.x[0].set_value(50))
    assert result.x == pytest.approx([-1, -1])
    assert result.restorations["built-in"] > 0 == result.restorations["user"]


def test_the_path_shows_the_trust_region_and_the_rejected_trials():
    history = solved(on_circle((1.4, 0.2)), "trust_region", radius_init=100).history
    paths = [iteration.path for iteration in history[:-1]]
    assert paths[0].rejected
    assert (np.abs(paths[0].rejected[0] - paths[0].restored) > paths[0].region).any()
    for path in paths:
        assert (np.abs(path.accepted - path.restored) <= path.region * (1 + 1e-12)).all()


@pytest.mark.parametrize("method", ["trust_region", "regularized"])
def test_corrections_lengthen_the_steps_along_a_steep_curved_row(method):
    def iterations(corrections):
        model = model_of([1, 0], lambda x, y: x + y, lambda x, y: [30 * (x**2 + y**2) == 30])
        result = solved(model, method, corrections=corrections)
        assert result.objective == pytest.approx(-np.sqrt(2))
        return result.iterations

    assert iterations(3) < iterations(0) / 2


def test_the_augmented_lagrangian_starts_from_known_multipliers():
    model, solver = on_circle(), pyo.SolverFactory("inexact_restoration")
    solver.options["method"] = "augmented_lagrangian"
    solver.solve(model)
    assert solver.result.iterations > 1
    solver.solve(model)
    assert solver.result.iterations == 1


@every_method
def test_a_large_sparse_model(method):
    """Each pair is drawn to (3, 4) and held in the unit disc, so it ends 4 away."""
    model = pyo.ConcreteModel()
    model.pairs = pyo.RangeSet(2000)
    model.u, model.v = u, v = pyo.Var(model.pairs, initialize=2), pyo.Var(model.pairs, initialize=0)
    model.cost = pyo.Objective(expr=sum((u[i] - 3) ** 2 + (v[i] - 4) ** 2 for i in model.pairs))
    model.disc = pyo.Constraint(model.pairs, rule=lambda _, i: u[i] ** 2 + v[i] ** 2 <= 1)
    result = solved(model, method)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(16 * 2000)
