"""Run the named parts of the benchmark, or all. Each ratio compares times from this one run."""

import os
import platform
import sys

from benchmarks.census.survey import census
from benchmarks.commands import commands
from benchmarks.couplings import fixed_walls, viscosity
from benchmarks.dispersion import dispersion
from benchmarks.evolution import evolution
from benchmarks.hopeless import hopeless
from benchmarks.memory import memory
from benchmarks.orbits import orbits
from benchmarks.path_sweeps import path_sweep
from benchmarks.rings import rings
from benchmarks.scaling import grids, growth, step, sweeps
from benchmarks.searches import branches, continuation, equations, headline, methods, regimes
from benchmarks.transitions import edges, nucleation, nucleation_3d, paths, rates
from benchmarks.walls import walls

SEARCHES = (headline, regimes, methods, equations, branches, continuation)
PARTS = {
    each.__name__: each
    for each in (
        *SEARCHES,
        hopeless,
        evolution,
        walls,
        fixed_walls,
        viscosity,
        dispersion,
        edges,
        orbits,
        paths,
        path_sweep,
        nucleation,
        nucleation_3d,
        rates,
        commands,
        grids,
        sweeps,
        step,
        growth,
        rings,
        memory,
        census,
    )
}

if unknown := set(sys.argv[1:]) - set(PARTS):
    sys.exit(f"Unknown part {unknown.pop()!r}. Choose from: {', '.join(PARTS)}.")
print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
for name in sys.argv[1:] or PARTS:
    print(f"\n{name}: {PARTS[name].__doc__}", flush=True)
    PARTS[name]()
