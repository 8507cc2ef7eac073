"""Saddle points of phase-field models under shear, and of other non-gradient systems."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from phasegad.core.version import VERSION as __version__

if _TYPE_CHECKING:
    from phasegad.branches.branch import Branch as Branch
    from phasegad.branches.branch import Curve as Curve
    from phasegad.branches.continuation import follow_branch as follow_branch
    from phasegad.branches.curves import follow_bifurcation as follow_bifurcation
    from phasegad.core.errors import InputError as InputError
    from phasegad.core.errors import ResolutionWarning as ResolutionWarning
    from phasegad.dynamics.evolution import evolve as evolve
    from phasegad.dynamics.hamilton import run_hamilton as run_hamilton
    from phasegad.dynamics.multiscale import run_multiscale_gad as run_multiscale_gad
    from phasegad.dynamics.plain import run_gad as run_gad
    from phasegad.io.checkpoint import Checkpoint as Checkpoint
    from phasegad.io.fields import read_field as read_field
    from phasegad.io.results import load as load
    from phasegad.io.results import save as save
    from phasegad.io.study import read_study as read_study
    from phasegad.models.named import AllenCahn as AllenCahn
    from phasegad.models.named import CahnHilliard as CahnHilliard
    from phasegad.models.named import SwiftHohenberg as SwiftHohenberg
    from phasegad.models.pde import PDE as PDE
    from phasegad.models.phase_field import PhaseField as PhaseField
    from phasegad.plots.dispatch import plot as plot
    from phasegad.search.edge import track_edge as track_edge
    from phasegad.search.find import find_saddle as find_saddle
    from phasegad.search.landscape import Landscape as Landscape
    from phasegad.search.landscape import explore_landscape as explore_landscape
    from phasegad.search.orbits import find_orbit as find_orbit
    from phasegad.spectral.grid import Grid as Grid
    from phasegad.steady.orbit import Orbit as Orbit
    from phasegad.steady.saddle import Saddle as Saddle
    from phasegad.steady.trajectory import Trajectory as Trajectory
    from phasegad.sweeps.sweep import Sweep as Sweep
    from phasegad.sweeps.sweep import sweep as sweep
    from phasegad.systems.ode import ODE as ODE
    from phasegad.systems.slow_fast import SlowFast as SlowFast
    from phasegad.transitions.action_path import ActionPath as ActionPath
    from phasegad.transitions.path import minimum_action_path as minimum_action_path
    from phasegad.transitions.rate import Rate as Rate
    from phasegad.transitions.rates import transition_rate as transition_rate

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
    "ODE": "systems.ode",
    "find_saddle": "search.find",
    "SlowFast": "systems.slow_fast",
    "run_gad": "dynamics.plain",
    "run_hamilton": "dynamics.hamilton",
    "run_multiscale_gad": "dynamics.multiscale",
    "evolve": "dynamics.evolution",
    "find_orbit": "search.orbits",
    "track_edge": "search.edge",
    "sweep": "sweeps.sweep",
    "follow_branch": "branches.continuation",
    "follow_bifurcation": "branches.curves",
    "Curve": "branches.branch",
    "minimum_action_path": "transitions.path",
    "transition_rate": "transitions.rates",
    "explore_landscape": "search.landscape",
    "Saddle": "steady.saddle",
    "Trajectory": "steady.trajectory",
    "Orbit": "steady.orbit",
    "Sweep": "sweeps.sweep",
    "Branch": "branches.branch",
    "ActionPath": "transitions.action_path",
    "Rate": "transitions.rate",
    "Landscape": "search.landscape",
    "save": "io.results",
    "load": "io.results",
    "Checkpoint": "io.checkpoint",
    "read_field": "io.fields",
    "read_study": "io.study",
    "plot": "plots.dispatch",
}
__all__ = [*_HOMES, "__version__"]


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'phasegad' has no attribute {name!r}")
    return getattr(_import_module(f"phasegad.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
