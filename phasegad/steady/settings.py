"""The checked options and start of a search."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from phasegad.core.arrays import norm
from phasegad.core.errors import InputError, choose, positive, whole
from phasegad.core.record import Result
from phasegad.core.run import no_time_limit
from phasegad.ode.slow_fast import SlowFast
from phasegad.results.saddle import Solution
from phasegad.systems.base import State, System
from phasegad.systems.linearization import Linearization

# Each form of the GAD has one or two frames. True marks a frame that turns with Dbᵀ, not Db.
METHODS = {
    "simplified": (False,),
    "simplified-adjoint": (True,),
    "original": (False, True),
    "gradient": (False,),
}


@dataclass(frozen=True)
class Settings:
    """The checked options of `find_saddle`."""

    index: int = 1
    method: str = "simplified"
    tolerance: float | None = None
    tau: float = 1.0
    seed: int = 0
    max_steps: int = 20_000

    def __post_init__(self) -> None:
        vars(self).update(
            index=whole("index", self.index),
            method=choose("method", self.method, METHODS),
            tolerance=None if self.tolerance is None else positive("tolerance", self.tolerance),
            tau=positive("tau", self.tau),
            seed=whole("seed", self.seed),
            max_steps=whole("max_steps", self.max_steps, 1),
        )

    @classmethod
    def of(cls, options: dict[str, Any]) -> "Settings":
        names = list(cls.__dataclass_fields__)
        return cls(**{choose("option", name, names): value for name, value in options.items()})

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)


def check_steady(system: System) -> None:
    """Refuse a system whose equations depend on time, and name the verbs that take it."""
    if system.depends_on_time:
        given = "" if system.period_of_forcing else "give the system a forcing_period and "
        raise InputError(
            "This needs a steady system, and these equations depend on the time t. Use evolve for "
            f"their motion. For the transition state of a periodic forcing, {given}use find_orbit "
            "or track_edge."
        )


def begin(
    system: System, start: Any, settings: Settings | None = None, *, allow_time: bool = False
) -> State:
    """Check all that can be checked before computing, and return the start on the full grid.

    This never runs out of time, so bad input is always refused and a verb always has a state.
    """
    if not isinstance(system, System):
        hint = "Wrap a function in ODE(b)." if callable(system) else "See the manual's list."
        if isinstance(system, SlowFast):
            hint = "A SlowFast system is searched by run_multiscale_gad()."
        raise InputError(f"{system!r:.60} is not a system. {hint}")
    if not allow_time:
        check_steady(system)
    if isinstance(start, Result) and not isinstance(start, Solution):
        raise InputError(
            f"start must be one state, not a {type(start).__name__}: pick one from it."
        )
    with no_time_limit():
        if isinstance(start, Solution):
            state = system.begin(start.state, start.system)
        else:
            state = system.begin(start)
        if settings is not None:
            if settings.index > (most := state.discretisation.space.dimension):
                raise InputError(
                    f"index must be at most the dimension, {most}, not {settings.index}."
                )
            if settings.method != "simplified":
                _check_method(settings.method, state.linearize())
    return state


def _check_method(method: str, linearization: Linearization) -> None:
    """Refuse a method that the system cannot support."""
    rng = np.random.default_rng(0)
    v, w = linearization.space.noise(rng), linearization.space.noise(rng)
    if any(METHODS[method]):
        linearization.vjp(w)
    if method == "gradient":
        image, other = linearization.jvp(v), linearization.jvp(w)
        if abs(w @ image - v @ other) > 1e-7 * (norm(image) + norm(other)):
            raise InputError(
                'method "gradient" needs a gradient system, and this Jacobian is not symmetric. '
                'Use method "simplified".'
            )
