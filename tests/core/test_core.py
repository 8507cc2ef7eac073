import errno
import os
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info, threadpool_limits

import phasegad as pg
from phasegad.core import atomic
from phasegad.core.arrays import norm, orthonormal
from phasegad.core.atomic import remove_stale_drafts, replacing
from phasegad.core.threads import numerics
from tests.helpers import sheared


@given(st.integers(1, 6), st.integers(0, 1000))
def test_orthonormal_keeps_the_span_and_drops_dependent_rows(count, seed):
    rows = np.random.default_rng(seed).standard_normal((count, 9))
    basis = orthonormal(np.vstack([rows, rows.sum(axis=0), np.zeros(9)]))
    assert basis @ basis.T == pytest.approx(np.eye(count), abs=1e-9)
    assert rows @ basis.T @ basis == pytest.approx(rows)


def test_the_norm_of_a_tiny_vector_does_not_underflow():
    assert norm(np.array([3e-200, 4e-200])) / 1e-200 == pytest.approx(5)


def test_a_failed_write_leaves_the_old_file_and_no_draft(tmp_path):
    (target := tmp_path / "kept").write_text("old")
    with pytest.raises(ZeroDivisionError), replacing(target) as draft:
        draft.write_text("half")
        raise ZeroDivisionError
    assert target.read_text() == "old"
    assert list(tmp_path.iterdir()) == [target]


@pytest.mark.parametrize(("code", "cause"), [(errno.ENOSPC, "is full"), (errno.EDQUOT, "quota")])
def test_a_full_disk_is_named(code, cause, tmp_path):
    with pytest.raises(OSError, match=f"write .*kept: .*{cause}"), replacing(tmp_path / "kept"):
        raise OSError(code, os.strerror(code))


def test_only_drafts_that_are_surely_stale_are_removed(tmp_path, monkeypatch):
    def draft(seconds_idle=0):
        (name := atomic.draft_name(tmp_path / "a.nc")).touch()
        os.utime(name, (0, name.stat().st_mtime - seconds_idle))
        return name

    long = 2 * atomic.SECONDS_UNTIL_STALE
    kept = {draft(long)}
    with monkeypatch.context() as patch:
        patch.setattr(os, "getpid", lambda: 2**22 + 7)  # above every process id
        draft()
        patch.setattr(atomic.platform, "node", lambda: "another.host")
        kept.add(draft())
        draft(long)
    remove_stale_drafts(tmp_path / "a.nc")
    assert set(tmp_path.iterdir()) == kept


def test_the_limit_on_blas_threads_is_lifted_afterwards():
    def blas_threads():  # the libraries are listed in no fixed order, and with OpenMP's
        libraries = [each for each in threadpool_info() if each["user_api"] == "blas"]
        return {each["filepath"]: each["num_threads"] for each in libraries}

    with numerics():  # which loads SciPy's
        pass
    with threadpool_limits(2, "blas"):
        before = blas_threads()
        with numerics(), numerics():
            assert blas_threads() == dict.fromkeys(before, 1)
        assert blas_threads() == before


@pytest.mark.slow
def test_threads_change_no_bit(monkeypatch):
    def states(threads):
        monkeypatch.setenv("PHASEGAD_THREADS", threads)
        options = {"method": "original", "dt": 0.3, "max_steps": 3, "record": 1}
        return pg.run_gad(sheared(n=320), "stripe-x", **options).trajectory.states

    assert np.array_equal(states("1"), states("2"))


def test_systems_and_results_are_immutable_and_can_be_pickled():
    saddle = pg.find_saddle(model := sheared(), "stripe-x")
    for owner, name in ((model, "kappa"), (model.grid, "n"), (saddle, "index")):
        with pytest.raises(AttributeError):
            setattr(owner, name, 2)
    with pytest.raises(TypeError):
        model.parameters["gamma"] = 1
    with pytest.raises(ValueError, match="read-only"):
        saddle.state[0] = 1
    copy = pickle.loads(pickle.dumps(saddle))
    assert copy.system.energy(copy.state) == pytest.approx(saddle.energy)


def test_every_public_name_exists():
    assert all(getattr(pg, name) for name in pg.__all__)
    assert not hasattr(pg, "find_saddles")
