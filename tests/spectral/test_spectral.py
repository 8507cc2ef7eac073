import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.signal
from hypothesis import given
from hypothesis import strategies as st

import phasegad as pg
from phasegad.fields.space import FieldSpace
from phasegad.spectral import wisdom
from phasegad.spectral.basis import basis_of
from phasegad.spectral.resolution import points_needed, resample
from tests.helpers import sheared
from tests.reference import TWISTED

SIZES = st.lists(st.integers(4, 13), min_size=1, max_size=3)
SOLVE = """import phasegad as pg
print(pg.find_saddle(pg.AllenCahn(pg.Grid(80, 80), gamma=0.035), "stripe-x").energy)"""


@given(st.integers(9, 40), st.integers(1, 6), st.floats(0.01, 0.9), st.floats(-15, -5))
def test_more_accuracy_never_needs_fewer_points(modes, spacing, decay, noise):
    power = np.full(modes, 10.0 ** (2 * noise))
    power[spacing :: 2 * spacing] += decay ** np.arange(len(power[spacing :: 2 * spacing]))
    curve = np.sqrt(power[::-1].cumsum()[::-1])
    needs = [points_needed(curve, accuracy) for accuracy in np.geomspace(1e-2, 1e-14, 40)]
    assert needs == sorted(needs)


def test_points_lie_at_j_l_over_n_and_arrays_are_indexed_z_y_x():
    grid = pg.Grid(8, 6, 4, length=(2, 3, 1))
    assert grid.shape == (4, 6, 8)
    assert grid.coordinates["y"].shape == (1, 6, 1)
    assert grid.coordinates["y"].ravel() == pytest.approx(np.arange(6) / 2)


@pytest.mark.parametrize(
    ("n", "options", "cause"),
    [
        ((), {}, "axes"),
        ((8, 0), {}, "whole number"),
        ((8.5,), {}, "whole number"),
        ((10**6, 10**6), {}, "memory"),
        ((8, 8), {"length": (1, 2, 3)}, "length"),
        ((8,), {"length": -1}, "positive"),
        ((8,), {"length": np.nan}, "finite"),
        ((8,), {"derivatives": "fd"}, "Did you mean 'fd2'"),
    ],
)
def test_bad_grids_are_refused(n, options, cause):
    with pytest.raises(pg.InputError, match=cause):
        pg.Grid(*n, **options)


@given(SIZES, st.sets(st.sampled_from("xyz")))
def test_coordinates_are_an_isometry_with_one_number_for_each_point(n, walls):
    grid = pg.Grid(*n, length=1.5, walls=sorted(walls & set("xyz"[: len(n)])))
    space, (v, w) = (
        FieldSpace(basis_of(grid), [None], [1.0]),
        np.random.default_rng(0).normal(size=(2, *grid.shape)),
    )
    assert space.dimension == grid.size
    assert space.decode(space.encode(v)) == pytest.approx(v, abs=1e-13)
    assert space.encode(v) @ space.encode(w) == pytest.approx(grid.integral(v * w))


@given(st.integers(4, 20), st.integers(4, 20))
def test_resampling_agrees_with_scipy(old, new):
    values = np.random.default_rng(old).normal(size=(old, 5))
    assert resample(values, (new, 5)) == pytest.approx(scipy.signal.resample(values, new))


def test_threads_that_solve_at_once_keep_their_buffers_apart():
    models = [sheared(gamma, n=48) for gamma in (0.01, 0.02, 0.03)] * 3
    alone = [pg.find_saddle(model, "stripe-x").state for model in models]
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            together = list(pool.map(lambda m: pg.find_saddle(m, "stripe-x").state, models))
    finally:
        sys.setswitchinterval(interval)
    assert np.array_equal(alone, together)


@pytest.mark.slow
@pytest.mark.parametrize("cache", ["empty", "damaged", "unusable"])
def test_processes_that_share_a_cache_solve_whatever_its_state(cache, tmp_path, monkeypatch):
    monkeypatch.setenv("PHASEGAD_CACHE", str(tmp_path / "cache"))
    if cache == "damaged":
        wisdom.wisdom_path().parent.mkdir()
        wisdom.wisdom_path().write_bytes(os.urandom(500))
    if cache == "unusable":  # not even root can make a folder where a file is
        (tmp_path / "cache").touch()
    command = [sys.executable, "-c", SOLVE]
    for process in [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(2)]:
        assert float(process.communicate()[0]) == pytest.approx(TWISTED, abs=1e-9)
    assert wisdom.load_wisdom() == (cache != "unusable")
