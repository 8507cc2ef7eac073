import gc
import resource
import tracemalloc

import pytest

import phasegad as pg
from phasegad.core import memory
from tests.helpers import sheared

MIB = 2**20


@pytest.fixture
def groups(tmp_path, monkeypatch):
    """Stand in for the kernel's files on control groups."""

    def set_up(membership, files):
        for name, text in {"own": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        monkeypatch.setattr(memory, "OWN_GROUPS", tmp_path / "own")
        monkeypatch.setattr(memory, "GROUP_FOLDER", tmp_path)

    return set_up


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/job/step", {"job/step/memory.max": MIB, "job/memory.max": 2 * MIB}),
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": MIB}),
        ("5:cpu:/other\n4:memory:/job/step\n0::/", {"memory/job/memory.limit_in_bytes": MIB}),
        ("4:memory:/hidden/by/container", {"memory/memory.limit_in_bytes": MIB}),
    ],
)
def test_the_tightest_control_group_counts(groups, membership, files):
    groups(membership, files)
    assert memory.shared_limit().size == memory.process_limit().size == MIB


@pytest.mark.parametrize(("kind", "flag"), [("RLIMIT_AS", "-v"), ("RLIMIT_DATA", "-d")])
def test_ulimit_binds_each_process_alone(kind, flag, monkeypatch):
    def limits(asked):
        return [MIB if asked == getattr(resource, kind) else resource.RLIM_INFINITY] * 2

    monkeypatch.setattr(resource, "getrlimit", limits)
    assert memory.shared_limit().size > MIB
    with pytest.raises(pg.InputError, match=f"ulimit {flag}"):
        pg.Grid(1024, 1024)


def test_a_result_loads_where_its_search_would_not_fit(groups, tmp_path):
    pg.save(pg.find_saddle(sheared(n=192), "stripe-x"), tmp_path / "a.nc")
    groups("0::/", {"memory.max": 2 * MIB})
    saddle = pg.load(tmp_path / "a.nc")
    with pytest.raises(pg.InputError, match=r"job's memory limit.*a search on at most 4,096"):
        pg.find_saddle(saddle.system, saddle)


def test_workers_share_the_limit(groups):
    groups("0::/", {"memory.max": 200 * MIB})
    with pytest.raises(pg.InputError, match=r"8 workers are too many.*at most 3"):
        pg.sweep(sheared(), "gamma", range(20), "stripe-x", workers=8)


@pytest.mark.parametrize("start", ["stripe-x", "minus"])
def test_a_search_leaves_no_field_to_the_garbage_collector(start):
    # The collector counts objects, not bytes, so a loop would pile up large arrays.
    gc.disable()
    tracemalloc.start()
    try:
        field_bytes = pg.find_saddle(sheared(n=256), start).state.nbytes
        before = tracemalloc.get_traced_memory()[0]
        gc.collect()
        assert before - tracemalloc.get_traced_memory()[0] < field_bytes
    finally:
        tracemalloc.stop()
        gc.enable()
