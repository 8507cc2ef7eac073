from pathlib import Path

import pytest

import phasegad as pg

STUDY = """
[model]
kind = "ode"
equations = { x = "a + b * x - x^3", y = "x / 2 - y" }
parameters = { a = 0.0, b = 1.0 }

[search]
start = [0.3, 0.4]
"""
WELLS = "--from=-1,-0.5 --to 1,0.5"


@pytest.fixture(autouse=True)
def study(tmp_path, fake_clock):
    (tmp_path / "s.toml").write_text(STUDY)
    fake_clock.step = 1


@pytest.mark.parametrize(
    "command",
    [
        "solve",
        "sweep --parameter a --values 0:0.1:3",
        "continue --parameter a --to 1",
        "evolve --duration 10",
        f"edge {WELLS}",
        "path --from=-1,-0.5",
        f"rate {WELLS} --temperature 0.05",
        "landscape",
    ],
    ids=lambda command: command.split()[0],
)
def test_every_command_stops_at_once_and_says_how_to_go_on(command, phasegad):
    status, printed = phasegad(f"{command} s.toml --time-limit 0.5 --out a.nc")
    assert status == 1 and "Out of time." in printed
    if Path("a.nc").exists():
        assert pg.load("a.nc").ending == "time-limit"
    else:
        assert "none was saved" in printed


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        "sweep s.toml --parameter a --values 0:0.1:9",
        "continue s.toml --parameter a --to 1",
        "evolve s.toml --duration 10",
        "curve b.nc --parameter b --to 2",
    ],
    ids=lambda command: command.split()[0],
)
def test_a_command_out_of_time_resumes(command, phasegad, fake_clock):
    if command.startswith("curve"):
        phasegad("continue s.toml --parameter a --to 1 --out b.nc")
    before = fake_clock.now
    assert phasegad(f"{command} --time-limit 1e9 --out whole.nc")[0] == 0
    limit = 0.7 * (fake_clock.now - before)
    status, printed = phasegad(f"{command} --time-limit {limit} --out a.nc")
    assert status == 1 and "--resume" in printed and pg.load("a.nc").ending == "time-limit"
    assert phasegad(f"{command} --time-limit 0.5 --resume --out a.nc")[0] == 1
    assert phasegad(f"{command} --resume --out a.nc")[0] == 0
    resumed, whole = (pg.load(name).to_dataset() for name in ("a.nc", "whole.nc"))
    name = "trajectory" if command.startswith("evolve") else "state"
    assert resumed[name].values == pytest.approx(whole[name].values, abs=1e-6)


def test_a_job_that_always_resumes_survives_a_first_run_with_no_point(phasegad):
    command = "continue s.toml --parameter a --to 0.01 --resume --out a.nc"
    assert phasegad(f"{command} --time-limit 0.5")[0] == 1
    assert phasegad(command)[0] == 0


def test_a_study_may_hold_the_limit_and_the_flag_overrides_it(phasegad):
    Path("s.toml").write_text(STUDY + "time_limit = 0.5")
    status, printed = phasegad("solve s.toml --out a.nc")
    assert status == 1 and "--start a.nc" in printed
    assert phasegad("solve s.toml --start a.nc --time-limit 1e9 --out b.nc")[0] == 0
    assert pg.read_study("s.toml", time_limit=3).options == {"time_limit": 3}


def test_max_steps_reaches_the_search(phasegad):
    phasegad("solve s.toml --max-steps 77 --out a.nc")
    assert pg.load("a.nc").settings["max_steps"] == 77


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve s.toml --time-limit 0", "--time-limit"),
        ("solve s.toml --time-limit nan", "--time-limit"),
        ("solve s.toml --max-steps 0", "max_steps"),
        ("evolve s.toml --duration 1 --max-steps 5", "no use for --max-steps"),
    ],
)
def test_bad_limits_are_refused(line, cause, phasegad):
    status, printed = phasegad(f"{line} --out a.nc")
    assert status == 2 and cause in printed


def test_reproduce_names_the_experiments_that_are_left(phasegad):
    status, printed = phasegad("reproduce --only shear --time-limit 0.5")
    assert status == 1 and "repeat the command with --only shear" in printed
