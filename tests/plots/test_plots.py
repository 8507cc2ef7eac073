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


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(pg.InputError, match=r"\.png, \.pdf or \.svg"):
        pg.plot(pg.find_saddle(sheared(), "stripe-x"), tmp_path / "a.nc")
