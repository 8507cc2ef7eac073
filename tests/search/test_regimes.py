"""Strong shear, thin interfaces, large boxes, and potentials with a domain."""

import numpy as np
import pytest

import phasegad as pg
from tests.helpers import dense_eigenvalues, moving_drift, rms, sheared, tilted
from tests.reference import LAMELLAR

MIXTURE = "phi*log(phi) + (1 - phi)*log(1 - phi) + 3*phi*(1 - phi)"
PFHUB = "phi^2*(1 - phi)^2 - sqrt(2)/30 * phi^3*(10 - 15*phi + 6*phi^2)"


@pytest.mark.parametrize(("kappa", "phase"), [(0.0015, 0.3), (0.002, 0.3), (0.002, 0.5)])
def test_a_pattern_whose_harmonics_a_coarse_grid_hides(kappa, phase):
    """Two periods on 16 points have nothing in their highest modes, however wrong they are."""
    model = pg.AllenCahn(pg.Grid(96), kappa, flow="none")
    saddle = pg.find_saddle(model, f"0.8*cos(4*pi*x + {phase})", 3)
    assert saddle.converged and saddle.eigenvalue_errors.max() < 1e-5
    assert saddle.eigenvalues[:3] == pytest.approx(dense_eigenvalues(saddle)[:3], abs=1e-6)


@pytest.mark.parametrize(
    ("kappa", "gamma", "h", "start", "energy"),
    [
        (0.004, 6.5, 0.15, "droplet", 0.198361),
        (0.0083, 5.4, 0.05, "stripe-y", 0.182259),
        (0.0074, 9.9, 0.05, "minus", None),
        (0.01, 100, 0, "stripe-y", 0.186596),
        (0.001, 0.035, 0, "stripe-x", 0.0596285),
        (0.001, 0.035, 0, "stripe-y", 0.0596285),
        (0.0018, 0.075, 0, "cross", None),
    ],
)
def test_strong_shear_and_thin_interfaces(kappa, gamma, h, start, energy):
    saddle = pg.find_saddle(tilted(128, kappa, gamma, h), start)
    assert (saddle.converged, saddle.index, saddle.marginal) == (True, 1, 0)
    assert rms(moving_drift(saddle, saddle.state)) < 1e-9
    assert energy is None or saddle.energy == pytest.approx(energy, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "start", "index"),
    [
        (sheared(3, n=28, flow="cellular"), "cross", 1),
        (sheared(10, n=28, flow="cellular"), "cross", 1),
        (sheared(4, n=28, flow=["sin(2*pi*y)^3", "0.5*cos(2*pi*x)"]), "cross", 1),
        (tilted(28, 0.006, 0.5, 0.2), "nucleus", 1),
        (sheared(1, n=24, kappa=0.004), "zero", None),
        (pg.CahnHilliard(pg.Grid(24, 32), 0.0016, mean=0.6, gamma=30), "stripe-y", 1),
    ],
    ids=range(6),
)
def test_a_dense_jacobian_confirms_the_index_in_a_strong_flow(model, start, index):
    saddle = pg.find_saddle(model, start) if index else pg.run_gad(model, start, 0)
    dense = dense_eigenvalues(saddle)
    assert saddle.converged or not index
    assert saddle.index == np.sum(dense.real > 1e-3 * dense[0].real)
    assert saddle.eigenvalues[0].real == pytest.approx(dense[0].real, rel=1e-4)


@pytest.mark.slow
def test_an_eigenvalue_below_rounding_is_called_marginal():
    saddle = pg.find_saddle(pg.AllenCahn(pg.Grid(32, 512), 1e-4, gamma=0.035), "stripe-y")
    assert (saddle.converged, saddle.index, saddle.marginal) == (False, 0, 1)
    assert "marginal" in saddle.status
    assert saddle.energy == pytest.approx(2 * np.sqrt(8e-4 / 9))  # two flat interfaces


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "length", "potential", "barrier"),
    [(384, 200, "(1 - phi^2)^2/4 - 0.05*phi", 27.571925), (256, 100, PFHUB, 3.637964)],
)
def test_barriers_of_nuclei_match_radial_shooting(n, length, potential, barrier):
    model = pg.AllenCahn(pg.Grid(n, n, length=length), 1.0, flow="none", potential=potential)
    saddle = pg.find_saddle(model, "nucleus")
    assert saddle.converged and saddle.barrier == pytest.approx(barrier, abs=1e-6)


@pytest.mark.parametrize("start", ["nucleus", "droplet"])
def test_a_nucleus_in_a_flory_huggins_mixture(start):
    model = pg.CahnHilliard(pg.Grid(64, 64, length=32), 1.0, 0.15, flow="none", potential=MIXTURE)
    saddle = pg.find_saddle(model, start)
    assert saddle.converged and saddle.state.mean() == pytest.approx(0.15)
    assert saddle.barrier == pytest.approx(saddle.energy - model.energy(np.full((64, 64), 0.15)))
    assert start == "droplet" or (saddle.barrier > 0 and saddle.state.max() > 0.3)


@pytest.mark.slow
def test_steps_stay_inside_the_domain_of_a_logarithm():
    potential = "0.1*((1 + phi)*log(1 + phi) + (1 - phi)*log(1 - phi)) - phi^2/2"
    model = pg.AllenCahn(pg.Grid(128, 128), 0.01, gamma=0.02, potential=potential)
    stripe = pg.find_saddle(model, "stripe-x")
    assert stripe.index + stripe.marginal == 1 and rms(model.drift(stripe.state)) < 1e-8
    assert 0.999 < stripe.state.max() < 1 and abs(stripe.state.mean()) < 0.01


@pytest.mark.parametrize(
    ("model", "start", "index", "barrier"),
    [
        (sheared(), "stripe-y", 1, LAMELLAR),
        (tilted(32), "minus", 0, 0),
        (tilted(32), "plus", 0, 0),
        (pg.CahnHilliard(pg.Grid(32), 0.01, mean=0.1), "stripe-x", 0, np.nan),  # spinodal
        (pg.ODE(lambda x: x), [1], 1, np.nan),
    ],
    ids=range(5),
)
def test_the_barrier_is_above_the_metastable_state(model, start, index, barrier):
    found = pg.find_saddle(model, start, index).barrier
    assert found == pytest.approx(barrier, abs=1e-8, nan_ok=True)


@pytest.mark.slow
@pytest.mark.parametrize("n", [(128,), (40, 40, 40)])
def test_a_nucleus_in_one_and_three_dimensions(n):
    options = {"flow": "none", "potential": "(1 - phi^2)^2/4 - 0.25*phi"}
    saddle = pg.find_saddle(pg.AllenCahn(pg.Grid(*n, length=24), 1.0, **options), "nucleus")
    assert saddle.converged and np.sum(saddle.eigenvalues == 0) == len(n)
    assert "start led to none" not in saddle.status


def test_a_nucleus_needs_two_wells():
    with pytest.raises(pg.InputError, match="two wells"):
        pg.find_saddle(pg.SwiftHohenberg(pg.Grid(32, length=20)), "nucleus")
