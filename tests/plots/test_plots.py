import numpy as np
import pytest

import phasegad as pg
from tests.helpers import sheared


def test_panels_share_a_symmetric_scale_and_show_gamma_and_the_index():
    sweep = pg.sweep(sheared(n=24), "gamma", [0.02, 0.07], "stripe-x")
    panels = [axes for axes in pg.plot(sweep).axes if axes.images]
    assert [axes.get_title().replace("\xa0", " ") for axes in panels] == [
        "(a) γ = 0.02, index 1",
        "(b) γ = 0.07, index 1",
    ]
    assert {axes.images[0].get_clim() for axes in panels} == {(-1, 1)}
    assert panels[0].images[0].origin == "lower"
    assert np.array_equal(panels[0].images[0].get_array()[:-1, :-1], sweep[0].state)


def test_a_diagram_labels_its_points_and_styles_lines_by_index():
    system = pg.ODE(lambda x, p: p - 0.25 - x * x, parameters={"p": 1})
    diagram = pg.plot(pg.follow_branch(pg.find_saddle(system, [-1]), "p", 0)).axes[0]
    assert any("fold 0.25" in text.get_text() for text in diagram.texts)
    assert [text.get_text() for text in diagram.get_legend().texts] == ["index 0", "index 1"]


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(pg.InputError, match=r"\.png, \.pdf or \.svg"):
        pg.plot(pg.find_saddle(sheared(), "stripe-x"), tmp_path / "a.nc")
