import shutil

import numpy as np
import pytest
from PIL import Image

import phasegad as pg

GROWTH = "(p - x^2 - y^2)"
CIRCLE = pg.ODE({"x": f"{GROWTH}*x - y", "y": f"{GROWTH}*y + x"}, parameters={"p": 1})


@pytest.fixture(scope="module")
def trajectory():
    return pg.evolve(pg.AllenCahn(pg.Grid(16), kappa=0.05), "0.1", 2, samples=3)


def test_an_orbit_is_a_closed_curve():
    x, y = pg.plot(pg.find_orbit(CIRCLE, [1, 0], 6)).axes[0].lines[0].get_data()
    assert np.hypot(x, y) == pytest.approx(1, abs=1e-6) and (x[0], y[0]) == (x[-1], y[-1])


@pytest.mark.slow
def test_a_branch_shows_the_greatest_value_on_each_orbit():
    rest = pg.find_saddle(CIRCLE.with_parameters(p=-0.1), [0, 0], 0)
    axes = pg.plot(pg.follow_branch(rest, "p", 0.1, orbits=True), measure="y").axes[0]
    assert "orbit, index 0" in [each.get_text() for each in axes.get_legend().get_texts()]
    p, height = next(each for each in axes.lines if each.get_marker() == "o").get_data()
    assert height[-1] == pytest.approx(np.sqrt(p[-1]), rel=0.02)


def test_a_trajectory_has_its_energy_and_a_film(trajectory, tmp_path):
    energy = pg.plot(trajectory, tmp_path / "film.gif").axes[1].lines[0].get_ydata()
    assert np.array_equal(energy, trajectory.energies)
    with Image.open(tmp_path / "film.gif") as film:
        assert film.n_frames == len(trajectory.times)


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
def test_an_mp4(trajectory, tmp_path):
    pg.plot(trajectory, tmp_path / "film.mp4")
    assert (tmp_path / "film.mp4").read_bytes()[4:8] == b"ftyp"


@pytest.mark.parametrize(("name", "cause"), [("a.gif", "no frames"), ("a.mp4", "needs ffmpeg")])
def test_a_film_that_cannot_be_made_leaves_no_file(name, cause, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(pg.InputError, match=cause):
        pg.plot(pg.find_saddle(CIRCLE, [0, 0], 2), tmp_path / name)
    assert not list(tmp_path.iterdir())
