import numpy as np
import pytest
from scipy.linalg import block_diag

from phasegad.linalg.davidson import davidson, real_eigensystem, times_values
from phasegad.linalg.dense import dense_eigenpairs

SIZE = 40
seeds = pytest.mark.parametrize("seed", range(4))


def with_spectrum(blocks, seed, skew=0.5):
    """A matrix with these blocks and further eigenvalues in [−6, −3], in a skew basis."""
    rng, leading = np.random.default_rng(seed), block_diag(*blocks)
    rotation = np.linalg.qr(rng.normal(size=(SIZE, SIZE)))[0]
    basis = rotation + skew * rng.normal(size=(SIZE, SIZE)) / np.sqrt(SIZE)
    diagonal = block_diag(leading, np.diag(rng.uniform(-6, -3, SIZE - len(leading))))
    return basis @ diagonal @ np.linalg.inv(basis)


def spiral(value):
    return [[value.real, value.imag], [-value.imag, value.real]]


def solve(matrix, count, tolerance=1e-10, excluded=None, precondition=None, **options):
    return davidson(
        lambda rows: rows @ matrix.T,
        precondition or (lambda rows, values: rows),
        np.empty((0, len(matrix))) if excluded is None else excluded,
        np.random.default_rng(99).normal(size=(count + 1, len(matrix))),
        lambda values: count,
        lambda values: tolerance,
        **options,
    )


@seeds
def test_the_rightmost_eigenpairs_of_a_non_normal_matrix(seed):
    matrix = with_spectrum([2, 0.5, -1], seed)
    values, vectors, errors, converged = solve(matrix, 3)
    assert converged and np.all(abs(values - [2, 0.5, -1]) <= errors) and errors.max() < 1e-8
    assert vectors @ matrix.T == pytest.approx(values[:, None] * vectors, abs=1e-10)
    assert np.linalg.norm(vectors, axis=1) == pytest.approx(1)


@seeds
def test_a_complex_pair_comes_whole_as_two_real_rows(seed):
    matrix = with_spectrum([2, spiral(1 + 3j)], seed)
    values, vectors, _, converged = solve(matrix, 2)
    assert converged and values == pytest.approx([2, 1 + 3j, 1 - 3j], abs=1e-9)
    vector = vectors[1] + 1j * vectors[2]
    assert matrix @ vector == pytest.approx((1 + 3j) * vector, abs=1e-9)
    assert np.linalg.norm(vector) == pytest.approx(1)


@seeds
@pytest.mark.parametrize("skew", [0, 0.5])
def test_a_repeated_eigenvalue_is_found_as_often_as_it_occurs(seed, skew):
    values, vectors, _, converged = solve(with_spectrum([1, 1, 1, -1], seed, skew), 4)
    assert converged and values[:4] == pytest.approx([1, 1, 1, -1], abs=1e-8)
    assert np.linalg.matrix_rank(vectors[:3], tol=1e-3) == 3


@seeds
@pytest.mark.parametrize("tolerance", [1e-4, 1e-9])
def test_the_errors_cover_a_defective_eigenvalue(seed, tolerance):
    values, _, errors, converged = solve(with_spectrum([[[1, 1], [0, 1]]], seed), 2, tolerance)
    assert converged and np.all(abs(values - 1) <= errors)
    assert errors.max() < 2 * np.sqrt(tolerance)


@seeds
def test_the_largest_eigenvalues_by_modulus(seed):
    found = solve(with_spectrum([1, -20, spiral(-9 + 9j)], seed), 3, by_modulus=True)
    assert found.values == pytest.approx([-20, -9 + 9j, -9 - 9j], abs=1e-8)


@seeds
def test_excluding_an_eigenvector_leaves_the_other_eigenvalues(seed):
    matrix = with_spectrum([2, 0.5, -1], seed)
    null = np.linalg.svd(matrix - 2 * np.eye(SIZE))[2][-1:]
    projected = matrix - null.T @ null @ matrix
    found = solve(projected, 2, excluded=null)
    assert found.converged and found.values == pytest.approx([0.5, -1], abs=1e-9)
    assert found.vectors @ null[0] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("size", [50, 400])
def test_a_preconditioner_makes_the_iterations_independent_of_the_stiffness(size):
    # Mathieu's operator ∂² − 2 cos 2x on the modes sin 2mx, whose eigenvalues are −b₂, −b₄, ...
    stiffness = (2.0 * np.arange(1, size + 1)) ** 2
    matrix = -np.diag(stiffness) - np.eye(size, k=1) - np.eye(size, k=-1)
    found = solve(
        matrix, 2, 1e-8, precondition=lambda rows, _: rows / stiffness, most_iterations=20
    )
    assert found.converged and found.values == pytest.approx([-3.91702477, -16.03297008], abs=1e-8)


def test_running_out_of_iterations_is_reported():
    found = solve(with_spectrum([2], 0), 1, most_iterations=2)
    assert not found.converged and found.errors[0] > 1e-3


def test_a_start_that_spans_the_whole_space_needs_no_iteration():
    found = solve(np.array([[0.0, 1], [-2, -3]]), 2, most_iterations=0)
    assert found.converged and found.values == pytest.approx([-1, -2])


@seeds
def test_real_rows_stand_for_complex_eigenvectors(seed):
    matrix = np.random.default_rng(seed).normal(size=(9, 9))
    values, rows = real_eigensystem(matrix)
    assert np.all(np.diff(values.real) <= 0) and values.imag.any()
    assert times_values(values, rows) == pytest.approx(rows @ matrix.T, abs=1e-12)
    assert np.linalg.matrix_rank(rows) == 9


def test_a_fast_equation_does_not_blur_a_slow_dense_eigenvalue():
    # The trace is −(1e9 + 1) and the determinant −1e9, so the slow root is 1 − 2e-9.
    found = dense_eigenpairs(np.array([[-1, 2], [1e9, -1e9]]), 1e-10, np.zeros(2))
    assert abs(found.values[0] - (1 - 2e-9)) <= found.errors[0]
    assert found.errors[0] < 1e-3 * (1e-10 * 1e9)  # far under the bound from the matrix's norm
