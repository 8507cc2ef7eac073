"""Several fields, named components, and walls."""

import numpy as np
import pytest

import phasegad as pg
from phasegad.plots.centring import centring_shifts
from phasegad.plots.fields import states_of
from phasegad.plots.measures import evaluate_measure

CHANNEL = pg.Grid(8, 12, length=(1, 2), walls="y")
# The steady state is u = a cos(πy/2) and v = 3 + u².
PAIR = {"u": "a*cos(pi*y/2) - u", "v": "3 + u^2 - v"}


@pytest.fixture(scope="module")
def saddle():
    model = pg.PDE(CHANNEL, PAIR, parameters={"a": 1}, gamma=0.1)
    return pg.find_saddle(model, {"u": "cos(pi*y/2)", "v": "3 + cos(pi*y/2)^2"}, 0)


@pytest.fixture(scope="module")
def branch(saddle):
    return pg.follow_branch(saddle, "a", stop=1.2).to_dataset()


def pictures(figure):
    return [axes for axes in figure.axes if axes.images]


def test_each_field_has_its_name_and_scale(saddle):
    figure = pg.plot(saddle)
    u, v = (axes.images[0].get_clim() for axes in pictures(figure))
    assert u == (-1, 1) and v == pytest.approx((3, 4), abs=0.1)
    assert [axes.get_xlabel() for axes in figure.axes[-2:]] == ["u", "v"]
    assert figure.get_suptitle().startswith("PDE for u, v, walls in y, Couette flow")


def test_a_channel_has_true_positions_walls_and_arrows(saddle):
    axes = pictures(pg.plot(saddle))[0]
    column = np.array(axes.images[0].get_array()[:, 0])
    assert column == pytest.approx(np.cos(np.linspace(0, np.pi, len(column))), abs=0.02)
    assert axes.get_ylim() == pytest.approx((0, 2))
    assert axes.spines["top"].get_linewidth() > axes.spines["left"].get_linewidth()
    assert all((arrow.xy[0] < arrow.xyann[0]) == (arrow.xy[1] > 0.5) for arrow in axes.texts)
    assert axes.texts


@pytest.mark.slow
def test_measures_of_a_field_are_integrals(branch):
    a = branch["a"].values
    assert evaluate_measure(branch, "u")[0] == pytest.approx(a / np.sqrt(2), abs=1e-5)
    assert evaluate_measure(branch, "mean(v)")[0] == pytest.approx(3 + a**2 / 2, abs=1e-5)
    with pytest.raises(pg.InputError, match="min, u, v"):
        evaluate_measure(branch, "max(w)")


def test_a_gallery_has_a_row_for_each_field(branch):
    shown = pictures(pg.plot(branch, measure="u"))
    assert len({axes.images[0].get_clim() for axes in shown}) == 2


@pytest.mark.parametrize(
    ("walls", "term", "axes"),
    [("", "0", {"x", "y"}), ("y", "0", {"x"}), ("", "cos(2*pi*x)/99", {"y"})],
)
def test_walls_and_impurities_pin_a_state(walls, term, axes):
    model = pg.PDE(pg.Grid(8, 8, walls=walls), {"c": f"lap(c) - c + {term}"})
    dataset = pg.find_saddle(model, "zero", 0).to_dataset()
    spot = np.zeros((8, 8))
    spot[1, 1] = 1
    assert set(centring_shifts(states_of(dataset).copy(data=spot), dataset)) == axes


def test_components_are_named():
    saddle = pg.find_saddle(pg.ODE({"p": "1 - p", "q": "p - q"}), [1, 1], 0)
    figure = pg.plot(saddle)
    assert [label.get_text() for label in figure.axes[0].get_xticklabels()] == ["p", "q"]
    assert figure.get_suptitle().startswith("ODE for p, q")


def test_a_file_of_several_fields_is_drawn(saddle, tmp_path):
    pg.save(saddle, tmp_path / "pair.nc")
    assert len(pictures(pg.plot(tmp_path / "pair.nc"))) == 2
