import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import phasegad as pg
from tests.helpers import sheared
from tests.reference import LAMELLAR, TWISTED


def test_each_note_on_a_formula_is_printed_once(phasegad, tmp_path):
    (tmp_path / "s.toml").write_text('[model]\npotential = "(1 - PHI^2)^2/4"')
    status, printed = phasegad("solve s.toml --n 48 --start COS(2*pi*x) --out a.nc")
    assert status == 0
    assert printed.count("Note: 'PHI' in a formula is read as 'phi'.") == 1
    assert printed.count("Note: 'COS' in a formula is read as 'cos'.") == 1


def test_solve_then_info_then_plot(phasegad, tmp_path):
    status, printed = phasegad("solve --gamma 0.035 --n 48x32 --out a.nc")
    assert status == 0 and "0.20052509" in printed
    facts = json.loads(phasegad("info a.nc --json")[1])
    assert (facts["index"], facts["converged"], facts["model"]["grid"]["n"]) == (1, True, [48, 32])
    assert phasegad("plot a.nc")[0] == 0 and (tmp_path / "a.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize("source", ["a.nc", "--start a.nc"])
def test_any_command_starts_from_a_file(phasegad, source):
    phasegad("solve --flow cellular --gamma 0.02 --n 32 --start cross --index 2 --out a.nc")
    assert phasegad(f"continue {source} --to 0.03 --out b.nc")[0] == 0
    branch = pg.load("b.nc")
    assert set(branch.indices) == {2}
    assert branch[0].energy == pytest.approx(0.2033834799, abs=1e-9)


def test_sweep_over_two_starts(phasegad):
    line = "sweep --n 32 --values 0.005:0.035:3 --start stripe-x --start stripe-y --out s.nc"
    assert phasegad(line)[0] == 0
    assert xr.load_dataset("s.nc").energy[-1].values == pytest.approx([TWISTED, LAMELLAR])


@pytest.mark.slow
def test_a_failure_exits_with_one_and_its_file_says_why(phasegad):
    status, printed = phasegad("solve --flow cellular --gamma 0.065 --start cross --out a.nc")
    assert status == 1 and "index 3" in printed and "--index 3" in printed
    assert not xr.load_dataset("a.nc").converged
    assert phasegad("landscape --n 16 --budget 1 --out l.nc")[0] == 1


def test_a_coarse_grid_is_warned_about(phasegad):
    assert "Warning: The grid is too coarse" in phasegad("solve --n 8 --gamma 0.05 --out a.nc")[1]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("solve --kappa 0", "kappa"),
        ("solve --kappa -1", "kappa"),
        ("solve --gamma nan", "gamma"),
        ("solve --flow couette", "flow"),
        ("solve --start row.npy", "shape"),
        ("solve --start missing.npy", "no such file"),
        ("solve --n 100000", "memory"),
        ("solve --n 8x2000000 --walls y", "between the y walls"),
        ("evolve --n 16 --duration 1 --samples 100000000000000000000", "Too many samples"),
        ("evolve --n 16 --duration 1e300", "too long"),
        ("evolve --n 16 --duration 1 --accuracy 1e-30", "double precision"),
        ("solve --n 12y", "--n"),
        ("solve --set h=1", "Unknown parameter"),
        ("solve --start cross --start minus", "twice"),
        ("solve missing.toml", "no such file"),
        ("solve --out nowhere/a.nc", "does not exist"),
        ("solve --out .", "folder"),
        ("solve --start row.npy --out row.npy", "overwrite"),
        ("sweep --values 1:2", "START:STOP:COUNT"),
        ("sweep --values 0.1,x", "finite number"),
        ("sweep --values 0,005", "decimals"),
        ("sweep --values 0.1 --workers 0", "workers"),
        ("continue --to 0", "--to must differ"),
        ("continue --parameter kappa --to -1", "kappa"),
        ("path --from minsu", "Did you mean 'minus'"),
        ("path --images 3", "images"),
        ("reproduce --only sheer", "Did you mean 'shear'"),
    ],
)
def test_bad_input_exits_with_two_before_any_computing(
    phasegad, line, cause, tmp_path, monkeypatch
):
    np.save(tmp_path / "row.npy", np.zeros(7))
    monkeypatch.setattr("phasegad.search.search.Search.run", lambda *_: pytest.fail("it computed"))
    status, printed = phasegad(line if "--out" in line else f"{line} --out a.nc")
    assert status == 2 and cause in printed and printed.count("\n") == 1
    assert [path.name for path in tmp_path.iterdir()] == ["row.npy"]


