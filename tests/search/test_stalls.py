"""Searches that could stall: on a circling pattern, a continuous symmetry, or no saddle at all."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import phasegad as pg
from phasegad.search.effort import REPEATED_CLIMBS, REPEATED_STEPS, Repetition
from phasegad.search.places import can_circle, resting_places
from tests.helpers import TILTED, dense_eigenvalues, numerical_jacobian, rms, sheared

VORTICES = ["sin(2*pi*x/Lx)*cos(2*pi*y/Ly)", "-cos(2*pi*x/Lx)*sin(2*pi*y/Ly)"]
CORNERS = 2 ** (1 / 6) * np.exp(2j * np.pi * np.arange(6) / 6)
HEXAGON = np.append(0, CORNERS).view(float)


def stirred(kappa=0.0053, gamma=0.0034, h=0.15, flow="cellular", n=64, length=1.0):
    options = {"flow": flow, "gamma": gamma, "potential": TILTED, "parameters": {"h": h}}
    return pg.AllenCahn(pg.Grid(n, n, length=length), kappa, **options)


def lennard_jones(x):
    atoms = x.reshape(-1, 2)
    gaps = atoms[:, None] - atoms
    squares = np.sum(gaps**2, axis=-1, keepdims=True) + np.eye(len(atoms))[..., None]
    return np.sum((48 / squares**7 - 24 / squares**4) * gaps, axis=1).ravel()


def assert_is_in_the_vortex(saddle):
    assert (saddle.converged, saddle.index, saddle.marginal) == (True, 1, 0)
    assert saddle.energy == pytest.approx(0.18715886, abs=1e-8)
    assert saddle.eigenvalues[0] == pytest.approx(0.12077, abs=1e-5)
    assert saddle.eigenvalues[1].real == pytest.approx(-1.6e-5, abs=1e-6)
    assert abs(saddle.eigenvalues[1].imag) == pytest.approx(0.01547, abs=1e-5)


@pytest.mark.parametrize("start", ["nucleus", "droplet", "stripe-y"])
def test_a_nucleus_in_a_weak_cellular_flow_sits_in_a_vortex(start):
    assert_is_in_the_vortex(pg.find_saddle(stirred(), start))


def test_edge_tracking_finds_the_nucleus_in_a_vortex():
    assert_is_in_the_vortex(pg.track_edge(stirred(), "minus", "plus", max_rounds=5))


def test_the_nucleus_between_the_vortices_has_index_two():
    saddle = pg.find_saddle(stirred(), "nucleus", index=2)
    assert saddle.converged and not saddle.eigenvalues[:3].imag.any()
    assert np.unravel_index(saddle.state.argmax(), saddle.state.shape) in [(0, 0), (32, 32)]


@pytest.mark.parametrize("seed", range(4))
def test_a_droplet_that_a_weak_flow_carries_round_is_brought_to_rest(seed):
    rng = np.random.default_rng(seed)
    model = stirred(rng.uniform(0.003, 0.006), 10 ** rng.uniform(-4, -2), rng.uniform(0.18, 0.25))
    x, y = rng.uniform(0.3, 0.7, 2)
    saddle = pg.find_saddle(model, f"tanh((0.17 - sqrt((x - {x})^2 + (y - {y})^2))/0.09)")
    assert saddle.converged and rms(model.drift(saddle.state)) < 1e-9
    row, column = np.unravel_index(saddle.state.argmax(), saddle.state.shape)
    assert (row, column) in [(0, 32), (32, 0)]


@pytest.mark.slow
def test_a_dense_jacobian_confirms_a_nucleus_in_other_vortices_and_units():
    saddle = pg.find_saddle(stirred(1.6, 0.2, 0.2, VORTICES, n=36, length=20), "droplet")
    dense = dense_eigenvalues(saddle)
    assert saddle.converged and np.sum(dense.real > 0) == 1
    assert abs(saddle.eigenvalues[:3]) == pytest.approx(abs(dense[:3]), rel=1e-5)


def test_a_round_pattern_rests_at_the_stagnation_points_and_the_centres_come_first():
    discretisation, x, _ = stirred(n=32).begin("exp(2*cos(2*pi*(x - 0.1)) + 2*cos(2*pi*y) - 4)")
    places = np.add(resting_places(discretisation, x), [0.1, 0])
    assert 2 * places == pytest.approx(np.round(2 * places), abs=1e-3)
    halves = [tuple(each) for each in np.round(2 * places) % 2]
    assert set(halves[:2]) == {(0, 1), (1, 0)} and set(halves[2:]) == {(0, 0), (1, 1)}


@pytest.mark.parametrize(
    ("flow", "start", "expected"),
    [("cellular", "droplet", True), ("cellular", "stripe-x", False), ("shear", "droplet", False)],
)
def test_only_a_pattern_that_is_held_along_two_axes_can_circle(flow, start, expected):
    discretisation, x, _ = stirred(flow=flow, n=32).begin(start)
    assert can_circle(discretisation, x) == expected


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_the_free_rotation_of_a_cluster_does_not_end_a_search_at_its_minimum(seed):
    start = HEXAGON + 0.08 * np.random.default_rng(seed).normal(size=14)
    saddle = pg.find_saddle(pg.ODE(lennard_jones), start)
    assert (saddle.converged, saddle.index, saddle.marginal) == (True, 1, 3)
    assert abs(lennard_jones(saddle.state)).max() < 1e-8
    values = np.linalg.eigvalsh(numerical_jacobian(lennard_jones, saddle.state))
    assert np.sum(values > 1e-4) == 1 and np.sum(abs(values) < 1e-4) == 3
    distances = pdist(saddle.state.reshape(-1, 2))
    assert np.sum(4 / distances**12 - 4 / distances**6) > -11.1  # the hexagon has -12.53


def test_a_ring_of_minima_without_a_saddle_ends_honestly():
    saddle = pg.find_saddle(pg.ODE(lambda x: x * (1 - x @ x)), [0.9, 0.3], max_steps=600)
    assert not saddle.converged and saddle.index != 1


@pytest.mark.parametrize(("gamma", "start"), [(0.065, "stripe-x"), (0.07, "cross")])
def test_a_search_that_keeps_meeting_one_state_gives_up(gamma, start):
    reports = []
    saddle = pg.find_saddle(sheared(gamma, flow="cellular"), start, progress=reports.append)
    assert (saddle.ending, saddle.index) == ("wrong-index", 3)
    assert "keeps coming back" in saddle.status
    assert max(each[1] for each in reports) < saddle.settings["max_steps"] / 10


def test_a_new_state_gives_a_search_new_hope():
    repetition = Repetition()
    for _ in range(REPEATED_CLIMBS):
        assert not repetition.is_hopeless
        repetition.add_climb(REPEATED_STEPS, states=1)
    assert repetition.is_hopeless
    repetition.add_climb(REPEATED_STEPS, states=2)
    assert not repetition.is_hopeless
