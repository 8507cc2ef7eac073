"""A size that cannot work is refused before the work, under its own name."""

import math
import shutil
from types import SimpleNamespace

import numpy as np
import pytest

import phasegad as pg
from phasegad.core import memory
from tests.helpers import sheared

MIB = 2**20
WELLS = {"x": "x - x^3"}


@pytest.fixture(autouse=True)
def small_machine(monkeypatch):
    monkeypatch.setattr(memory.psutil, "virtual_memory", lambda: SimpleNamespace(total=64 * MIB))
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=256 * MIB))


@pytest.mark.parametrize("samples", [10**4, 10**18, 10**400], ids=["1e4", "1e18", "1e400"])
def test_too_many_samples(samples, tmp_path):
    model, file = sheared(n=64), pg.Checkpoint(tmp_path / "a.nc")
    with pytest.raises(pg.InputError, match=r"Too many samples.*memory"):
        pg.evolve(model, "droplet", 1, samples=samples)
    with pytest.raises(pg.InputError, match=r"Too many samples.*memory"):
        pg.run_hamilton(model, "droplet", np.ones((64, 64)), 1, samples=samples)
    with pytest.raises(pg.InputError, match=r"Too many samples.*disk.*a\.nc.*at most 4,096"):
        pg.evolve(model, "droplet", 1, samples=samples, checkpoint=file)
    assert not (tmp_path / "a.nc").exists()


def test_a_checkpoint_takes_samples_that_memory_cannot(tmp_path):
    def stop(_):
        raise KeyboardInterrupt

    file = pg.Checkpoint(tmp_path / "a.nc")
    with pytest.raises(KeyboardInterrupt):
        pg.evolve(sheared(n=64), "droplet", 1, samples=4000, checkpoint=file, progress=stop)
    assert len(pg.load(tmp_path / "a.nc").times) == 1


def test_too_many_points_between_walls():
    assert pg.Grid(8, 20000, walls="x").size == 160000
    with pytest.raises(pg.InputError, match="20,000 points between the y walls"):
        pg.Grid(8, 20000, walls="y")


def test_too_many_images():
    with pytest.raises(pg.InputError, match="Too many images"):
        pg.minimum_action_path(sheared(n=64), "minus", "plus", images=10000)


def test_too_many_replicas():
    system = pg.SlowFast(lambda x, y: y - x, lambda x, y: -y, 1.0, [0.0])
    with pytest.raises(pg.InputError, match="Too many replicas"):
        pg.run_multiscale_gad(system, [0.0], replicas=10**12)


def test_too_many_points_in_a_sweep(tmp_path):
    values = [np.linspace(0.01, 0.02, 60)] * 2
    for checkpoint, place in [(None, "memory"), (pg.Checkpoint(tmp_path / "a.nc"), "disk")]:
        with pytest.raises(pg.InputError, match=f"Too many points in the sweep.*{place}.*3,600"):
            pg.sweep(sheared(n=64), ["gamma", "kappa"], values, "stripe-x", checkpoint=checkpoint)
    with pytest.raises(pg.InputError, match="Too many values"):
        pg.sweep(sheared(), "gamma", range(10**30), "stripe-x")


def test_a_record_ends_before_it_fills_the_memory():
    saddle = pg.run_gad(sheared(n=128), "stripe-x", dt=1e-4, record=1)
    assert not saddle.converged and "record = 1" in saddle.status
    assert MIB < saddle.trajectory.states.nbytes < 32 * MIB


@pytest.mark.parametrize(("system", "start"), [(pg.ODE(WELLS), [0.5]), (sheared(n=16), "droplet")])
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"duration": 1e300}, "duration.*too long"),
        ({"duration": 1e100}, "duration.*too long"),
        ({"duration": 1e15, "temperature": 1e-3}, "duration.*too long"),
        ({"duration": 1e-320}, "duration.*too short"),
        ({"duration": 1, "temperature": 1e-3, "dt": 1e-30}, "dt = 1e-30"),
        ({"duration": 1, "accuracy": 1e-30}, "accuracy = 1e-30"),
    ],
)
def test_the_limits_of_double_precision_are_no_blow_up(system, start, options, cause):
    with pytest.raises(pg.InputError, match=cause):
        pg.evolve(system, start, **options)


def test_an_ode_may_run_for_very_long():
    assert pg.evolve(pg.ODE(WELLS), [0.5], 1e24).states[-1, 0] == pytest.approx(1, abs=1e-9)


def test_the_finest_accuracy_is_no_blow_up():
    system = pg.PDE(pg.Grid(8), {"u": "lap(u) + u - u^3"})
    run = pg.evolve(system, "0.5", 1, samples=2, accuracy=3e-16)
    assert run.states[-1] == pytest.approx((1 + 3 * math.exp(-2)) ** -0.5, abs=1e-13)
