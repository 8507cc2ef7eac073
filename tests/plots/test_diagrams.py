import json
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib.text import Text

import phasegad as pg
from phasegad.plots.branches import branch_figure
from phasegad.plots.curves import curve_figure

FORMAT1 = Path(__file__).parents[1] / "io" / "format1"
KINDS = ["fold", "hopf", "branch", "symmetry", "unexplained", "cusp", "bogdanov-takens"]
KINDS += ["zero-hopf", "double-hopf", "double-zero", "unheard-of"]


def branch_of(p, x, index, kinds=None, branch=None):
    """The Dataset of a branch with the states (x, 2x)."""
    x, count = np.asarray(x, float), len(x)
    columns = {
        "p": p,
        "energy": np.full(count, np.nan),
        "residual": np.zeros(count),
        "converged": np.ones(count, bool),
        "saddle_index": np.broadcast_to(index, count),
        "point_kind": [""] * count if kinds is None else kinds,
        "branch": np.zeros(count, int) if branch is None else branch,
    }
    variables = {name: ("point", np.array(values)) for name, values in columns.items()}
    variables["state"] = (("point", "component"), np.stack([x, 2 * x], axis=1))
    variables["eigenvalue_real"] = (("point", "mode"), -np.ones((count, 1)))
    variables["eigenvalue_imag"] = (("point", "mode"), np.zeros((count, 1)))
    attributes = {"model": '{"kind": "python:ODE"}', "settings": '{"parameter": "p"}'}
    return xr.Dataset(variables, attrs=attributes)


def diagram_of(dataset, measure=None):
    return branch_figure(dataset, measure=measure).axes[0]


def curves_in(axes):
    return [line for line in axes.lines if line.get_linestyle() != "None"]


def legend_of(axes):
    return [text.get_text() for text in axes.get_legend().texts]


@pytest.fixture(scope="module")
def fold():
    system = pg.ODE(lambda x, p: np.array([p - 0.25 - x[0] ** 2, 3 - x[1]]), parameters={"p": 1})
    return pg.follow_branch(pg.find_saddle(system, [-1, 3]), "p", 0)


@pytest.mark.slow
def test_a_diagram_labels_its_fold_and_only_the_stable_branch_is_solid(fold):
    axes = pg.plot(fold).axes[0]
    assert any("fold 0.25" in text.get_text() for text in axes.texts)
    assert legend_of(axes) == ["index 0", "index 1", "fold"]
    styles = {np.median(line.get_ydata()) > 0: line.get_linestyle() for line in curves_in(axes)}
    assert styles == {True: "-", False: "--"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("measure", "label", "height"),
    [
        ("norm", "norm", np.sqrt(4.5)),
        ("mean", "mean", 1.5),
        ("max", "max", 3),
        ("min", "min", 0),
        (1, "component 1", 3),
        ("1", "component 1", 3),
        (lambda state: state[1] ** 2, "measure", 9),
    ],
)
def test_the_measure_is_the_height_of_the_fold(fold, measure, label, height):
    axes = pg.plot(fold, measure=measure).axes[0]
    [marker] = [line for line in axes.lines if line.get_label() == "fold"]
    assert axes.get_ylabel() == label
    assert marker.get_ydata()[0] == pytest.approx(height, abs=1e-5)


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        ("size", "Unknown measure 'size'"),
        (True, "Unknown measure"),
        (2, "components are 0 to 1"),
        ("energy", "has no energy"),
        (lambda state: np.nan, "not finite at any point"),
        (lambda state: state, "one real number"),
        (lambda state: state[5], "measure failed"),
    ],
)
def test_a_bad_measure_is_refused(fold, measure, message):
    with pytest.raises(pg.InputError, match=message):
        pg.plot(fold, measure=measure)


def test_a_measure_must_suit_the_result(fold):
    with pytest.raises(pg.InputError, match="this is a saddle"):
        pg.plot(fold[0], measure="norm")
    with pytest.raises(pg.InputError, match="a field has no components"):
        pg.plot(FORMAT1 / "branch.nc", measure=0)


def test_a_file_of_format_1_has_a_barrier():
    axes = pg.plot(FORMAT1 / "branch.nc", measure="barrier").axes[0]
    with xr.open_dataset(FORMAT1 / "branch.nc") as stored:  # the wells have no energy
        assert curves_in(axes)[0].get_ydata()[0] == pytest.approx(float(stored["energy"][0]))


def test_a_coarse_fold_is_drawn_as_its_parabola():
    x = np.linspace(-1, 1, 9)
    [line] = curves_in(diagram_of(branch_of(x**2, x, 0)))
    p, height = line.get_xydata().T
    assert p.min() == 0
    assert abs(p - height**2)[p < 0.5].max() < 0.004  # chords are off by 0.016


def test_no_line_crosses_a_break_or_a_missing_height():
    x = np.arange(8.0)
    two = diagram_of(branch_of(x, x, 0, branch=x // 4))
    gap = diagram_of(branch_of(x, x, 0), lambda state: np.nan if state[0] == 3 else state[0])
    assert [tuple(line.get_xdata()[[0, -1]]) for line in curves_in(two)] == [(0, 3), (4, 7)]
    assert [tuple(line.get_xdata()[[0, -1]]) for line in curves_in(gap)] == [(0, 2), (4, 7)]


def test_a_single_point_is_drawn():
    assert diagram_of(branch_of([1.0], [2.0], 0)).lines


@pytest.mark.slow
def test_no_labels_overlap_on_a_snake_with_a_fold_and_a_branch_point_at_each_turn():
    steps = np.arange(1, 200)
    steps = np.repeat(steps, np.where(steps % 8, 1, 2))
    kinds = np.full(len(steps), "", "U6")
    kinds[steps % 8 == 0] = ["fold", "branch"] * 24
    index = np.where(steps % 16 > 8, 2, 0)
    axes = diagram_of(branch_of(np.cos(np.pi * steps / 8), steps, index, kinds))
    axes.figure.figure.draw_without_rendering()
    boxes = [Text.get_window_extent(text) for text in axes.texts]
    assert len(boxes) >= 6 and not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(axes.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert legend_of(axes) == ["index 0", "index 2", "fold", "branch"]
    assert all(np.isfinite(line.get_xydata()).all() for line in axes.lines)


def test_a_curve_lies_in_the_plane_of_its_parameters_with_a_marker_for_each_kind():
    x = np.linspace(0, 1, len(KINDS))
    dataset = branch_of(x, x, 0, KINDS).assign(gamma=("point", 5 + x**2))
    dataset.attrs["settings"] = json.dumps({"parameter": "p", "other": "gamma", "kind": "fold"})
    axes = curve_figure(dataset).axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("γ", "p")
    gamma, p = curves_in(axes)[0].get_xydata().T
    assert gamma == pytest.approx(5 + p**2, abs=1e-3)
    assert set(legend_of(axes)) == {"fold curve", *KINDS}
    markers = {(line.get_marker(), line.get_markerfacecolor()) for line in axes.lines[1:]}
    assert len(markers) == len(KINDS)
    assert any("cusp (5.25, 0.5)" in text.get_text() for text in axes.texts)
