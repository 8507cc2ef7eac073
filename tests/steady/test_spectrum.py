import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse.linalg import LinearOperator

import phasegad as pg
from phasegad.steady.low_modes import LowModes
from phasegad.steady.moving_frame import at_rest
from phasegad.steady.spectrum.certificate import certified
from phasegad.steady.spectrum.eigenvalues import rightmost
from tests.helpers import numerical_jacobian, sheared


def spectrum_at(system, state):
    full, x, _ = system.begin(state)
    linearization = at_rest(full, x)
    return certified(linearization, rightmost(linearization))


@pytest.mark.parametrize("kind", ["dense", "sparse", "no transpose"])
def test_a_pair_far_up_the_imaginary_axis_is_counted(kind):
    matrix = scipy.linalg.block_diag([[0.02, 60], [-60, 0.02]], np.diag(0.5 - 0.3 * np.arange(198)))
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(200, 200)))[0]
    matrix = rotation @ matrix @ rotation.T
    forms = {"dense": matrix, "sparse": scipy.sparse.csr_array(matrix)}
    jacobian = forms.get(kind, LinearOperator(matrix.shape, matrix.dot))
    spectrum = spectrum_at(pg.ODE(matrix.dot, jacobian), np.zeros(200))
    assert spectrum.index == 4
    assert spectrum.values[:4] == pytest.approx([0.5, 0.2, 0.02 + 60j, 0.02 - 60j], abs=1e-4)


@pytest.mark.parametrize("kappa", [0.02, 0.01, 0.004, 0.0015])
def test_repeated_eigenvalues_are_all_counted(kappa):
    m = np.arange(-8, 9)
    exact = np.sort(1 - 4 * np.pi**2 * kappa * (m**2 + m[:, None] ** 2), axis=None)[::-1]
    spectrum = spectrum_at(sheared(0, kappa=kappa), "zero")
    assert spectrum.index == np.sum(exact > 0)
    assert spectrum.values == pytest.approx(exact[: len(spectrum.values)], abs=1e-6)


@pytest.mark.slow
@settings(max_examples=25)
@given(
    st.sampled_from(["shear", "cellular", ["1 + sin(2*pi*y)", "0.5 + sin(2*pi*x)^2"]]),
    st.sampled_from([0.02, 0.1, 0.5, 2.0]),
    st.integers(0, 1000),
)
def test_the_index_of_any_field_agrees_with_a_dense_jacobian(flow, gamma, seed):
    model = sheared(gamma, n=14, flow=flow)
    space = model.discretise().space
    phi = 0.6 * space.decode(space.noise(np.random.default_rng(seed)))
    dense = np.sort(np.linalg.eigvals(numerical_jacobian(model.drift, phi)).real)[::-1]
    spectrum = spectrum_at(model, phi)
    assert spectrum.converged and spectrum.index == np.sum(dense > 0)
    assert spectrum.values.real[: spectrum.index] == pytest.approx(dense[dense > 0], abs=1e-5)


@pytest.mark.parametrize(
    "n, length, reaction, diffusion",
    [
        (512, 200, [[0.59, -1.55], [1.01, -1.11]], [[1, 0], [0, 14.412]]),
        (256, 60, [[-1, 0], [1, -1]], [[1, -4.2], [0, 1]]),
    ],
    ids=["crowded Turing band", "chemotaxis"],
)
def test_waves_that_grow_only_by_coupling_are_all_counted(n, length, reaction, diffusion):
    equations = {
        name: f"{a}*u + {b}*v + {c}*lap(u) + {d}*lap(v) - {name}^3"
        for name, (a, b), (c, d) in zip("uv", reaction, diffusion, strict=True)
    }
    k = 2 * np.pi * np.fft.fftfreq(n, length / n)
    exact = np.linalg.eigvals(reaction - np.multiply.outer(k**2, diffusion)).real
    state = pg.run_gad(pg.PDE(pg.Grid(n, length=length), equations), "zero", index=0)
    assert state.index == np.sum(exact > 0) > 0


def test_a_defective_eigenvalue_keeps_its_sign():
    matrix = np.array([[1.0, 1, 0], [0, 1, 0], [0, 0, -1]])
    saddle = pg.find_saddle(pg.ODE(matrix.dot), [1, 1, 1], index=2)
    assert (saddle.converged, saddle.marginal) == (True, 0)


@pytest.mark.parametrize("block", [[[0.02, 900], [-900, 0.02]], [[800, 0], [0, 700]]])
def test_a_large_sparse_system_hides_no_distant_eigenvalue(block):
    n = 2000
    diffusion = scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n))
    stiff = 0.1 * n**2 * diffusion + 2 * scipy.sparse.eye_array(n)  # one eigenvalue near 1
    matrix = scipy.sparse.block_diag([stiff, block], format="csr")
    spectrum = spectrum_at(pg.ODE(matrix.dot, matrix), np.zeros(n + 2))
    assert (spectrum.converged, spectrum.index) == (True, 3)


@pytest.mark.parametrize("length", [13, 17, 20, 24])
def test_every_copy_of_a_conserved_crystals_short_waves_is_counted(length):
    """Along the uniform state, up to eight waves start to grow together, at r = (1 − k²)²."""
    k = 2 * np.pi * np.fft.fftfreq(32, length / 32)
    onsets = np.sort((1 - k**2 - k[:, None] ** 2).ravel()[1:] ** 2)
    stop, equation = 1.03 * onsets[16], "lap((1 - r)*u + 2*lap(u) + lap(lap(u)) + u^3)"
    grid = pg.Grid(32, 32, length=length)
    model = pg.PDE(grid, {"u": equation}, mean=0.0, parameters={"r": -0.3 * stop})
    branch = pg.follow_branch(pg.find_saddle(model, "0", 0), "r", stop)
    assert branch.complete
    assert branch.indices.tolist() == [np.sum(onsets < each.system.r - 1e-7) for each in branch]


def test_a_list_that_holds_every_eigenvalue_leaves_nothing_to_bound():
    spectrum = spectrum_at(pg.ODE(lambda x: x - x**3 - 3 * x.mean()), np.zeros(80))
    assert spectrum.converged and spectrum.index == 79


@pytest.mark.parametrize("wrap", [lambda _: None, np.array, scipy.sparse.csr_array])
def test_a_branchs_preconditioner_leaves_the_residual_as_it_is(wrap):
    """Conjugate gradients go on with it, and would take a shrunken one for proof."""
    matrix = np.diag(-np.linspace(1, 3, 100))
    full, x, _ = pg.ODE(matrix.dot, wrap(matrix)).begin(np.zeros(100))
    linearization, residual = at_rest(full, x), np.ones((1, 100))
    linearization.low_modes = LowModes.of(linearization, matrix.diagonal()[:6])
    linearization.precondition_symmetric(residual, np.zeros(1))
    assert np.all(residual == 1)
