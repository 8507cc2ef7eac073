import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import phasegad as pg
from phasegad.io.results.save_load import load_dataset
from phasegad.plots.paths import path_figure
from phasegad.plots.saddles import saddle_figure

SAMPLE = Path(__file__).parents[1] / "io" / "format1" / "array_flow.nc"
N = 24
X, Y = np.meshgrid(np.arange(N) / N, np.arange(N) / N)
WAVE = np.cos(2 * np.pi * X)
# Its peak is in row 2 and column 1, so it is split over the corners.
NUCLEUS = np.roll(np.exp(-((X - 0.5) ** 2 + (Y - 0.5) ** 2) / 0.02), (14, 13), (0, 1))


def saddle_of(state, flow="none", **parameters):
    dataset = load_dataset(SAMPLE).assign(phi=(("y", "x"), state), residual=1e-12 * state.max())
    model = json.loads(dataset.attrs["model"])
    model["parameters"] |= parameters
    return dataset.assign_attrs(model=json.dumps(model | {"flow": flow}))


def peak_of(axes):
    picture = axes.images[0].get_array()
    return np.unravel_index(picture.argmax(), picture.shape)


@pytest.mark.parametrize(
    ("state", "limits", "colours"),
    [
        (0.8 * WAVE, (-1, 1), "RdBu_r"),
        (NUCLEUS - 1, (-1, 1), "RdBu_r"),
        (0 * WAVE - 1, (-1, 1), "RdBu_r"),
        (0.9 * NUCLEUS, (0, 1), "viridis"),
        (0.02 * WAVE - 0.3, (-0.32, -0.28), "viridis"),
        (100 + WAVE, (99, 101), "viridis"),
        (3e-9 * WAVE, (-3e-9, 3e-9), "RdBu_r"),
    ],
)
def test_the_colours_fit_the_state(state, limits, colours):
    image = saddle_figure(saddle_of(state)).axes[0].images[0]
    assert image.get_clim() == pytest.approx(limits, rel=1e-9, abs=0)
    assert image.get_cmap().name == colours


def test_the_error_of_a_zero_state_is_not_magnified():
    figure = saddle_figure(saddle_of(1e-11 * WAVE).assign(residual=1e-11))
    assert figure.axes[0].images[0].get_clim() == (-1, 1)


def test_the_range_of_a_curve_fits_the_state():
    line = saddle_of(100 + WAVE).isel(y=0, drop=True)
    assert saddle_figure(line).axes[0].get_ylim() == pytest.approx((99, 101), abs=0.1)


@pytest.mark.parametrize(
    ("flow", "gamma", "peak"),
    [
        ("none", 0.1, (12, 12)),
        ("cellular", 0, (12, 12)),
        ("shear", 0.1, (2, 12)),
        (["0", "sin(2*pi*x)"], 0.1, (12, 1)),
        ([{"variable": "model_array_0"}, "0"], 0.1, (2, 12)),
        ("cellular", 0.1, (2, 1)),
    ],
)
def test_a_nucleus_is_centred_along_the_axes_of_symmetry(flow, gamma, peak):
    dataset = saddle_of(NUCLEUS, flow, gamma=gamma)
    assert peak_of(pg.plot(dataset).axes[0]) == peak
    assert np.array_equal(dataset["phi"], NUCLEUS)


def test_stripes_stay_where_they_are():
    stripes = np.tanh(3 * np.cos(2 * np.pi * (X - 0.1)))
    image = saddle_figure(saddle_of(stripes)).axes[0].images[0]
    assert np.array_equal(image.get_array()[:-1, :-1], stripes)


def test_the_frames_of_a_path_move_with_its_saddle():
    frames = np.array([np.roll(NUCLEUS, step, axis=1) for step in (-2, -1, 0)])
    variables = {
        "phi": (("image", "y", "x"), frames),
        "energy": ("image", [0.0, 1.0, 2.0]),
        "cumulative_action": ("image", [0.0, 2.0, 4.0]),
    }
    scalars = {"end_image": 2, "action": 4.0, "action_error": 0.1}
    saddle = saddle_of(NUCLEUS)
    path = xr.Dataset(variables | scalars, {"x": saddle["x"], "y": saddle["y"]}, saddle.attrs)
    peaks = [peak_of(axes) for axes in path_figure(path).axes if axes.images]
    assert peaks == [(12, 10), (12, 11), (12, 12)]


@pytest.mark.parametrize("count", [8, 200])
def test_a_long_title_stays_inside_the_figure(count):
    parameters = {f"coefficient_{i}": 1.2345e-7 for i in range(count)}
    figure = saddle_figure(saddle_of(WAVE, **parameters))
    figure.draw_without_rendering()
    [title] = figure.texts
    assert all(figure.bbox.contains(*corner) for corner in title.get_window_extent().corners())
    assert ("…" in title.get_text()) == (count == 200)
