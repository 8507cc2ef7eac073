"""Saddle points of phase-field models under shear, and of other non-gradient systems."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from phasegad.core.version import VERSION as __version__

if _TYPE_CHECKING:
    from phasegad.analysis.branch import Branch as Branch
    from phasegad.analysis.continuation import follow_branch as follow_branch
    from phasegad.analysis.landscape import Landscape as Landscape
    from phasegad.analysis.landscape import explore_landscape as explore_landscape
    from phasegad.analysis.path import ActionPath as ActionPath
    from phasegad.analysis.path import minimum_action_path as minimum_action_path
    from phasegad.analysis.sweep import Sweep as Sweep
    from phasegad.analysis.sweep import sweep as sweep
    from phasegad.core.errors import InputError as InputError
    from phasegad.core.errors import ResolutionWarning as ResolutionWarning
    from phasegad.io.checkpoint import Checkpoint as Checkpoint
    from phasegad.io.fields import read_field as read_field
    from phasegad.io.results import load as load
    from phasegad.io.results import save as save
    from phasegad.io.study import read_study as read_study
    from phasegad.plots.dispatch import plot as plot
    from phasegad.solvers.find import find_saddle as find_saddle
    from phasegad.solvers.hamilton import run_hamilton as run_hamilton
    from phasegad.solvers.multiscale import run_multiscale_gad as run_multiscale_gad
    from phasegad.solvers.plain import run_gad as run_gad
    from phasegad.solvers.saddle import Saddle as Saddle
    from phasegad.solvers.saddle import Trajectory as Trajectory
    from phasegad.spectral.grid import Grid as Grid
    from phasegad.systems.models import AllenCahn as AllenCahn
    from phasegad.systems.models import CahnHilliard as CahnHilliard
    from phasegad.systems.models import SwiftHohenberg as SwiftHohenberg
    from phasegad.systems.ode import ODE as ODE
    from phasegad.systems.phase_field import PhaseField as PhaseField
    from phasegad.systems.slow_fast import SlowFast as SlowFast

# Each name is imported when it is first used, so that `phasegad --help` need not wait for NumPy.
_HOMES = {
    "InputError": "core.errors",
    "ResolutionWarning": "core.errors",
    "Grid": "spectral.grid",
    "PhaseField": "systems.phase_field",
    "AllenCahn": "systems.models",
    "CahnHilliard": "systems.models",
    "SwiftHohenberg": "systems.models",
    "ODE": "systems.ode",
    "find_saddle": "solvers.find",
    "SlowFast": "systems.slow_fast",
    "run_gad": "solvers.plain",
    "run_hamilton": "solvers.hamilton",
    "run_multiscale_gad": "solvers.multiscale",
    "sweep": "analysis.sweep",
    "follow_branch": "analysis.continuation",
    "minimum_action_path": "analysis.path",
    "explore_landscape": "analysis.landscape",
    "Saddle": "solvers.saddle",
    "Trajectory": "solvers.saddle",
    "Sweep": "analysis.sweep",
    "Branch": "analysis.branch",
    "ActionPath": "analysis.path",
    "Landscape": "analysis.landscape",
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
