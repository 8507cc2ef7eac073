"""Saddle points of phase-field models under shear, and of other non-gradient systems."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from phasegad.core.version import VERSION as __version__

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
    "Path": "analysis.path",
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
