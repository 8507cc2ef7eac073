"""Saddle points of phase-field models under shear, and of other non-gradient systems."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from phasegad.core.version import VERSION as __version__

if _TYPE_CHECKING:
    from phasegad.continuation.branch import Branch as Branch
    from phasegad.continuation.branch import Curve as Curve
    from phasegad.continuation.follow_bifurcation import follow_bifurcation as follow_bifurcation
    from phasegad.continuation.follow_branch import follow_branch as follow_branch
    from phasegad.core.errors import InputError as InputError
    from phasegad.core.errors import ResolutionWarning as ResolutionWarning
    from phasegad.gad.hamilton import run_hamilton as run_hamilton
    from phasegad.gad.multiscale import run_multiscale_gad as run_multiscale_gad
    from phasegad.gad.run import run_gad as run_gad
    from phasegad.io.readers.read_field import read_field as read_field
    from phasegad.io.results.checkpoint import Checkpoint as Checkpoint
    from phasegad.io.results.save_load import load as load
    from phasegad.io.results.save_load import save as save
    from phasegad.io.studies.study import read_study as read_study
    from phasegad.models.named import AllenCahn as AllenCahn
    from phasegad.models.named import CahnHilliard as CahnHilliard
    from phasegad.models.named import SwiftHohenberg as SwiftHohenberg
    from phasegad.models.pde import PDE as PDE
    from phasegad.models.phase_field import PhaseField as PhaseField
    from phasegad.ode.slow_fast import SlowFast as SlowFast
    from phasegad.ode.system import ODE as ODE
    from phasegad.orbits.edge import track_edge as track_edge
    from phasegad.orbits.find import find_orbit as find_orbit
    from phasegad.paths.action_path import ActionPath as ActionPath
    from phasegad.paths.find import minimum_action_path as minimum_action_path
    from phasegad.paths.path_sweep import PathSweep as PathSweep
    from phasegad.paths.sweep import sweep_paths as sweep_paths
    from phasegad.plots.dispatch import plot as plot
    from phasegad.rates.estimate import transition_rate as transition_rate
    from phasegad.rates.result import Rate as Rate
    from phasegad.results.orbit import Orbit as Orbit
    from phasegad.results.saddle import Saddle as Saddle
    from phasegad.results.trajectory import Trajectory as Trajectory
    from phasegad.search.find import find_saddle as find_saddle
    from phasegad.search.landscape import Landscape as Landscape
    from phasegad.search.landscape import explore_landscape as explore_landscape
    from phasegad.spectral.grid import Grid as Grid
    from phasegad.stepping.evolve import evolve as evolve
    from phasegad.sweeps.sweep import Sweep as Sweep
    from phasegad.sweeps.sweep import sweep as sweep

# Each name is imported when it is first used, so that `phasegad --help` need not wait for NumPy.
_HOMES = {
    "InputError": "core.errors",
    "ResolutionWarning": "core.errors",
    "Grid": "spectral.grid",
    "PDE": "models.pde",
    "PhaseField": "models.phase_field",
    "AllenCahn": "models.named",
    "CahnHilliard": "models.named",
    "SwiftHohenberg": "models.named",
    "ODE": "ode.system",
    "find_saddle": "search.find",
    "SlowFast": "ode.slow_fast",
    "run_gad": "gad.run",
    "run_hamilton": "gad.hamilton",
    "run_multiscale_gad": "gad.multiscale",
    "evolve": "stepping.evolve",
    "find_orbit": "orbits.find",
    "track_edge": "orbits.edge",
    "sweep": "sweeps.sweep",
    "follow_branch": "continuation.follow_branch",
    "follow_bifurcation": "continuation.follow_bifurcation",
    "Curve": "continuation.branch",
    "minimum_action_path": "paths.find",
    "sweep_paths": "paths.sweep",
    "transition_rate": "rates.estimate",
    "explore_landscape": "search.landscape",
    "Saddle": "results.saddle",
    "Trajectory": "results.trajectory",
    "Orbit": "results.orbit",
    "Sweep": "sweeps.sweep",
    "Branch": "continuation.branch",
    "ActionPath": "paths.action_path",
    "PathSweep": "paths.path_sweep",
    "Rate": "rates.result",
    "Landscape": "search.landscape",
    "save": "io.results.save_load",
    "load": "io.results.save_load",
    "Checkpoint": "io.results.checkpoint",
    "read_field": "io.readers.read_field",
    "read_study": "io.studies.study",
    "plot": "plots.dispatch",
}
__all__ = [*_HOMES, "__version__"]


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'phasegad' has no attribute {name!r}")
    return getattr(_import_module(f"phasegad.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
