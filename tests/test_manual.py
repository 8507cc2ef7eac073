"""Every example of the README and the manual, and every script, runs as a user would run it."""

import ast
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest

import phasegad as pg
from tests.forks import run_in_fork

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
CHANNEL = ROOT / "scripts/action_in_channel.py"
OSCILLATING = ROOT / "scripts/oscillating_shear.py"
# A command in which a shell would only split the words and remove the quotes.
PLAIN_COMMAND = re.compile(r"phasegad( +([\w.,:=/-]+|'[^']*'))*")
SLURM_STAND_IN = """
from distributed import LocalCluster

class SLURMCluster(LocalCluster):
    def __init__(self, **options):
        loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        super().__init__(n_workers=1, processes=False, protocol="tcp://", **loopback)

    def scale(self, n=1, jobs=None):
        return super().scale(n)
"""


class Step(NamedTuple):
    """A study file, a Python statement, a plain command, or a whole block that needs a shell."""

    language: str
    code: str


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def steps_of(page):
    """The examples of a page, in the order in which they are run."""
    steps = [Step("toml", study) for study in blocks(page, "toml")]
    statements = ast.parse("\n".join(blocks(page, "python"))).body
    steps += [Step("python", ast.unparse(each)) for each in statements]
    for block in blocks(page, "sh"):
        # `pip` and `make` set up an environment like this one, and have a test of their own.
        script = re.sub(r"^(pip|make) .*", "", block, flags=re.M)
        lines = [line for line in script.replace("\\\n", "").splitlines() if line]
        is_plain = all(map(PLAIN_COMMAND.fullmatch, lines))
        steps += [Step("sh", code) for code in (lines if is_plain else [script])]
    return steps


def run_steps(steps, folder, in_forks=True):
    """Run the steps in `folder`, and give what their Python prints."""

    def codes(language):
        return [step.code for step in steps if step.language == language]

    for study in codes("toml"):
        (folder / study.split()[1]).write_text(study)
    (folder / "dask_jobqueue.py").write_text(SLURM_STAND_IN)
    (folder / "example.py").write_text("\n".join(codes("python")))
    if in_forks:
        printed = succeeds_in_fork("example.py", cwd=folder)
    else:
        printed = succeeds(sys.executable, "example.py", cwd=folder)
    for code in codes("sh"):
        if in_forks and PLAIN_COMMAND.fullmatch(code):
            succeeds_in_fork(*shlex.split(code), cwd=folder)
        else:
            succeeds("bash", "-ec", code, cwd=folder)
    return printed


def succeeds_in_fork(*command, cwd):
    done = run_in_fork(*command, cwd=cwd)
    assert done.returncode == 0, done.stdout
    return done.stdout


def succeeds(*command, cwd):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, "timeout": 300}
    done = subprocess.run(command, cwd=cwd, env=os.environ | {"PATH": path}, **options)
    assert done.returncode == 0, done.stdout
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_examples_of_a_page_run_and_its_links_lead_somewhere(page, tmp_path):
    # The README runs in new processes, where nothing has been imported for it.
    printed = run_steps(steps_of(page), tmp_path, in_forks=page.stem != "README")
    if page.stem == "tutorial":  # which shows all that it prints
        assert sorted(printed.splitlines()) == sorted("".join(blocks(page, "text")).splitlines())
    for target, anchor in re.findall(r'(?:\]\(|src=")([\w./-]+)#?([\w-]*)[)"]', page.read_text()):
        linked = page.parent / target
        assert linked.exists()
        assert (
            not anchor
            or f"# {anchor.replace('-', ' ')}\n" in linked.read_text().lower().replace("-", " ")
        )


@pytest.mark.slow
def test_the_readmes_set_up_commands(tmp_path):
    clone = tmp_path / "clone"
    shutil.copytree(ROOT / "phasegad", clone / "phasegad")
    for name in ("setup.cfg", "pyproject.toml", "Makefile", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, clone)
    for target, command in (
        ("reproduce", "phasegad reproduce"),
        ("test", "pytest"),
        ("benchmark", "-m benchmarks"),
    ):
        plan = succeeds("make", "--dry-run", target, cwd=clone)
        assert "pip install" in plan and command in plan
    succeeds(
        sys.executable, "-m", "pip", "install", "--no-deps", "--target", "../site", ".", cwd=clone
    )
    check = "import phasegad.cli.app as app, phasegad.paper.reproduce; print(app.__file__)"
    assert str(tmp_path / "site") in succeeds(sys.executable, "-c", check, cwd=tmp_path / "site")


@pytest.mark.slow
def test_the_scripts_run(tmp_path):
    names = ("paper_figures", "gamma_sweep", "gamma_continuation", "analyse_export")
    too_slow = "rate_in_shear"  # it takes minutes
    reduced = (CHANNEL.stem, OSCILLATING.stem)
    assert {path.stem for path in ROOT.glob("scripts/*.py")} == {*names, too_slow, *reduced}
    printed = [succeeds_in_fork(ROOT / f"scripts/{name}.py", cwd=tmp_path) for name in names]
    assert "fold   at gamma = 0.05358629" in printed[2]
    assert "0.200525" in printed[3]


@pytest.mark.slow
def test_the_script_of_the_channel_with_two_values(tmp_path):
    script = CHANNEL.read_text().replace("0.11, 12", "0.1, 2")
    (tmp_path / "small.py").write_text(script)
    assert "Finished 2 of 2" in succeeds_in_fork("small.py", cwd=tmp_path)
    paths = pg.load(tmp_path / "action_in_channel.nc")
    assert paths.converged and paths.actions == pytest.approx([2.8587, 3.2523], rel=2e-4)
    assert paths.barriers == pytest.approx([1.42935, 1.516736], rel=1e-5)
    assert (tmp_path / "action_in_channel.png").exists()


@pytest.mark.slow
def test_the_script_of_oscillating_shear_with_one_frequency(tmp_path):
    script = OSCILLATING.read_text().replace("16, [0.25, 0.5, 1, 2], 2e-3", "12, [1], 0.1")
    (tmp_path / "small.py").write_text(script)
    limit = re.search(r"up to gamma = (\S+)", succeeds_in_fork("small.py", cwd=tmp_path))[1]
    assert float(limit) == pytest.approx(0.262, rel=0.03)
    assert all((tmp_path / f"oscillating_shear.{each}").exists() for each in ("png", "gif"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("language", "code", "message"),
    [("python", "print(1 / 0)", "ZeroDivisionError"), ("sh", "phasegad info a.nc", "no such file")],
)
def test_an_example_that_fails_is_noticed(language, code, message, tmp_path):
    with pytest.raises(AssertionError, match=message):
        run_steps([Step(language, code)], tmp_path)
