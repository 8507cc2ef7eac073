"""`find_saddle`, the package's main verb."""

from typing import Any

from phasegad.core.arrays import Array
from phasegad.core.errors import InputError
from phasegad.core.progress import Callback, callback
from phasegad.core.threads import numerics
from phasegad.results.saddle import Saddle
from phasegad.search.search import Search
from phasegad.steady.settings import Settings, begin
from phasegad.steady.verdict import warn_if_unresolved
from phasegad.systems.base import System


def find_saddle(
    system: System,
    start: Any,
    index: int = 1,
    *,
    method: str = "simplified",
    tolerance: float | None = None,
    tau: float = 1.0,
    seed: int = 0,
    max_steps: int = 20_000,
    progress: Callback | bool | None = None,
) -> Saddle:
    """Find a steady state of `system` with `index` unstable eigenvalues, and verify it.

    `start` is a name, a formula, an array or an earlier result. `method` is "simplified",
    "simplified-adjoint", "original" or "gradient". `tolerance` bounds the rms of the drift, in
    your units; by default the bound is 1e-10 of the system's own scales. `tau` is the relaxation
    time of the direction, relative to the position: a small one is fast. `seed` fixes the
    perturbations, and `max_steps` bounds the GAD steps of all attempts together.

    A search that fails still returns: see `converged` and `status`. Bad input raises `InputError`.
    """
    settings = Settings(index, method, tolerance, tau, seed, max_steps)
    with numerics():
        state = begin(system, start, settings)
        search = Search(state.discretisation, settings, callback(progress))
        saddle = search.result(search.run(state, isinstance(start, Saddle)))
    warn_if_unresolved([saddle])
    return saddle


def stable_state(system: System, name: str, given: Any) -> Array:
    """The vector of the stable state that a user means by `given`, the argument `name`."""
    found = find_saddle(system, given, 0)
    if not found.converged:
        raise InputError(f"{name} leads to no stable state. {found.status}")
    return begin(system, found).x
