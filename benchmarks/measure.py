"""Clocks and gauges, and how a figure is printed."""

import os
import subprocess
import sys
import time


def seconds(task):
    started = time.perf_counter()
    task()
    return time.perf_counter() - started


def best_of(rounds, *tasks):
    """The least time of each task. They take turns, so that a busy spell hits them all alike."""
    times = [[seconds(task) for task in tasks] for _ in range(rounds)]
    best = [min(column) for column in zip(*times, strict=True)]
    return best if len(tasks) > 1 else best[0]


def process(*arguments, **environment):
    """Run Python in a new process. Returns its seconds, its peak megabytes, and its output."""
    # A child starts from its parent's peak memory, so a small process stands between them.
    runner = (
        "import resource, subprocess, sys, time; started = time.perf_counter(); "
        "subprocess.run(sys.argv[1:], check=True); "
        "print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN)[2])"
    )
    command = [sys.executable, "-c", runner, sys.executable, *map(str, arguments)]
    output = subprocess.run(
        command, env=os.environ | environment, check=True, stdout=subprocess.PIPE, text=True
    ).stdout
    *lines, last = output.splitlines()
    elapsed, peak = map(float, last.split())
    return elapsed, peak / (2**20 if sys.platform == "darwin" else 2**10), lines


def report(label, value, unit="", at_least=None, at_most=None):
    verdict = ""
    if at_least is not None or at_most is not None:
        met = value >= at_least if at_most is None else value <= at_most
        target = f"≥ {at_least:g}" if at_most is None else f"≤ {at_most:g}"
        verdict = f"target {target}: {'met' if met else 'MISSED'}"
    shown = f"{value:.0f}" if value >= 1000 else f"{value:.3g}"
    print(f"  {label:<62}{shown:>8} {unit:<3} {verdict}".rstrip(), flush=True)
