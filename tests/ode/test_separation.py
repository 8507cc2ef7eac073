"""Stiff ODEs whose slow mode z′ = r + z² is spread over all components."""

import numpy as np
import pytest

import phasegad as pg


def mixed(size, ratio, r, seed=0, is_multiplied_out=False):
    """The system and its rotation. One that `is_multiplied_out` has terms that cancel."""
    rotation = np.linalg.qr(np.random.default_rng(seed).normal(size=(size, size)))[0]
    rates, slow = np.append(0, np.geomspace(3, ratio, size - 1)), rotation[:, 0]
    matrix = rotation * rates @ rotation.T

    def b(x, r):
        decay = matrix @ x if is_multiplied_out else rotation @ (rates * (x @ rotation))
        return (r + (slow @ x) ** 2) * slow - decay

    return pg.ODE(b, parameters={"r": r}), rotation


@pytest.mark.parametrize("search", [pg.find_saddle, pg.run_gad])
@pytest.mark.parametrize("is_multiplied_out", [False, True])
def test_fast_terms_hide_no_slow_force(search, is_multiplied_out):
    system, rotation = mixed(4, 1e8, 0.01, 0, is_multiplied_out)
    assert not search(system, rotation @ [-0.5, 0.1, 0.1, 0.1], 0, max_steps=200).converged


@pytest.mark.parametrize("index", [0, 1])
@pytest.mark.parametrize("is_multiplied_out", [False, True])
@pytest.mark.parametrize(("size", "ratio"), [(3, 1e9), (12, 1e5), (30, 1e9), (80, 1e3)])
def test_the_slow_root_and_its_eigenvalue_are_found(size, ratio, is_multiplied_out, index):
    system, rotation = mixed(size, ratio, -0.25, size, is_multiplied_out)
    root = index - 0.5
    found = pg.find_saddle(system, rotation @ np.append(1.3 * root, np.full(size - 1, 0.1)), index)
    assert found.converged and not found.marginal
    assert found.state == pytest.approx(root * rotation[:, 0], abs=1e-6)
    assert abs(found.eigenvalues[0] - 2 * root) <= found.eigenvalue_errors[0] < 0.05


@pytest.mark.slow
@pytest.mark.parametrize(("size", "ratio"), [(4, 1e9), (60, 1e6)])
def test_a_branch_turns_at_the_slow_fold(size, ratio):
    system, rotation = mixed(size, ratio, -1)
    branch = pg.follow_branch(pg.find_saddle(system, -rotation[:, 0], 0), "r", 1)
    [fold] = branch.bifurcations
    assert branch.complete and fold.kind == "fold" and abs(fold.value) < 1e-7
    assert branch[-1].index == 1 and branch[-1].state == pytest.approx(rotation[:, 0], abs=1e-6)


def test_a_bounded_slow_term_is_not_taken_for_a_conserved_sum():
    rotation = np.linalg.qr(np.random.default_rng(5).normal(size=(30, 30)))[0]

    def b(x):
        z = x @ rotation
        fast = -np.geomspace(3, 1e8, 29) * (z[1:] - 0.04 * z[0] ** 2)
        return rotation @ np.append(np.sin(z[0]), fast)

    stable = pg.find_saddle(pg.ODE(b), rotation @ np.append(2.5, np.full(29, 0.2)), 0)
    assert stable.converged and not stable.marginal
    assert np.cos(stable.state @ rotation[:, 0]) == pytest.approx(-1)