def test_help_imports_nothing_heavy():
    check = "import sys, phasegad.cli.app; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0


# The command, with less time between its writes, so that a short run can be stopped midway.
EAGER_COMMAND = """
from phasegad.cli.app import main
from phasegad.io.results import checkpoint
checkpoint.SECONDS_BETWEEN_WRITES = 0.1
main()
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    ["sweep --values 0.005:0.05:40 --n 32", "continue --gamma 0.045 --to 0.06 --n 24 --switch"],
)
def test_a_stopped_run_leaves_a_valid_file_and_resumes(phasegad, line, tmp_path):
    assert phasegad(f"{line} --out whole.nc")[0] == 0
    whole, path = xr.load_dataset("whole.nc"), tmp_path / "run.nc"
    for stop in (signal.SIGKILL, signal.SIGINT):
        command = [sys.executable, "-c", EAGER_COMMAND, *line.split(), "--out", "run.nc"]
        process = subprocess.Popen(command, stderr=subprocess.PIPE)
        while process.poll() is None and not (path.exists() and len(pg.load(path)) > 1):
            time.sleep(0.05)
        process.send_signal(stop)
        assert b"Traceback" not in process.communicate()[1], stop
        part = xr.load_dataset(path)
        assert part.converged.all() and not part.attrs["complete"], stop
        assert phasegad(f"{line} --out run.nc --resume")[0] == 0, stop
        assert xr.load_dataset(path).energy.values == pytest.approx(whole.energy.values, abs=1e-6)
        assert sorted(each.name for each in tmp_path.iterdir()) == ["run.nc", "whole.nc"], stop
        assert phasegad(f"{line} --kappa 0.011 --out run.nc --resume")[0] == 2
        path.unlink()


def test_only_solve_may_replace_its_own_input(phasegad):
    phasegad("solve --n 16 --out a.nc")
    assert phasegad("continue a.nc --to 0.01 --out a.nc")[0] == 2
    assert phasegad("solve a.nc --gamma 0.01 --out a.nc")[0] == 0
    assert phasegad("solve a.nc --out a.png")[0] == 2
    assert pg.load("a.nc").system.gamma == 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        "sweep --values 0.01",
        "solve",
        "continue --flow cellular --gamma 0.065 --start cross --to 0.1",
    ],
)
def test_an_unfinished_file_is_set_aside(phasegad, line):
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        options = {"checkpoint": pg.Checkpoint("a.nc"), "progress": interrupt}
        pg.sweep(sheared(), "gamma", [0, 0.01], "stripe-x", **options)
    printed = phasegad(f"{line} --n 32 --out a.nc")[1]
    assert "Note: a.nc held an unfinished run" in printed and "a.unfinished-1.nc" in printed
    assert len(pg.load("a.unfinished-1.nc")) == 1


def test_model_and_length_are_flags_and_the_table_gives_the_barrier(phasegad):
    line = "solve --model cahn-hilliard --kappa 1 --set mean=0.62 --n 48x40 --length 30x8*pi"
    status, printed = phasegad(f"{line} --flow none --start nucleus --out a.nc")
    saddle = pg.load("a.nc")
    assert status == 0 and f"{saddle.barrier:#.10g}" in printed
    assert isinstance(saddle.system, pg.CahnHilliard) and saddle.system.grid.length == (
        30,
        8 * np.pi,
    )
    assert json.loads(phasegad("info a.nc --json")[1])["barrier"] == saddle.barrier
    assert "give it as --start" in phasegad("solve a.nc --model allen-cahn --out b.nc")[1]


@pytest.mark.slow
def test_a_steered_branch_then_its_curve_then_a_figure(phasegad):
    line = "continue --n 24 --gamma 0.052 --to 0.06 --bounds 0.04:0.06 --max-folds 1 --out b.nc"
    assert phasegad(line)[0] == 0 and pg.load("b.nc").bifurcations[-1].kind == "fold"
    assert phasegad("curve b.nc --bifurcation 1 --parameter kappa --to 0.0101 --out c.nc")[0] == 0
    assert pg.load("c.nc").values[-1] == 0.0101
    assert phasegad("plot c.nc")[0] == phasegad("plot b.nc --measure barrier")[0] == 0
    status, printed = phasegad("continue --to 0.06 --bounds 0.04 --out d.nc")
    assert status == 2 and "LOW:HIGH" in printed


ODE_STUDY = """
[model]
kind = "ode"
[model.equations]
x = "a + b*x - x^3"
y = "-y"
[model.parameters]
a = 0
b = 1
[search]
start = [0.1, 0.1]
"""
PAIR_STUDY = """
[model]
kind = "pde"
parameters = { a = 0.5 }
[model.equations]
u = "lap(u) + a*u - u^3"
v = "lap(v) + u - v + 2"
[grid]
n = 8
[search]
start = { u = "0.1", v = 1.9 }
"""


@pytest.mark.slow
def test_every_command_takes_an_ode(phasegad, tmp_path):
    (tmp_path / "ode.toml").write_text(ODE_STUDY)
    for line in (
        "solve ode.toml --start y=0,x=0.2 --out a.nc",
        "sweep a.nc --parameter b --values 1,2 --workers 2 --out s.nc",
        "continue a.nc --parameter a --to 1 --max-folds 1 --out b.nc",
        "curve b.nc --parameter b --to 3 --out c.nc",
        "path ode.toml --from 1,0 --out p.nc",
        "solve p.nc --out a.nc",
        "landscape ode.toml --out l.nc",
        "info c.nc",
        "plot b.nc",
    ):
        status, printed = phasegad(line)
        assert status == 0, printed
    assert pg.load("c.nc")[-1].system.parameters["a"] == pytest.approx(2)  # 27 a² = 4 b³
    assert pg.load("p.nc").action == pytest.approx(0.5, rel=1e-3)  # twice the barrier
    assert len(pg.load("l.nc")) == 3
    assert list(xr.load_dataset("a.nc").component_name) == ["x", "y"]


@pytest.mark.parametrize(
    ("study", "flags", "message"),
    [
        (ODE_STUDY, "--start stripe-x", "a number for each of x, y"),
        (ODE_STUDY, "--start 1,2,3", "2 components"),
        (ODE_STUDY, "--walls y", "has no walls"),
        (ODE_STUDY + "[grid]\nn = 8", "", "no [grid]"),
        (ODE_STUDY.replace('kind = "ode"', ""), "", 'set kind = "pde" or "ode"'),
        ('[model]\nkind = "pde"', "", "[model.equations]"),
        (PAIR_STUDY, "--start u=0;w=0", "Unknown field 'w'"),
    ],
)
def test_mistakes_with_equations_are_named(phasegad, tmp_path, study, flags, message):
    (tmp_path / "study.toml").write_text(study)
    status, printed = phasegad(f"solve study.toml {flags} --out a.nc")
    assert status == 2 and message in printed


@pytest.mark.slow
def test_two_fields_on_the_command_line(phasegad, tmp_path):
    (tmp_path / "pair.toml").write_text(PAIR_STUDY)
    for line in (
        "solve pair.toml --out a.nc",
        "sweep a.nc --parameter a --values 0.4,0.5 --workers 2 --out s.nc",
        "solve s.nc --n 12 --set a=0.7 --out a.nc",
        "solve pair.toml --start u=0.1;v=a.nc --out b.nc",
    ):
        status, printed = phasegad(line)
        assert status == 0, printed
    assert pg.load("a.nc").eigenvalues[0] == pytest.approx(0.7)
    assert "a.nc: v, shape (12, 12)" in printed and np.allclose(xr.load_dataset("b.nc").v, 2)


@pytest.mark.slow
def test_a_channel_on_the_command_line(phasegad):
    model = "--kappa 1 --n 8x9 --walls y --flow couette --wall-energy 0.01*phi^4 --start 0.1"
    status, printed = phasegad(f"sweep {model} --values 0,0.1 --workers 2 --out s.nc")
    assert status == 0 and "walls in y" in printed
    assert phasegad("solve s.nc --n 8x11 --out a.nc")[0] == 0
    saddle = pg.load("a.nc")
    assert saddle.system.describe()["wall_energy"] == "0.01*phi^4"
    assert saddle.eigenvalues[0] == pytest.approx(1)


def ode_study(folder, **equations):
    lines = [f'{name} = "{text}"' for name, text in equations.items()]
    (folder / "s.toml").write_text("\n".join(['[model]\nkind = "ode"\n[model.equations]', *lines]))


def test_evolve_goes_on_from_its_file_and_keeps_the_frames_before_a_blow_up(phasegad, tmp_path):
    ode_study(tmp_path, x="x^2")
    assert phasegad("evolve s.toml --start 1 --duration 0.5 --samples 3 --out a.nc")[0] == 0
    status, printed = phasegad("evolve a.nc --duration 0.8 --samples 3 --out b.nc")
    assert status == 1 and "blew up" in printed
    assert pg.load("b.nc").states[:, 0] == pytest.approx([2, 10], rel=1e-4)


def test_edge_finds_the_saddle_between_two_wells(phasegad, tmp_path):
    ode_study(tmp_path, x="x - x^3", y="-y")
    assert phasegad("edge s.toml --from -1,0 --to 1,0 --out a.nc")[0] == 0
    assert pg.load("a.nc").state == pytest.approx([0, 0], abs=1e-8)


@pytest.mark.slow
def test_continue_follows_an_orbit(phasegad, tmp_path):
    pg.save(pg.load(Path(__file__).parents[1] / "io/format2/orbit.nc"), "a.nc")
    status, printed = phasegad("continue a.nc --parameter p --to 1.05 --out b.nc")
    assert status == 0 and "6.28318" in printed


@pytest.mark.slow
@pytest.mark.parametrize("method", ["splitting", "kramers"])
def test_a_rate(phasegad, tmp_path, method):
    (tmp_path / "s.toml").write_text('[model]\nkind = "ode"\n[model.equations]\nx = "x - x^3"\n')
    line = f"rate s.toml --from -1 --to 1 --temperature 0.05 --method {method} --out r.nc"
    assert phasegad(line)[0] == phasegad("plot r.nc")[0] == 0
    facts = json.loads(phasegad("info r.nc --json")[1])
    assert facts["rate"] == pg.load("r.nc").rate == pytest.approx(0.225 * np.exp(-5), rel=0.15)


@pytest.mark.slow
def test_a_path_ends_on_the_orbit_in_its_file(phasegad, tmp_path):
    growth = "(0.5 - 2*x^2 - y^2 - z^2)"
    ode_study(tmp_path, x="x - x^3", y=f"{growth}*y - z", z=f"{growth}*z + y")
    assert phasegad("edge s.toml --from -1,0,0 --to 1,0,0 --out a.nc")[0] == 0
    assert phasegad("path a.nc --from -1,0,0 --images 41 --out b.nc")[0] == 0
    assert pg.load("b.nc").action == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("start", ['"field.nc"', '{phi = "field.nc:phi"}'])
def test_the_start_of_a_study_is_not_overwritten(phasegad, start):
    xr.Dataset({"phi": (("y", "x"), np.zeros((8, 8)))}).to_netcdf("field.nc")
    Path("study.toml").write_text(f"[grid]\nn = 8\n[search]\nstart = {start}\n")
    status, printed = phasegad("solve study.toml --out field.nc")
    assert status == 2 and "would overwrite an input" in printed


def test_a_failed_search_does_not_replace_the_saddle_it_began_from(phasegad):
    phasegad("solve --gamma 0.035 --n 24 --out a.nc")
    before = Path("a.nc").read_bytes()
    status, printed = phasegad("solve a.nc --tolerance 1e-30 --out a.nc")
    assert status == 1 and "a.failed.nc" in printed and Path("a.nc").read_bytes() == before
    assert not pg.load("a.failed.nc").converged


@pytest.mark.parametrize(
    ("text", "lengths"),
    [("2xsqrt(4)", (2, 2)), ("pix1", (np.pi, 1)), ("exp(0)X2", (1, 2))],
)
def test_lengths_are_formulas(phasegad, text, lengths):
    phasegad(f"evolve --n 8 --length {text} --start zero --duration 1 --samples 2 --out a.nc")
    assert pg.load("a.nc").system.grid.length == pytest.approx(lengths)
