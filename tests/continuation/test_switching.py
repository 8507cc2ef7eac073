from functools import cache, partial

import numpy as np
import pytest

import phasegad as pg
from tests.helpers import assert_finds, follow


def ends(branch):
    """The last point of each side branch."""
    numbers = branch.branch_numbers
    return [branch[int(np.flatnonzero(numbers == n)[-1])] for n in range(1, numbers[-1] + 1)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "kappa", "indices"),
    [((32,), 0.01, {1, 3}), ((48,), 0.02, {1, 3}), ((24, 24), 0.015, {1, 2, 5})],
)
def test_the_uniform_state_is_followed_through_a_periodic_stripes_pitchfork(shape, kappa, indices):
    model = pg.AllenCahn(pg.Grid(*shape), kappa, flow="none")
    branch = pg.follow_branch(pg.find_saddle(model, "stripe-x"), "kappa", 0.04, switch=True)
    assert_finds(branch, [("branch", 1 / (4 * np.pi**2))])
    uniform = [each for each in ends(branch) if abs(each.state).max() < 1e-9]
    assert sorted(each.system.kappa for each in uniform) == [kappa, 0.04]
    assert {each.index for each in ends(branch)} == indices  # 2 is that of the cross


def hexagons(**options):
    grid = pg.Grid(32, 16, length=(4 * np.pi, 4 * np.pi / 3**0.5))
    equation = "r*u - u - 2*lap(u) - lap(lap(u)) + u^2/2 - u^3"
    model = pg.PDE(grid, {"u": equation}, parameters={"r": -0.01}, flow="none")
    saddle = pg.find_saddle(model, "zero", 0)
    return pg.follow_branch(saddle, "r", 0.02, bounds=(-0.03, 0.02), switch=True, **options)


def circle(**options):
    return follow({"x": "x*(1 - x^2 - p^2)"}, [0], 0, 2, -2, switch=True, **options)


@cache
def uninterrupted(study):
    return study()


@pytest.mark.slow
def test_each_pattern_of_a_hexagonal_box_is_followed_once():
    patterns = []
    for end in ends(uninterrupted(hexagons)):
        modes = np.fft.fft2(end.state, norm="forward")[[0, 1, -1], [2, -1, -1]]
        if abs(modes).min() > 1e-6:
            patterns.append("spots" if modes.prod().real > 0 else "holes")
        else:  # no motion of the box takes the one kind of roll to the other
            patterns.append("upright rolls" if abs(modes[0]) > 1e-6 else "oblique rolls")
    assert sorted(patterns) == ["holes", "oblique rolls", "spots", "upright rolls"]


@pytest.mark.slow
def test_a_branch_between_two_branch_points_is_followed_from_one():
    uniform = pg.find_saddle(pg.CahnHilliard(pg.Grid(64), 0.004, mean=-0.9), "zero", 0)
    branch = pg.follow_branch(uniform, "mean", 0.9, switch=True)
    spinodals = [np.sqrt((1 - 0.004 * (2 * np.pi * n) ** 2) / 3) for n in (1, 2)]
    assert [each.state.mean() for each in ends(branch)] == pytest.approx(spinodals, abs=1e-7)
    assert [each.kind for each in branch.bifurcations].count("fold") == 2


@pytest.mark.slow
def test_two_such_branches_that_no_symmetry_relates_are_both_followed():
    branch = uninterrupted(circle)
    x, numbers = np.array([each.state[0] for each in branch]), branch.branch_numbers
    tops = [max(x[numbers == n], key=abs) for n in range(1, numbers[-1] + 1)]
    assert sorted(tops) == pytest.approx([-1, 1], abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("study", "numbers"), [(circle, [1, 2]), (hexagons, [3])])
def test_resuming_neither_repeats_nor_skips_a_side_branch(study, numbers, tmp_path):
    whole, path = uninterrupted(study), tmp_path / "run.nc"

    def interrupt(number, progress):
        if progress.done > np.flatnonzero(whole.branch_numbers == number)[0]:
            raise KeyboardInterrupt

    for number in numbers:
        with pytest.raises(KeyboardInterrupt):
            study(checkpoint=pg.Checkpoint(path, resume=True), progress=partial(interrupt, number))
    assert study(checkpoint=pg.Checkpoint(path, resume=True)).status == whole.status


@pytest.mark.slow
def test_a_branch_that_crosses_at_a_small_angle():
    branch = follow({"x": "(x - p)*(2*p - x)"}, [-0.1], 1, -0.1, 0.1, switch=True)
    assert sorted(each.state[0] for each in ends(branch)) == pytest.approx([-0.1, 0.1])


def test_a_curved_branch_whose_slope_is_within_a_hundredth_of_the_trunks():
    equation = {"u": "lap(u) + (u - sin(p + 1))*(sin(p + 1) + p/200 - u)"}
    model = pg.PDE(pg.Grid(4), equation, parameters={"p": -0.5}, flow="none")
    branch = pg.follow_branch(pg.find_saddle(model, "sin(0.5)", 0), "p", 0.4, switch=True)
    expected = [np.sin(p + 1) + p / 200 for p in (-0.5, 0.4)]
    assert sorted(each.state[0] for each in ends(branch)) == pytest.approx(expected)
