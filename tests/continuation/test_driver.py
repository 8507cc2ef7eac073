"""Time limits, endings as data, and resuming, for every family of curves."""

from functools import cache, partial

import numpy as np
import pytest
import xarray as xr

import phasegad as pg
from phasegad.continuation.branch import Branch
from phasegad.results.ending import Ending

HOPF = {"x": "(p - x^2 - y^2)*x - y", "y": "(p - x^2 - y^2)*y + x"}


def rest(equations, state, **parameters):
    return pg.find_saddle(pg.ODE(equations, parameters=parameters), state, 0)


@cache
def pitchfork():
    saddle = rest({"x": "p*x - x^3"}, [0], p=-1)
    return partial(pg.follow_branch, saddle, "p", 0.1, switch=True, max_points=30)


@cache
def folds():
    branch = pg.follow_branch(rest({"x": "p - q - x^2"}, [1], p=1, q=0), "p", -1, max_folds=1)
    return partial(pg.follow_bifurcation, branch, 0, "q", 1, max_points=6)


@cache
def orbits():
    orbit = pg.find_orbit(pg.ODE(HOPF, parameters={"p": 1}), [1, 0])
    return partial(pg.follow_branch, orbit, "p", 2, max_points=3)


@pytest.mark.slow
@pytest.mark.parametrize("study", [pitchfork, folds, orbits])
def test_a_run_that_is_out_of_time_returns_what_it_has_and_resumes(study, fake_clock, tmp_path):
    follow, fake_clock.step = study(), 1.0
    began = fake_clock.now
    whole = follow(time_limit=1e9)
    checks = fake_clock.now - began
    checkpoint = pg.Checkpoint(path := tmp_path / "run.nc", resume=True)
    for limit in 0.5, 2.5, 0.1 * checks, 0.2 * checks, 0.35 * checks:
        began = fake_clock.now
        part = follow(time_limit=limit, checkpoint=checkpoint)
        assert fake_clock.now - began < limit + 5
        assert part.ending == "time-limit" and not part.complete and "time_limit" in part.status
        assert len(part) and all(each.converged for each in part)
        assert xr.load_dataset(path).attrs["ending"] == "time-limit"
        assert not pg.load(path).complete
    resumed = follow(checkpoint=checkpoint)
    assert resumed.ending == whole.ending != "time-limit" and "time_limit" not in resumed.settings
    assert list(resumed.branch_numbers) == list(whole.branch_numbers)
    assert resumed.values == pytest.approx(whole.values, abs=1e-6)


def test_time_may_run_out_between_two_curves(fake_clock):
    follow = partial(pg.follow_branch, rest(HOPF, [0, 0], p=-1), "p", 1)
    steady = follow()

    def use_up_the_time(progress):
        fake_clock.now += 10 * (progress.done == len(steady))

    branch = follow(orbits=True, time_limit=5, progress=use_up_the_time)
    assert (len(branch), branch.ending, branch.complete) == (len(steady), "time-limit", False)


def test_a_start_that_had_no_time_to_break_its_symmetry_does_so_on_resuming(fake_clock, tmp_path):
    equation = {"u": "0.01*lap(u) + u - u^3 + h*cos(2*pi*x)"}
    model = pg.PDE(pg.Grid(32), equation, parameters={"h": 0}, flow="none")
    follow = partial(pg.follow_branch, pg.find_saddle(model, "cos(2*pi*x)"), "h", 0.1, max_points=3)
    checkpoint, fake_clock.step = pg.Checkpoint(tmp_path / "run.nc", resume=True), 1.0
    assert not follow(time_limit=0.5, checkpoint=checkpoint).bifurcations
    assert follow(checkpoint=checkpoint).bifurcations == (("symmetry", 0, 0),)


def test_orbits_that_could_not_start_are_listed_once_after_resuming(tmp_path):
    saddle = rest(HOPF | {"z": "1e5*(x - z)"}, [0, 0, 0], p=-0.5)
    checkpoint = pg.Checkpoint(tmp_path / "run.nc", resume=True)
    first, second = (
        pg.follow_branch(saddle, "p", 0.5, orbits=True, checkpoint=checkpoint) for _ in range(2)
    )
    assert first.ending == "no-step" and second.status == first.status


@pytest.mark.parametrize(
    ("b", "options", "ending"),
    [
        ("p - x", {}, "complete"),
        ("p - 0.8 - (x - 0.6)^2", {"max_folds": 1}, "complete"),
        ("p - x", {"max_points": 3}, "step-limit"),
        ("sqrt(p - 0.99) + 0.9 - x", {}, "no-step"),
    ],
)
def test_the_ending_is_a_word_in_the_result_and_in_its_file(b, options, ending, tmp_path):
    branch = pg.follow_branch(rest({"x": b}, [1], p=1), "p", 0, **options)
    pg.save(branch, path := tmp_path / "branch.nc")
    assert branch.ending == pg.load(path).ending == ending
    assert branch.complete == (ending == "complete")
    words = branch.to_dataset()["branch_ending"].values
    assert words[-1] == ending and np.all(words[:-1] == "")


def test_a_branch_with_no_last_point_was_interrupted():
    branch = Branch.of(pg.ODE({"x": "p - x"}, parameters={"p": 1}), [], {"parameter": "p"}, False)
    assert branch.ending is Ending.INTERRUPTED


def test_a_parameter_may_bear_the_name_of_the_word(tmp_path):
    saddle = rest({"x": "branch_ending - x"}, [1], branch_ending=1)
    branch = pg.follow_branch(saddle, "branch_ending", 2, max_points=3)
    pg.save(branch, path := tmp_path / "branch.nc")
    assert pg.load(path).ending == "step-limit"
    assert list(xr.load_dataset(path)["branch_ending"]) == list(branch.values)
