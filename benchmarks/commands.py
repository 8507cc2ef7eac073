"""Whole processes, as a user runs them."""

import tempfile
from pathlib import Path

from benchmarks.measure import process, report
from phasegad.paper.reproduce import EXPERIMENTS


def commands():
    """Wall time and peak memory of the commands, imports included."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def run(line, rounds=1):
            arguments = ("-m", "phasegad", *line.format(folder).split())
            return min(process(*arguments, PHASEGAD_CACHE=name)[:2] for _ in range(rounds))

        report("--help", run("--help", 5)[0], "s", at_most=0.3)
        solve = "solve --gamma 0.035 --out {}/saddle.nc"
        report("solve, with no wisdom", run(solve)[0], "s")
        report("solve, with cached wisdom", run(solve, 5)[0], "s", at_most=0.8)
        time, peak = run("reproduce --only shear --only cellular --out {}")
        report("the twelve panels, with their figures", time, "s", at_most=10)
        report("  peak memory", peak, "MB", at_most=500)
        follow = "continue --gamma 0.005 --to 0.08 --out {}/branch.nc"
        report("continue, shear, γ from 0.005", run(follow)[0], "s", at_most=10)
        report("path, γ = 0.035", run("path --gamma 0.035 --out {}/path.nc")[0], "s", at_most=20)
        explore = "landscape --flow none --n 64 --out {}/landscape.nc"
        report("landscape, no flow, 64²", run(explore)[0], "s", at_most=30)
        time, peak = run("solve --gamma 0.035 --n 64x64x64 --out {}/slab.nc")
        report("solve, 64³", time, "s", at_most=60)
        report("  peak memory", peak, "MB", at_most=2000)
        report(
            "reproduce --only slow-fast",
            run("reproduce --only slow-fast --out {}")[0],
            "s",
            at_most=30,
        )
        parts = " ".join(f"--only {name}" for name in EXPERIMENTS if name != "regimes")
        report(
            "reproduce, all but regimes", run(f"reproduce {parts} --out {{}}")[0], "s", at_most=40
        )
        report("all of reproduce", run("reproduce --out {}")[0], "s", at_most=180)
        data = sum(file.stat().st_size for file in (folder / "data").iterdir())
        report("  its data", data / 2**20, "MB", at_most=50)
