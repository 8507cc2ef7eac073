"""Side branches of orbits, vertical families, and orbits in checkpoints."""

import shutil
from functools import partial

import numpy as np
import pytest
import xarray as xr

import phasegad as pg
from tests.continuation.test_orbit_branches import rotating

pytestmark = pytest.mark.slow


def circle(first, **more):
    system = pg.ODE(rotating("1 - R", **more), parameters={"p": first})
    return pg.find_orbit(system, [1, 0] + [0] * len(more), period=6.3)


def curve(branch, number):
    return [each for each, n in zip(branch, branch.branch_numbers, strict=True) if n == number]


def test_the_side_branch_of_an_electronic_circuit_has_its_torus_point_and_doubling():
    equations = {
        "x": "(-(0.5 + nu)*x + 0.5*y - 0.328578*x^3 + 0.933578*(y - x)^3)/0.6",
        "y": "0.5*x + 0.1*y - z - 0.933578*(y - x)^3",
        "z": "y",
    }
    system = pg.ODE(equations, parameters={"nu": -0.586})
    orbit = pg.find_orbit(system, [-0.17, -0.007, -0.2], period=8.63)
    branch = pg.follow_branch(orbit, "nu", -0.62, switch=True)
    assert branch.complete and curve(branch, 1)[0].system.parameters["nu"] == pytest.approx(
        -0.587029, abs=1e-6
    )
    for number in 1, 2:  # mirror images
        found = [
            each for each in branch.bifurcations if branch.branch_numbers[each.point] == number
        ]
        assert [each.kind for each in found] == ["torus", "period-doubling"]
        assert [each.value for each in found] == pytest.approx([-0.5916502, -0.6149552], abs=1e-6)


def test_doubled_orbits_that_join_two_doublings_are_followed_once():
    """In a frame that turns at half the rate, the radius of (u, v) obeys r' = (g - r^2) r."""
    rate = "(0.01 - p^2 - 1 - u^2 - v^2)"
    twisted = {"u": f"({rate} + x)*u + (y - 0.5)*v", "v": f"(y + 0.5)*u + ({rate} - x)*v"}
    branch = pg.follow_branch(circle(-0.3, **twisted), "p", 0.3, switch=True)
    assert branch.complete and branch.branch_numbers.max() == 1
    assert branch.values[-1] == pytest.approx(0.1, abs=1e-5)
    for orbit in curve(branch, 1):
        growth = 0.01 - orbit.system.parameters["p"] ** 2
        assert orbit.period == pytest.approx(4 * np.pi)
        assert np.sum(orbit.states[:, 2:] ** 2, axis=1) == pytest.approx(growth, abs=1e-6)


def test_both_halves_of_a_crossing_branch_are_followed_and_resumed(tmp_path):
    system = pg.ODE(rotating("(1 - R)*(R - 1 - p)"), parameters={"p": -0.1})
    follow = partial(
        pg.follow_branch, pg.find_orbit(system, [1, 0], period=6.3), "p", 0.1, switch=True
    )
    checkpoint = pg.Checkpoint(tmp_path / "run.nc", resume=True)
    assert follow(max_points=17, checkpoint=checkpoint).branch_numbers[16] == 1
    branch = follow(checkpoint=checkpoint)
    assert branch.complete and branch.branch_numbers.max() == 2
    ends = sorted(np.sum(curve(branch, number)[-1].state ** 2) for number in (1, 2))
    assert ends == pytest.approx([0.9, 1.1])


@pytest.mark.parametrize("span", [0.5, 0.005])
def test_a_vertical_family_grows_to_its_homoclinic_loop(span):
    system = pg.ODE({"x": "-l*x - y", "y": "x*(1 - x)"}, parameters={"l": -span})
    branch = pg.follow_branch(pg.find_saddle(system, [0, 0], 2), "l", span, orbits=True)
    assert branch.complete and [each.kind for each in branch.bifurcations] == ["hopf"]
    x, y = branch[-1].states.T
    assert (x.min(), x.max()) == pytest.approx((-0.5, 1), abs=0.03)
    assert y**2 / 2 + x**2 / 2 - x**3 / 3 == pytest.approx(1 / 6, abs=1e-3)
    assert branch.values[branch.branch_numbers == 1] == pytest.approx(0, abs=1e-8)


def test_a_killed_branch_keeps_its_orbits_and_goes_on_from_the_last(tmp_path, monkeypatch):
    monkeypatch.setattr("phasegad.io.results.checkpoint.SECONDS_BETWEEN_WRITES", 0)
    saddle = pg.find_saddle(pg.ODE(rotating("p - R"), parameters={"p": -0.1}), [0, 0], 0)
    follow = partial(pg.follow_branch, saddle, "p", 0.1, orbits=True)
    path, killed = tmp_path / "run.nc", tmp_path / "killed.nc"
    count = len(pg.follow_branch(saddle, "p", 0.1)) + 4

    def copy_the_file(progress):
        if progress.done == count:
            shutil.copy(path, killed)

    whole = follow(checkpoint=pg.Checkpoint(path), progress=copy_the_file)
    part = pg.load(killed)
    assert (len(part), part.ending) == (count, "interrupted")
    assert xr.load_dataset(killed).sizes["orbit"] == 4
    assert np.array_equal(part[-1].states, whole[count - 1].states)

    counts = []
    checkpoint = pg.Checkpoint(killed, resume=True)
    resumed = follow(checkpoint=checkpoint, progress=lambda progress: counts.append(progress.done))
    assert resumed.complete and resumed.branch_numbers.max() == 1 and min(counts) > count
    for orbit in curve(pg.load(killed), 1):
        assert np.sum(orbit.states**2, axis=1) == pytest.approx(orbit.system.parameters["p"], 1e-5)


def test_a_forced_orbit_switches_at_its_branch_point():
    """The side branches are x = ±√p, while y follows the forcing."""
    system = pg.ODE(
        {"x": "x*(p - x^2)", "y": "cos(t) - y"}, parameters={"p": -1}, forcing_period="2*pi"
    )
    branch = pg.follow_branch(pg.find_orbit(system, [0, 0.5]), "p", 0.04, switch=True)
    ends = sorted(curve(branch, number)[-1].state[0] for number in (1, 2))
    assert branch.complete and ends == pytest.approx([-0.2, 0.2])


def test_a_forced_orbit_that_doubles_its_period_is_not_complete():
    equations = {
        "u": "(p - 1 + cos(t))*u + (sin(t) - 0.5)*v + 1",
        "v": "(sin(t) + 0.5)*u + (p - 1 - cos(t))*v",
    }
    system = pg.ODE(equations, parameters={"p": -0.1}, forcing_period="2*pi")
    branch = pg.follow_branch(pg.find_orbit(system, [0, 0]), "p", 0.1, switch=True)
    assert branch.ending == "no-step" and "twice that of the forcing" in branch.status
