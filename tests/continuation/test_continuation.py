import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import phasegad as pg
from tests.helpers import (
    OFF_CENTRE_DROPLET,
    assert_finds,
    dense_eigenvalues,
    follow,
    lorenz,
    moving_drift,
    rms,
    sheared,
    tilted,
)
from tests.reference import BIFURCATIONS, LAMELLAR


@pytest.mark.slow
@pytest.mark.parametrize("derivatives", BIFURCATIONS)
@pytest.mark.parametrize(
    ("flow", "family", "start", "index"),
    [
        ("shear", "twisted", "stripe-x", 1),
        ("cellular", "twisted", "stripe-x", 1),
        ("cellular", "cross", "cross", 2),
    ],
)
def test_the_reference_bifurcations(derivatives, flow, family, start, index):
    saddle = pg.find_saddle(sheared(0.005, 128, flow, derivatives), start, index)
    branch = pg.follow_branch(saddle, "gamma", stop=0.08)
    expected = {k[2]: v for k, v in BIFURCATIONS[derivatives].items() if k[:2] == (flow, family)}
    found = {each.kind: each.value for each in branch.bifurcations[: len(expected)]}
    assert branch.complete
    assert found == pytest.approx(expected, abs=1e-8)
    assert max(rms(point.system.drift(point.state)) for point in branch) < 1e-10


def test_the_lamellar_branch_has_no_bifurcation():
    branch = pg.follow_branch(pg.find_saddle(sheared(0.005), "stripe-y"), "gamma", 0.08)
    assert not branch.bifurcations and branch.values[-1] == 0.08
    assert branch.energies == pytest.approx(LAMELLAR, abs=1e-8)


def test_switching_at_the_crosss_branch_point_gives_the_twisted_family():
    cross = pg.find_saddle(sheared(0.065, flow="cellular"), "cross", index=3)
    branch = pg.follow_branch(cross, "gamma", 0.05, switch=True)
    assert_finds(branch, [("branch", 0.05995967), ("hopf", 0.05937788)])
    assert branch.branch_numbers[-1] == 1
    assert branch[-1].energy == pytest.approx(0.202063648, abs=1e-8)


@pytest.mark.slow
def test_the_branch_that_leaves_the_shears_point_is_another_family():
    branch = pg.follow_branch(pg.find_saddle(sheared(0.05), "stripe-x"), "gamma", 0.06, switch=True)
    side = [point for point, n in zip(branch, branch.branch_numbers, strict=True) if n == 1]
    assert side[0].system.gamma == pytest.approx(0.05288827, abs=1e-8)
    assert (side[-1].system.gamma, side[-1].index) == (0.05, 2)
    assert rms(moving_drift(side[-1], side[-1].state)) < 1e-10


def test_a_travelling_state_is_followed_in_a_named_parameter():
    branch = pg.follow_branch(pg.find_saddle(tilted(n=64), OFF_CENTRE_DROPLET), "h", 0.2)
    direct = pg.find_saddle(tilted(n=64, h=0.2), OFF_CENTRE_DROPLET)
    assert branch.complete and not branch.bifurcations
    assert branch[-1].velocity == pytest.approx(direct.velocity, abs=1e-8)
    assert max(rms(moving_drift(point, point.state)) for point in branch) < 1e-10


def test_a_stripe_merges_with_the_uniform_state_where_its_mode_turns_stable():
    stripe = pg.find_saddle(pg.AllenCahn(pg.Grid(48), 0.02), "stripe-x")
    assert_finds(pg.follow_branch(stripe, "kappa", 0.04), [("branch", 1 / (4 * np.pi**2))])


def test_a_conserved_mean_can_be_continued():
    nucleus = pg.find_saddle(pg.CahnHilliard(pg.Grid(96), 0.0016, mean=0.6), "droplet")
    branch = pg.follow_branch(nucleus, "mean", 0.9)
    assert [each.kind for each in branch.bifurcations] == ["fold"]
    assert [point.state.mean() for point in branch] == pytest.approx(branch.values, abs=1e-12)


