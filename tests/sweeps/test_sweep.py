import os
import signal

import numpy as np
import pytest
from distributed import Client, LocalCluster

import phasegad as pg
from tests.helpers import sheared
from tests.reference import LAMELLAR, STATES, TWISTED


def moving_saddle(x, a, b):
    if a == 3:
        raise RuntimeError("three is unlucky")
    return [x[0] - a, b - x[1]]


SYSTEM = pg.ODE(moving_saddle, parameters={"a": 0, "b": 0})


@pytest.mark.parametrize("derivatives", STATES)
@pytest.mark.parametrize("flow", ["shear", "cellular"])
def test_the_papers_panels_come_out_of_one_sweep(flow, derivatives):
    rows = [row for row in STATES[derivatives] if row[0] == flow and row[4] == 1 and row[2] > 0]
    sweep = pg.sweep(
        sheared(0, 128, flow, derivatives), "gamma", [row[2] for row in rows], "stripe-x"
    )
    assert sweep.converged and len(sweep) == 6
    assert sweep.energies == pytest.approx([row[3] for row in rows], abs=1e-9)
    assert [s.eigenvalues[0] for s in sweep] == pytest.approx([row[5][0] for row in rows], abs=1e-7)
    assert max(saddle.residual for saddle in sweep) < 1e-10


def test_each_value_starts_from_the_last_saddle():
    sweep = pg.sweep(sheared(), "gamma", [0.035, 0.07, 0.035], "stripe-x")
    assert sweep.energies == pytest.approx([TWISTED, LAMELLAR, LAMELLAR], abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_two_parameters_and_a_failed_point(workers):
    sweep = pg.sweep(SYSTEM, ["a", "b"], [[1, 3, 2], [5, 6]], [0, 0], workers=workers)
    data = sweep.to_dataset()
    assert data.state.dims == ("a", "b", "component")
    assert data.converged.values.tolist() == [[True, True], [False, False], [True, True]]
    assert data.state.sel(a=2, b=6).values == pytest.approx([2, 6])
    assert "three is unlucky" in sweep[2].status


def test_many_starts():
    sweep = pg.sweep(sheared(), "gamma", [0.02, 0.035], starts=["stripe-x", "stripe-y"])
    energies = sweep.to_dataset().energy.sel(gamma=0.035)
    assert energies.sel(start=["stripe-x", "stripe-y"]).values == pytest.approx([TWISTED, LAMELLAR])


@pytest.mark.slow
def test_workers_give_the_same_results():
    arguments = (sheared(), "gamma", np.linspace(0, 0.07, 30), "stripe-x")
    for one, two in zip(pg.sweep(*arguments), pg.sweep(*arguments, workers=2), strict=True):
        assert one.state == pytest.approx(two.state, abs=1e-12)


@pytest.mark.slow
def test_a_local_worker_that_dies_is_replaced(tmp_path):
    def fatal_once(x, a):
        if a == 5 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return x - a

    sweep = pg.sweep(pg.ODE(fatal_once, parameters={"a": 0}), "a", range(12), [0], workers=2)
    assert (tmp_path / "died").exists()
    assert [saddle.state[0] for saddle in sweep] == pytest.approx(range(12))


@pytest.mark.slow
def test_a_cluster_gives_every_point_though_a_worker_is_killed(tmp_path):
    values, killed = np.linspace(0.005, 0.035, 90), []
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
    ):
        victim = next(iter(client.run(os.getpid).values()))

        def kill_one(progress):
            if progress.done == 20:
                killed.append(os.kill(victim, signal.SIGKILL))

        options = {"checkpoint": pg.Checkpoint(tmp_path / "s.nc"), "progress": kill_one}
        pg.sweep(
            sheared(), "gamma", values, "stripe-x", client=cluster.scheduler_address, **options
        )
    sweep = pg.load(tmp_path / "s.nc")
    assert killed and sweep.converged
    assert np.array_equal(sweep.values, values)
    assert sweep[-1].energy == pytest.approx(TWISTED, abs=1e-8)


@pytest.mark.parametrize(
    ("parameter", "values", "options", "cause"),
    [
        ("gama", [0.1], {}, "Did you mean 'gamma'"),
        ("gamma", [], {}, "one number or more"),
        ("gamma", [0.1, np.nan], {}, "NaN"),
        ("kappa", [0.01, -1], {}, "positive"),
        (["gamma", "kappa"], [[0.1]], {}, "for each parameter"),
        ("gamma", [0.1], {"workers": 0}, "workers"),
        ("gamma", [0.1], {"workers": 100_000}, "at most"),
        ("gamma", [0.1], {"indx": 2}, "Did you mean 'index'"),
    ],
)
def test_bad_sweeps_are_refused(parameter, values, options, cause):
    with pytest.raises(pg.InputError, match=cause):
        pg.sweep(sheared(), parameter, values, "stripe-x", **options)
