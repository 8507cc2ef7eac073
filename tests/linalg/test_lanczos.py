import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phasegad.linalg.lanczos import lanczos

SIZE = 40


def tridiagonal(diagonal, off_diagonal):
    return np.diag(diagonal) + np.diag(off_diagonal, 1) + np.diag(off_diagonal, -1)


@pytest.mark.parametrize("steps", [1, 2, 8])
def test_the_tridiagonal_matrix_is_the_operator_in_an_orthonormal_basis(steps):
    rng = np.random.default_rng(steps)
    half, start = rng.normal(size=(SIZE, SIZE)), rng.normal(size=SIZE)
    *diagonals, basis = lanczos((half + half.T).dot, start, steps)
    assert basis[0] == pytest.approx(start / np.linalg.norm(start))
    assert basis @ basis.T == pytest.approx(np.eye(steps), abs=1e-12)
    assert tridiagonal(*diagonals) == pytest.approx(basis @ (half + half.T) @ basis.T, abs=1e-11)


def test_the_recurrence_of_the_legendre_polynomials():
    points, weights = np.polynomial.legendre.leggauss(SIZE)
    diagonal, off_diagonal, _ = lanczos(lambda v: points * v, np.sqrt(weights), 10)
    degrees = np.arange(1, 10)
    assert diagonal == pytest.approx(0, abs=1e-13)
    assert off_diagonal == pytest.approx(degrees / np.sqrt(4 * degrees**2 - 1), rel=1e-12)


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_repeated_eigenvalues_end_the_iteration_with_each_found_once(unit):
    spectrum = unit * np.repeat([-2.0, 1.0, 5.0], 7)
    *diagonals, _ = lanczos(lambda v: spectrum * v, np.random.default_rng(0).normal(size=21), 15)
    assert np.linalg.eigvalsh(tridiagonal(*diagonals)) / unit == pytest.approx([-2, 1, 5])


def test_an_operator_outside_its_domain_shows_as_nan():
    diagonal, off_diagonal, _ = lanczos(lambda v: v * np.nan, np.ones(5), 4)
    assert np.isnan(diagonal).tolist() == [True] and not off_diagonal.size


@given(st.integers(0, 10_000))
def test_lanczos_finds_an_outlying_eigenvalue_and_none_beyond_the_spectrum(seed):
    rng = np.random.default_rng(seed)
    spectrum = np.append(rng.uniform(-1, 1, SIZE), 50.0)
    diagonal, beside, _ = lanczos(lambda v: spectrum * v, rng.normal(size=SIZE + 1), 30)
    found = np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside, -1))
    assert found[-1] == pytest.approx(50, rel=1e-12) and found[0] >= spectrum.min() - 1e-12
