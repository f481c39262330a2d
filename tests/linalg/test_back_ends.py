"""One conformance test for every back end, against NumPy's dense algebra."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sparse
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from pyomo_ir.linalg.assembly import Assembly
from pyomo_ir.linalg.banded import Banded
from pyomo_ir.linalg.block_triangular import BlockTriangular
from pyomo_ir.linalg.interface import Blocks, Verdict
from pyomo_ir.linalg.scipy_ldl import DenseLDL, SparseLU
from pyomo_ir.linalg.selection import BackEndCache, make_back_end
from pyomo_ir.linalg.system import KKTSystem
from pyomo_ir.problem.meter import Meter
from pyomo_ir.problem.pattern import Pattern


def feral_ldl(hessian, jacobian):
    pytest.importorskip("feral")
    return make_back_end("feral", hessian, jacobian)


def dense_ldl(hessian, jacobian):
    return DenseLDL(Assembly(hessian, jacobian))


def sparse_lu(hessian, jacobian):
    return SparseLU(Assembly(hessian, jacobian))


def block_triangular(hessian, jacobian):
    return BlockTriangular(hessian, jacobian, lambda: sparse_lu(hessian, jacobian))


def banded(hessian, jacobian):
    """Any order gives a band, if a wide one. The border is the first variable and the last row."""
    assembly = Assembly(hessian, jacobian)
    order = np.roll(np.arange(assembly.size), -1)
    return Banded(assembly, order, 2, lambda: SparseLU(assembly))


every_back_end = pytest.mark.parametrize(
    "make", [feral_ldl, dense_ldl, sparse_lu, block_triangular, banded]
)
seeded = settings(max_examples=25, derandomize=True, deadline=None)
seeds = st.integers(0, 2**31)


def split(matrix):
    entries = sparse.csr_array(matrix)
    entries.sort_indices()
    entries = entries.tocoo()
    return Pattern(matrix.shape, entries.row, entries.col), entries.data


def random_problem(seed, convex):
    random = np.random.default_rng(seed)
    n = int(random.integers(2, 25))
    m = int(random.integers(1, n + 1))
    jacobian = random.normal(size=(m, n)) * (random.random((m, n)) < 0.2)
    jacobian[np.arange(m), random.permutation(n)[:m]] = random.uniform(2, 3, m)
    hessian = random.normal(size=(n, n)) * (random.random((n, n)) < 0.2)
    hessian = hessian @ hessian.T + np.eye(n) if convex else hessian + hessian.T + np.eye(n)
    return random, hessian, jacobian


def set_up(make, hessian, jacobian):
    (lower, curvature), (pattern, slopes) = split(np.tril(hessian)), split(jacobian)
    system = KKTSystem(back_end := make(lower, pattern), lower, Meter())
    return back_end, system, Blocks(np.zeros(len(hessian)), slopes, curvature)


def lowest_curvature(hessian, jacobian):
    basis = scipy.linalg.null_space(jacobian)
    return np.linalg.eigvalsh(basis.T @ hessian @ basis).min(initial=np.inf)


@every_back_end
@seeded
@given(seed=seeds, dual_shift=st.sampled_from([0.0, 0.3]))
def test_solves_the_system(make, seed, dual_shift):
    random, hessian, jacobian = random_problem(seed, convex=True)
    back_end, _, blocks = set_up(make, hessian, jacobian)
    m, n = jacobian.shape
    diagonal, right = random.uniform(0, 5, n), random.normal(size=n + m)
    verdict = back_end.factor(Blocks(diagonal, blocks.jacobian, blocks.hessian, dual_shift))
    dense = np.block(
        [[hessian + np.diag(diagonal), jacobian.T], [jacobian, -dual_shift * np.eye(m)]]
    )
    assert verdict is Verdict.CONVEX
    found = np.concatenate(back_end.solve(right[:n], right[n:]))
    np.testing.assert_allclose(found, np.linalg.solve(dense, right), rtol=1e-6, atol=1e-8)


@every_back_end
@seeded
@given(seed=seeds)
def test_verdict_is_that_of_the_reduced_hessian(make, seed):
    _, hessian, jacobian = random_problem(seed, convex=False)
    lowest = lowest_curvature(hessian, jacobian)
    assume(abs(lowest) > 1e-4)
    back_end, _, blocks = set_up(make, hessian, jacobian)
    assert (back_end.factor(blocks) is Verdict.CONVEX) == (lowest > 0)


@every_back_end
@seeded
@given(seed=seeds)
def test_shift_convexifies_and_reveals_negative_curvature(make, seed):
    random, hessian, jacobian = random_problem(seed, convex=False)
    lowest = lowest_curvature(hessian, jacobian)
    assume(lowest < -0.1)
    _, system, blocks = set_up(make, hessian, jacobian)
    m, n = jacobian.shape
    for _ in range(2):  # the second time, the shift is within a factor of 8 of what is needed
        system.solve_convex(blocks, random.normal(size=n), np.zeros(m))
    direction, curvature = system.flattest_direction(m)
    assert system.shift > -lowest
    assert np.abs(jacobian @ direction).max() < 1e-6
    assert curvature == pytest.approx(direction @ hessian @ direction, abs=1e-4)


@every_back_end
def test_dependent_rows_are_solved_when_consistent(make):
    jacobian = np.array([[1.0, 2, 0], [1, 2, 0], [0, 1, 1]])
    _, system, blocks = set_up(make, np.eye(3), jacobian)
    bottom = jacobian @ [1.0, 2, 3]
    step, _ = system.solve_convex(blocks, np.zeros(3), bottom)
    np.testing.assert_allclose(step, np.linalg.pinv(jacobian) @ bottom, atol=1e-6)


@every_back_end
def test_low_rank_term(make):
    random, hessian, jacobian = random_problem(3, convex=True)
    _, system, blocks = set_up(make, hessian, jacobian)
    m, n = jacobian.shape
    columns, signs, right = (
        random.normal(size=(n, 2)) * [1, 0.1],
        np.array([1.0, -1]),
        random.normal(size=n + m),
    )
    blocks = Blocks(blocks.diagonal, blocks.jacobian, blocks.hessian, low_rank=(columns, signs))
    dense = np.block(
        [[hessian + columns * signs @ columns.T, jacobian.T], [jacobian, np.zeros((m, m))]]
    )
    found = np.concatenate(system.solve_convex(blocks, right[:n], right[n:]))
    np.testing.assert_allclose(found, np.linalg.solve(dense, right), atol=1e-8)


def recurrence(growth, steps, seed):
    """x[t+1] = growth x[t] + p, with x[0] and p free, in a random order of rows and variables."""
    states = sparse.diags_array([-growth, 1.0], offsets=[0, 1], shape=(steps, steps + 1))
    jacobian = sparse.hstack([states, -np.ones((steps, 1))]).tocsr()
    random = np.random.default_rng(seed)
    return jacobian[random.permutation(steps)][:, random.permutation(steps + 2)]


def check_least_norm_step(jacobian):
    (pattern, slopes), (m, n) = split(jacobian), jacobian.shape
    back_end = block_triangular(split(sparse.eye_array(n))[0], pattern)
    bottom = np.random.default_rng(0).normal(size=m)
    assert back_end.factor(Blocks(np.ones(n), slopes)) is Verdict.CONVEX
    step, multipliers = back_end.solve(np.zeros(n), bottom)
    np.testing.assert_allclose(jacobian @ step, bottom, atol=1e-7)
    np.testing.assert_allclose(step, -jacobian.T @ multipliers, atol=1e-7)
    return back_end


@pytest.mark.parametrize("growth", [0.9, 1.0, 1.1])
@pytest.mark.parametrize("seed", range(3))
def test_marching_finds_the_stable_direction_in_any_order(growth, seed):
    assert check_least_norm_step(recurrence(growth, 900, seed)).in_use


def test_a_march_that_overflows_falls_back():
    check_least_norm_step(recurrence(1e3, 2000, 0))


def test_marching_through_a_two_dimensional_grid():
    line = sparse.diags_array([-1.0, 2.1, -1.0], offsets=[-1, 0, 1], shape=(50, 50))
    assert check_least_norm_step(
        sparse.hstack([sparse.kronsum(line, line), np.ones((2500, 1))])
    ).in_use


def test_auto_marches_only_when_freedom_is_small():
    pattern, _ = split(recurrence(0.9, 3000, 0))
    wide, _ = split(sparse.hstack([sparse.eye_array(3000)] * 2))
    for jacobian, marches in ((pattern, True), (wide, False)):
        hessian, _ = split(sparse.eye_array(jacobian.shape[1]))
        assert isinstance(make_back_end("auto", hessian, jacobian), BlockTriangular) == marches


def test_symbolic_work_is_kept_only_for_equal_patterns():
    cache, hessian = BackEndCache(), split(np.eye(2))[0]
    first = cache.get("auto", hessian, split(np.array([[1.0, 1]]))[0])
    assert cache.get("auto", hessian, split(np.array([[2.0, 3]]))[0]) is first
    assert cache.get("auto", hessian, split(np.array([[0.0, 3]]))[0]) is not first
