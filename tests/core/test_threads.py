import functools
import json
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse.linalg

import phasegad as pg
from phasegad.core import threads
from phasegad.fields.operator.field_operator import FieldOperator
from tests.helpers import sheared

PATIENCE = 30


@pytest.fixture
def two_threads(monkeypatch):
    """On vectors of any size, and with `cached_property` as it is from Python 3.12: unlocked."""

    def get(self, instance, owner=None):
        if instance is None:
            return self
        value = vars(instance)[self.attrname] = self.func(instance)
        return value

    monkeypatch.setattr(functools.cached_property, "__get__", get)
    monkeypatch.setattr(threads, "THREADED_SIZE", 0)
    monkeypatch.setenv("PHASEGAD_THREADS", "2")


def test_a_thread_may_ask_for_the_jacobian_while_another_is_computing_it(two_threads, monkeypatch):
    model = sheared().discretise()
    x, v = model.space.noise(np.random.default_rng(0)), model.space.noise(np.random.default_rng(1))
    ahead, behind = (model.linearize(x + h * v).drift for h in (1e-5, -1e-5))
    linearization, partials, products = model.linearize(x), FieldOperator.partials, []

    def overtaken(self, channels):
        monkeypatch.setattr(FieldOperator, "partials", partials)
        with ThreadPoolExecutor(1) as other:
            products.append(other.submit(linearization.jvp, v).result(PATIENCE))
        return partials(self, channels)

    monkeypatch.setattr(FieldOperator, "partials", overtaken)
    products.append(linearization.jvp(v))
    assert np.array_equal(*products)
    assert products[0] == pytest.approx((ahead - behind) / 2e-5, abs=1e-7)


@pytest.mark.parametrize(
    "model",
    [
        lambda: sheared(gamma=1.0, kappa=0.002),
        lambda: pg.CahnHilliard(pg.Grid(32, 32), gamma=0.05),
        lambda: pg.AllenCahn(pg.Grid(24, 24, walls="y"), gamma=0.05),
    ],
    ids=["implicit flow", "conserved", "walls"],
)
def test_every_cached_property_gives_the_same_when_computed_twice(model, monkeypatch):
    def states():
        options = {"method": "original", "max_steps": 6, "record": 1}
        return pg.run_gad(model(), "0.8*sin(2*pi*x) + 0.1*cos(2*pi*y)", **options).trajectory.states

    def twice(self, instance, owner=None):
        if instance is None:
            return self
        self.func(instance)
        value = vars(instance)[self.attrname] = self.func(instance)
        return value

    once = states()
    monkeypatch.setattr(functools.cached_property, "__get__", twice)
    assert np.array_equal(states(), once)


def test_the_threads_of_a_step_make_no_sparse_factors(two_threads, monkeypatch):
    splu, makers = scipy.sparse.linalg.splu, set()

    def watched(*arguments, **options):
        makers.add(threading.get_ident())
        return splu(*arguments, **options)

    monkeypatch.setattr(scipy.sparse.linalg, "splu", watched)
    pg.run_gad(sheared(gamma=1.0, kappa=0.002, n=96), "stripe-x", tau=0.3, max_steps=6)
    assert makers == {threading.get_ident()}


def test_a_drift_that_has_a_work_array_is_called_on_one_thread(two_threads):
    rates, work, callers = np.r_[1.0, 2.0, -np.arange(1.0, 29)], np.empty(30), set()

    def b(x):
        callers.add(threading.get_ident())
        return np.multiply(rates, x, out=work) - x**3

    saddle = pg.run_gad(pg.ODE(b), np.full(30, 0.01), 2, method="original")
    assert saddle.state == pytest.approx(np.zeros(30), abs=1e-7)
    assert callers == {threading.get_ident()}


def test_the_blas_of_scipy_is_limited_though_a_solver_imports_it_midway():
    script = """
import json, sys
from threadpoolctl import threadpool_info
from phasegad.core.threads import numerics

def counts():
    return [each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"]

[before] = counts()
with numerics():
    was_imported = "scipy.linalg" in sys.modules
    import scipy.linalg
    during = counts()
print(json.dumps([was_imported, before, during, counts()]))
"""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    output = subprocess.check_output([sys.executable, "-c", script], env=environment)
    was_imported, before, during, after = json.loads(output)
    assert not was_imported
    assert set(during) == {1}
    assert set(after) == {before}
