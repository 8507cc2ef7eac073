"""The rightmost eigenvalues and their certificate, against dense linear algebra."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg

import phasegad as pg
from phasegad.steady.moving_frame import at_rest, at_steady_state
from phasegad.steady.spectrum.certificate import certified
from phasegad.steady.spectrum.eigenvalues import (
    DENSE_SIZE,
    Spectrum,
    carried,
    critical_pair,
    leading_directions,
    rightmost,
)
from tests.helpers import numerical_jacobian, sheared

SIZES = [12, DENSE_SIZE + 20]


def random_matrix(seed, size, unstable, rate=1.0):
    """A matrix that is not normal, with `unstable` real eigenvalues and a stable complex pair."""
    rng = np.random.default_rng(seed)
    real = np.append(rng.uniform(0.1, 1, unstable), -np.linspace(0.5, 6, size - unstable - 2))
    blocks = scipy.linalg.block_diag([[-0.3, 0.7], [-0.7, -0.3]], np.diag(real))
    basis = np.eye(size) + 0.2 * rng.normal(size=(size, size)) / np.sqrt(size)
    return rate * basis @ blocks @ np.linalg.inv(basis)


def linearized(system, state, frame=at_rest):
    start = system.begin(state)
    return frame(start.discretisation, start.x)


def linear(matrix):
    return linearized(pg.ODE(matrix.dot, matrix), np.zeros(len(matrix)))


def assert_is_the_right_end(spectrum, matrix, accuracy):
    dense = np.linalg.eigvals(matrix)
    dense = dense[np.lexsort((-dense.imag, -dense.real))]
    assert spectrum.converged and spectrum.index == np.sum(dense.real > 0)
    assert len(spectrum.values) >= spectrum.index + 2
    assert spectrum.values == pytest.approx(dense[: len(spectrum.values)], abs=accuracy)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("seed, unstable, rate", [(0, 0, 1), (1, 1, 1e-7), (2, 3, 1e6), (3, 8, 1)])
def test_the_rightmost_eigenvalues_in_any_unit_of_time(size, seed, unstable, rate):
    matrix = random_matrix(seed, size, unstable, rate)
    point = linear(matrix)
    assert_is_the_right_end(certified(point, rightmost(point)), matrix, 1e-5 * rate)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("accuracy", [1e-2, 1e-6])
def test_error_bars_cover_the_dense_eigenvalues(size, accuracy):
    matrix = random_matrix(4, size, 2)
    spectrum = rightmost(linear(matrix), accuracy=accuracy)
    distances = abs(spectrum.values[:, None] - np.linalg.eigvals(matrix)).min(axis=1)
    assert np.all(distances <= spectrum.errors)


@pytest.mark.parametrize("size", SIZES)
def test_the_vectors_span_an_invariant_subspace(size):
    point = linear(random_matrix(5, size, 2))
    basis = scipy.linalg.orth(rightmost(point).vectors.T).T
    images = point.jvps(basis)
    assert abs(images - images @ basis.T @ basis).max() < 1e-5


@pytest.mark.parametrize("seed", range(4))
def test_the_certificate_restores_an_unstable_eigenvalue_that_was_left_out(seed):
    matrix = random_matrix(seed, SIZES[1], 3)
    point = linear(matrix)
    whole = rightmost(point)
    kept = np.arange(len(whole.values)) != seed % 3
    short = replace(
        whole, values=whole.values[kept], errors=whole.errors[kept], vectors=whole.vectors[kept]
    )
    assert short.index == 2
    assert_is_the_right_end(certified(point, short), matrix, 1e-5)


def test_transient_growth_is_not_taken_for_an_instability():
    matrix = np.diag(-np.linspace(0.2, 9, SIZES[1]))
    matrix[0, 20] = matrix[1, 30] = 25
    assert np.linalg.eigvalsh(matrix + matrix.T).max() > 0
    point = linear(matrix)
    assert_is_the_right_end(certified(point, rightmost(point)), matrix, 1e-4)


def test_a_spectrum_from_another_state_is_not_carried_over():
    known, matrix = rightmost(linear(random_matrix(6, SIZES[1], 1))), random_matrix(7, SIZES[1], 2)
    assert_is_the_right_end(carried(linear(matrix), known), matrix, 1e-5)


def test_a_translation_is_left_out_and_listed_as_an_exact_zero():
    model = pg.AllenCahn(pg.Grid(96), 0.008)
    state = pg.find_saddle(model, "cos(2*pi*x)").state
    dense = np.sort(np.linalg.eigvals(numerical_jacobian(model.drift, state)).real)[::-1]
    spectrum = rightmost(linearized(model, state, at_steady_state))
    values, errors = spectrum.with_zeros()
    assert (spectrum.neutral, spectrum.index, spectrum.marginal) == (1, 1, 0)
    assert values == pytest.approx(dense[: len(values)], abs=1e-5)
    assert values[1] == errors[1] == 0


@pytest.mark.parametrize("adjoint", [False, True])
def test_the_leading_direction_is_an_eigenvector_of_the_jacobian_or_its_transpose(adjoint):
    point = linear(random_matrix(8, SIZES[0], 2))
    matrix = point.jvps(np.eye(SIZES[0])).T
    values, vectors = np.linalg.eig(matrix.T if adjoint else matrix)
    (direction,) = leading_directions(point, 1, adjoint)
    assert abs(direction @ vectors[:, values.real.argmax()]) == pytest.approx(1)


def test_an_eigenvalue_within_its_error_is_marginal_and_not_counted():
    values, space = np.array([0.5, 0.01, -0.02, -1], complex), linearized(sheared(), "zero").space
    spectrum = Spectrum(values, np.full(4, 1e-3), np.empty((4, 0)), space, 0, True)
    assert (spectrum.index, spectrum.marginal) == (2, 0)
    assert (spectrum.widened(0.015).index, spectrum.widened(0.015).marginal) == (1, 1)
    assert spectrum.widened(0.1).is_too_inexact(1) and not spectrum.widened(0.02).is_too_inexact(1)


def test_the_critical_pair_is_the_least_damped_for_its_frequency():
    assert critical_pair(np.array([1e-3, -0.1 + 0.2j, -0.1 - 0.2j, -0.2 + 5j, -0.2 - 5j])) == 3
