import math
from contextlib import suppress

import numpy as np
import pytest

import phasegad as pg
from phasegad.core import threads
from phasegad.core.run import OutOfTime, check_time, no_time_limit, report, running, time_left


@pytest.fixture
def two_threads(monkeypatch):
    monkeypatch.setenv("PHASEGAD_THREADS", "2")
    return lambda task: threads.in_parallel(task, range(4), threads.THREADED_SIZE)


@pytest.mark.parametrize("limit", [0, -1, math.nan, -math.inf, True, "30", 1j, np.ones(2)])
def test_a_bad_limit_is_refused(limit):
    with pytest.raises(pg.InputError, match="time_limit must be a positive number"), running(limit):
        pass


def test_a_bad_callback_is_refused():
    with pytest.raises(pg.InputError, match="progress must be"), running(progress="yes"):
        pass


@pytest.mark.parametrize("limit", [None, math.inf, np.float64("inf")])
def test_a_run_may_have_no_limit(limit, fake_clock):
    fake_clock.step = 1e9
    with running(limit):
        check_time()
        assert time_left() == math.inf


@pytest.mark.parametrize("limit", [3, 3.0, np.int64(3), np.array(3.0)])
def test_time_runs_out_at_the_limit_and_stays_out_until_the_run_ends(limit, fake_clock):
    with running(limit):
        fake_clock.now += 2.5
        check_time()
        assert time_left() == 0.5
        fake_clock.now += 0.5
        for ask in (check_time, time_left, check_time):
            with pytest.raises(OutOfTime), suppress(Exception):
                ask()
    check_time()
    report("heard by nobody", 1)


def test_the_fake_clock_advances_with_each_reading(fake_clock):
    fake_clock.step, checks = 0.25, 0
    with running(1), suppress(OutOfTime):
        while True:
            check_time()
            checks += 1
    assert checks == 3


def test_a_partial_result_is_wrapped_up_with_no_limit(fake_clock):
    heard = []
    with running(1, heard.append):
        fake_clock.now += 1
        with no_time_limit(), running():
            check_time()
        with no_time_limit():
            report("saving", 1)
        with pytest.raises(OutOfTime):
            check_time()
    assert heard == [("saving", 1, None)]


def test_overflow_is_silent_in_a_run():
    with np.errstate(all="raise"), running():
        assert np.exp(np.array(1e4)) == math.inf


def test_the_latest_report_is_repeated_after_two_silent_seconds(fake_clock):
    heard = []
    with running(progress=lambda progress: heard.append((fake_clock.now, *progress))):
        for second in range(1, 9):
            fake_clock.now = second
            check_time()
            if second == 3:
                report("points", 1, 5)
    assert heard == [(2, "starting", 0, None), *((time, "points", 1, 5) for time in (3, 5, 7))]


def test_an_inner_run_keeps_its_reports_and_the_outer_repeats_go_on(fake_clock):
    outer, inner = [], []
    with running(progress=outer.append):
        report("points", 1)
        with running():
            report("unheard", 1)
            with running(progress=inner.append):
                report("steps", 7)
                fake_clock.now += 2
                check_time()
        report("points", 2)
    assert [each[:2] for each in outer] == [("points", 1), ("points", 1), ("points", 2)]
    assert inner == [("steps", 7, None)] * 2


def test_an_inner_limit_ends_only_the_inner_run(fake_clock):
    with running(10):
        with running(1), pytest.raises(OutOfTime):
            fake_clock.now += 1
            check_time()
        assert time_left() == 9


@pytest.mark.parametrize("inner_limit", [None, 100])
def test_an_outer_verb_never_gets_a_result_that_its_deadline_cut_short(inner_limit, fake_clock):
    def inner_verb():
        with running(inner_limit):
            assert time_left() == 1
            fake_clock.now += 1
            with pytest.raises(OutOfTime):
                check_time()
            with no_time_limit():
                return "partial"

    with running(1), pytest.raises(OutOfTime):
        inner_verb()


def test_an_error_is_not_replaced_by_the_deadline(fake_clock):
    with pytest.raises(ZeroDivisionError), running(1), running():
        fake_clock.now += 2
        raise ZeroDivisionError


def test_a_verb_that_the_callback_calls_is_outside_the_run(fake_clock):
    heard = []

    def slow_callback(progress):
        heard.append(progress)
        with running():
            fake_clock.now += 5
            check_time()
            report("its own", 1)

    with running(1, slow_callback):
        report("points", 1)
        with no_time_limit():
            check_time()  # the time in the callback does not count as silence
    assert heard == [("points", 1, None)]


def test_threads_see_the_deadline_and_never_call_the_callback(fake_clock, two_threads):
    heard = []
    with running(10, heard.append):
        fake_clock.now += 3
        two_threads(lambda _: (report("rows", 1), check_time()))
        assert not heard
        check_time()
        assert heard == [("rows", 1, None)]
        assert two_threads(lambda _: time_left()) == [7] * 4
        fake_clock.now += 7
        with pytest.raises(OutOfTime):
            two_threads(lambda _: check_time())
    assert two_threads(lambda _: time_left()) == [math.inf] * 4


def test_threads_start_no_threads_and_overflow_silently(two_threads):
    found = two_threads(lambda _: (threads.threads_for(10**9), np.geterr()["over"]))
    assert found == [(1, "ignore")] * 4


def test_the_bar_is_wiped_when_a_run_fails(capsys):
    with pytest.raises(ZeroDivisionError) as kept, running(progress=True):
        report("points", 1, 2)
        raise ZeroDivisionError
    printed = capsys.readouterr().err
    assert kept.traceback and "1/2" in printed and not printed.split("\r")[-2].strip()
