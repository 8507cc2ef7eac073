import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phasegad.linalg.gmres import gmres


@given(st.integers(1, 60), st.integers(0, 1000))
def test_gmres_solves_a_random_system(n, seed):
    rng = np.random.default_rng(seed)
    matrix, rhs, scales = rng.normal(size=(n, n)), rng.normal(size=n), rng.uniform(1, 2, n)
    x = gmres(matrix.dot, lambda r: scales * r, rhs, 1e-12)
    assert x == pytest.approx(np.linalg.solve(matrix, rhs), rel=1e-6, abs=1e-8)


def advection_diffusion(n):
    """Upwind differences with some decay: a matrix that is far from normal."""
    return 2.5 * np.eye(n) - 1.8 * np.eye(n, k=-1) - 0.2 * np.eye(n, k=1)


def counting(matrix, calls):
    return lambda v: calls.append(1) or matrix @ v


@pytest.mark.parametrize("unit", [1e-100, 1.0, 1e100])
@pytest.mark.parametrize("reduction", [1e-2, 1e-10])
def test_the_true_residual_meets_the_reduction_and_goes_little_further(reduction, unit):
    rng = np.random.default_rng(0)
    matrix, rhs, scales = advection_diffusion(150), rng.normal(size=150), rng.uniform(1, 2, 150)
    x = gmres(matrix.dot, lambda r: scales * r, unit * rhs, reduction) / unit
    assert reduction / 10 < np.linalg.norm(matrix @ x - rhs) / np.linalg.norm(rhs) <= reduction


def test_a_cut_short_solve_is_the_least_squares_solution_in_its_krylov_space():
    matrix, rhs, calls = advection_diffusion(30), np.random.default_rng(0).normal(size=30), []
    krylov = np.transpose([np.linalg.matrix_power(matrix, k) @ rhs for k in range(4)])
    expected = krylov @ np.linalg.lstsq(matrix @ krylov, rhs)[0]
    assert gmres(counting(matrix, calls), np.copy, rhs, 1e-12, most=4) == pytest.approx(expected)
    assert len(calls) <= 5


def test_it_takes_one_product_for_each_distinct_eigenvalue():
    rng, calls = np.random.default_rng(0), []
    basis = np.eye(30) + 0.1 * rng.normal(size=(30, 30))
    repeated = np.kron(np.eye(10), [[1, 2, 0], [-2, 1, 0], [0, 0, -3]])  # 1 ± 2i and −3
    matrix, rhs = basis @ repeated @ np.linalg.inv(basis), rng.normal(size=30)
    x = gmres(counting(matrix, calls), np.copy, rhs, 1e-10)
    assert x == pytest.approx(np.linalg.solve(matrix, rhs)) and len(calls) == 3


def test_an_exact_preconditioner_leaves_one_product():
    matrix, calls = advection_diffusion(30), []
    x = gmres(counting(matrix, calls), np.linalg.inv(matrix).dot, np.ones(30), 1e-10)
    assert matrix @ x == pytest.approx(1) and len(calls) == 1


def test_a_basis_that_outgrows_its_memory_is_restarted(monkeypatch):
    monkeypatch.setattr("phasegad.linalg.gmres.BASIS_BYTES", 0)  # which leaves 30 vectors
    matrix, rhs, calls = advection_diffusion(150), np.random.default_rng(0).normal(size=150), []
    x = gmres(counting(matrix, calls), lambda r: r / 2, rhs, 1e-11)
    assert x == pytest.approx(np.linalg.solve(matrix, rhs), abs=1e-9) and len(calls) > 60


def test_a_zero_right_side_gives_zero():
    assert not gmres(advection_diffusion(5).dot, np.copy, np.zeros(5), 1e-10).any()


@pytest.mark.parametrize("factor", [0, np.nan])
def test_an_operator_that_allows_no_step_gives_nan(factor):
    assert np.isnan(gmres(lambda v: factor * v, np.copy, np.ones(5), 1e-10)).all()