@pytest.mark.slow
@settings(max_examples=4)
@given(st.floats(-0.8, 0.8))
def test_normal_forms(c):
    def hopf(x, p):
        return np.array([[p - c, -2], [2, p - c]]) @ x - x * (x @ x)

    def pitchfork(x, p):
        return (p - c) * x - x**3

    assert_finds(follow(lambda x, p: p - c - x * x, [-1], 1, 1, -1), [("fold", c)])
    assert_finds(follow(pitchfork, [0], 0, -1, 1), [("branch", c)])
    assert_finds(follow(pitchfork, [1], 0, 1, -1), [("branch", c)])
    assert_finds(follow(lambda x, p: (p - c) * x - x * x, [c - 1], 1, -1, 1), [("branch", c)])
    assert_finds(follow(hopf, [0, 0], 0, -1, 1), [("hopf", c)])


@pytest.mark.slow
def test_lorenz():
    branch = follow(lambda x, p: lorenz(x, p), [0, 0, 0], 0, 0.5, 30, switch=True)
    assert_finds(branch, [("branch", 1), ("hopf", 470 / 19), ("hopf", 470 / 19)])
    assert abs(branch[-1].state) == pytest.approx([np.sqrt(8 / 3 * 29)] * 2 + [29])


def test_neighbours_whose_crossings_cancel_are_told_apart():
    branch = follow(lambda x, p: [(p - 0.5) * x[0], (0.5006 - p) * x[1]], [0, 0], 1, 0, 1)
    assert_finds(branch, [("branch", 0.5), ("branch", 0.5006)])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("b", "first", "options", "complete", "words"),
    [
        (lambda x, p: 1 - p * x, 1, {}, True, "infinity"),
        (lambda x, p: np.sqrt(p) - x, 1, {}, False, "no step"),
        (lambda x, p: p - x, 1, {"max_points": 5}, False, "max_points"),
        (lambda x, p: x * (1 - x * x - p * p), 2, {"switch": True}, True, "closed"),
    ],
)
def test_a_branch_says_how_it_ended(b, first, options, complete, words):
    branch = follow(b, [0.5], 0, first, -2, **options)
    assert branch.complete == complete
    assert words in branch.status


@pytest.mark.parametrize(
    ("parameter", "stop", "cause"),
    [("h", 1, "Unknown parameter"), ("gamma", 0.035, "differ"), ("kappa", 0, "positive")],
)
def test_bad_intervals_are_refused(parameter, stop, cause):
    with pytest.raises(pg.InputError, match=cause):
        pg.follow_branch(pg.find_saddle(sheared(), "stripe-x"), parameter, stop)


@pytest.mark.slow
def test_the_listed_eigenvalues_stay_the_rightmost_along_a_branch():
    branch = pg.follow_branch(pg.find_saddle(sheared(0.03, n=16), "stripe-x"), "gamma", 0.08)
    for point in branch[::3]:
        dense = dense_eigenvalues(point)[: len(point.eigenvalues)]
        assert point.eigenvalues.real == pytest.approx(dense.real, abs=5e-3)


def toggle(x, p, unit):
    return p * unit / (1 + (x[::-1] / unit) ** 2) - x


@pytest.mark.slow
@pytest.mark.parametrize(
    ("b", "start", "interval", "expected"),
    [
        (lambda x, p: toggle(x, p, 1e-8), [2e-8, 5e-9], (3, 1), [("branch", 2)]),
        (
            lambda x, p: [p + x[0] - x[0] ** 3, 1e6 - x[1]],
            [-2.8, 1e6],
            (-50, 57.5),
            [("fold", 2 / 27**0.5), ("fold", -2 / 27**0.5)],
        ),
        (lambda x, p: [x[1], p * x[0] - x[0] ** 3], [0, 0], (-1, 1), [("branch", 0)]),
        (lambda x, p: [x[1], p - np.sin(x[0])], [0, 0], (0, 2), [("fold", 1)]),
        (
            lambda x, p: [p * x[0] - x[1], x[0] + p * x[1], 1e6 * (x[0] - x[2])],
            [0, 0, 0],
            (-1, 1.1),
            [("hopf", 0)],
        ),
    ],
    ids=["molar units", "one large component", "undamped pitchfork", "undamped fold", "stiff"],
)
def test_scales_and_missing_damping_hide_no_bifurcation(b, start, interval, expected):
    branch = follow(b, start, 0, *interval)
    assert branch.complete
    assert_finds(branch, expected, accuracy=1e-7)


def test_a_multiple_zero_is_a_branch_point():
    uniform = pg.find_saddle(pg.SwiftHohenberg(pg.Grid(128, length=20 * np.pi), -0.1), "zero", 0)
    branch = pg.follow_branch(uniform, "r", 0.02)
    assert branch.complete
    assert_finds(branch, [("branch", 0)])
