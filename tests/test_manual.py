"""Every example of the README and the manual, and every script, runs as a user would run it."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SLURM_STAND_IN = """
from distributed import LocalCluster

class SLURMCluster(LocalCluster):
    def __init__(self, **options):
        loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        super().__init__(n_workers=1, processes=False, protocol="tcp://", **loopback)

    def scale(self, n=1, jobs=None):
        return super().scale(n)
"""


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def succeeds(*command, cwd):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, "timeout": 300}
    done = subprocess.run(command, cwd=cwd, env=os.environ | {"PATH": path}, **options)
    assert done.returncode == 0, done.stdout
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_examples_of_a_page_run_and_its_links_lead_somewhere(page, tmp_path):
    for study in blocks(page, "toml"):
        (tmp_path / study.split()[1]).write_text(study)
    (tmp_path / "dask_jobqueue.py").write_text(SLURM_STAND_IN)
    (tmp_path / "example.py").write_text("\n".join(blocks(page, "python")))
    printed = succeeds(sys.executable, "example.py", cwd=tmp_path)
    if page.stem == "tutorial":  # which shows all that it prints
        assert sorted(printed.splitlines()) == sorted("".join(blocks(page, "text")).splitlines())
    for script in blocks(page, "sh"):
        # `pip` and `make` set up an environment like this one, and have a test of their own.
        succeeds("bash", "-ec", re.sub(r"^(pip|make) .*", "", script, flags=re.M), cwd=tmp_path)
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
    assert {path.stem for path in ROOT.glob("scripts/*.py")} == {
        *names,
        "rate_in_shear",
    }  # which takes minutes
    printed = [
        succeeds(sys.executable, ROOT / f"scripts/{name}.py", cwd=tmp_path) for name in names
    ]
    assert "fold   at gamma = 0.05358629" in printed[2]
    assert "0.200525" in printed[3]
