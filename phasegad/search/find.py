"""`find_saddle`: solve b(x) = 0 for a state with a given number of unstable eigenvalues.

The gentlest ascent dynamics (`gad/equations.py`) approaches the state on a coarse grid, Newton's
method finishes it, and its spectrum confirms the index. `search.py` holds the strategy.
"""

from typing import Any

from phasegad.core.arrays import Array
from phasegad.core.errors import InputError
from phasegad.core.progress import Callback
from phasegad.core.run import OutOfTime, running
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
    time_limit: float | None = None,
) -> Saddle:
    """Find a steady state of `system` with `index` unstable eigenvalues, and verify it.

    Parameters
    ----------
    system : System
        A model, a `PDE` or an `ODE`.
    start : str, array_like or Saddle
        A named start, a formula, a state or an earlier result.
    index : int
        The number of unstable eigenvalues: 1 for a transition state, 0 for a stable state.
    method : {"simplified", "simplified-adjoint", "original", "gradient"}
        The form of the gentlest ascent dynamics.
    tolerance : float, optional
        A bound on the rms of the drift, in your units. By default the bound is 1e-10 of the
        system's own scales.
    tau : float
        The relaxation time of the direction, relative to the position: a small one is fast.
    seed : int
        The seed of the random perturbations.
    max_steps : int
        A bound on the GAD steps of all attempts together.
    progress : callable or bool, optional
        A function that is given each `Progress` report, or True for a progress bar.
    time_limit : float, optional
        Seconds after which the result so far is returned, with the `ending` "time-limit".

    Returns
    -------
    Saddle
        A search that fails still returns: see `converged`, `ending` and `status`.

    Raises
    ------
    InputError
        If an argument is wrong.

    Examples
    --------
    >>> import phasegad as pg
    >>> model = pg.AllenCahn(pg.Grid(32, 32), kappa=0.01, gamma=0.035)
    >>> saddle = pg.find_saddle(model, "stripe-x")
    >>> saddle.ending, saddle.index
    ('converged', 1)
    """
    settings = Settings(index, method, tolerance, tau, seed, max_steps)
    with running(time_limit, progress):
        state = begin(system, start, settings)
        search = Search(state.discretisation, settings)
        try:
            saddle = search.result(search.run(state, is_warm=isinstance(start, Saddle)))
        except OutOfTime:
            saddle = search.out_of_time(state)
    warn_if_unresolved([saddle])
    return saddle


def stable_state(system: System, name: str, given: Any) -> Array:
    """The vector of the stable state that a user means by `given`, the argument `name`."""
    found = find_saddle(system, given, 0)
    if not found.converged:
        raise InputError(f"{name} leads to no stable state. {found.status}")
    return begin(system, found).x
