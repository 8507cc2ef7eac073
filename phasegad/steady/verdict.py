"""Turn what a search found into a `Saddle`, with a status in plain words."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from phasegad.core.arrays import Array, norm
from phasegad.core.errors import TOO_COARSE, ResolutionWarning
from phasegad.results.saddle import Saddle, Solution, spoken
from phasegad.results.trajectory import Trajectory
from phasegad.steady.moving_frame import at_rest, at_steady_state
from phasegad.steady.refinement import Steady, is_steady
from phasegad.systems.base import Discretisation

# A component of the velocity under this share of the whole is rounding.
NEGLIGIBLE_SPEED = 1e-9


def steady_saddle(
    full: Discretisation,
    steady: Steady,
    settings: Mapping[str, Any],
    index: int | None = None,
    verb: str = "met",
) -> Saddle:
    """The result for a verified state, on a discretisation that has the grid of `full`.

    It is `converged` if it has the `index`, or that is None.
    """
    discretisation, spectrum, tolerance = (
        steady.discretisation,
        steady.spectrum,
        settings["tolerance"],
    )
    coarseness = discretisation.warning(steady.x)
    linearization, still = (
        at_steady_state(discretisation, steady.x),
        at_rest(discretisation, steady.x),
    )
    is_still = is_steady(still) and is_steady(still, tolerance)
    if is_still or (
        not is_steady(linearization, tolerance) and still.residual <= 2 * linearization.residual
    ):
        linearization = still
    velocity = (
        linearization.velocity
        * (abs(linearization.velocity) > NEGLIGIBLE_SPEED * norm(linearization.velocity))
        + 0.0
    )

    unstable = spoken(spectrum.values[: max(1, spectrum.index)])
    found = f"index {spectrum.index} (eigenvalue{'s' * (spectrum.index > 1)} {unstable})"
    if not spectrum.converged:
        problem = (
            "A steady state was found, but its eigenvalues did not converge: no index is known."
        )
    elif index is not None and spectrum.index < index <= spectrum.index + spectrum.marginal:
        problem = (
            f"No index-{index} saddle could be confirmed: the search {verb} a state of {found}, "
            "which may be one."
        )
    elif index not in (None, spectrum.index):
        problem = (
            f"No index-{index} saddle found: the search {verb} a state of {found}. "
            f"Try another start, or index {spectrum.index}."
        )
        is_complex = abs(spectrum.values.imag) > spectrum.errors
        if index == 1 and is_complex[: spectrum.index].any():
            problem += " Beside an unstable complex pair, the transition state may be a periodic "
            problem += "orbit, which track_edge finds."
    elif index is not None and spectrum.is_too_inexact(spectrum.scale):
        problem = "A steady state was found, but its eigenvalues are too inexact to give an index."
    elif not is_steady(linearization, tolerance):
        limit = f"the tolerance {tolerance:g}" if tolerance else "what its own scales allow"
        problem = (
            f"A state of {found} was found, but rounding holds its residual at "
            f"{linearization.residual:.1e}, above {limit}. Give a larger tolerance."
        )
    else:
        problem = None
    notes = [problem or f"Converged to a state of {found}."]
    if spectrum.marginal:
        marginal = spoken(spectrum.values[spectrum.is_marginal])
        notes.append(f"Eigenvalue {marginal} is marginal: smaller than its error, and not counted.")
    if held := len(discretisation.symmetry.conserved):
        notes.append(f"Conserved quantities, held at the start's values, give {held} marginal 0.")
    notes += [travel_note(velocity, is_doubtful=bool(coarseness)), coarseness or ""]

    values, errors = spectrum.with_zeros()
    x = discretisation.cleaned(steady.x)
    state, energy = discretisation.decode(x), discretisation.energy(x)
    return Saddle(
        full.system,
        state=state,
        direction=_leading_direction(full, steady),
        energy=energy,
        barrier=energy - discretisation.metastable_energy(steady.x),
        residual=linearization.residual,
        index=spectrum.index if spectrum.converged else -1,
        marginal=spectrum.marginal + held,
        eigenvalues=values,
        eigenvalue_errors=errors,
        velocity=velocity,
        converged=problem is None,
        status=" ".join(filter(None, notes)),
        settings=dict(settings),
    )


def unsteady_saddle(
    full: Discretisation, x: Array | None, settings: Mapping[str, Any], status: str
) -> Saddle:
    """The result for a point that is no steady state, and so has no index, or for no point."""
    nothing = np.full(full.space.shape, np.nan)
    state, energy, residual = nothing, np.nan, np.nan
    if x is not None and np.isfinite(x).all():
        state, energy = full.decode(x), full.energy(x)
        residual = full.linearize(x).residual
        status = " ".join(filter(None, [status, full.warning(x)]))
    return Saddle(
        full.system,
        state=state,
        direction=nothing,
        energy=energy,
        residual=residual,
        index=-1,
        marginal=0,
        eigenvalues=np.empty(0, complex),
        eigenvalue_errors=np.empty(0),
        velocity=np.zeros(len(full.symmetry.box)),
        converged=False,
        status=status,
        settings=dict(settings),
    )


def travel_note(velocity: Array, is_doubtful: bool = False) -> str:
    """A sentence, unless the pattern is at rest."""
    if not velocity.any():
        return ""
    doubt = ", which may be the grid's doing" if is_doubtful else ""
    return f"It travels with velocity ({', '.join(f'{v:.6g}' for v in velocity)}){doubt}."


def resolution_advice(saddle: Solution | Trajectory) -> str:
    """What the status says about the grid, if anything."""
    return "".join(saddle.status.partition(TOO_COARSE)[1:])


def warn_if_unresolved(saddles: Iterable[Solution | Trajectory]) -> None:
    """Repeat the first such advice as a warning, from the user's own call."""
    if advice := next(filter(None, map(resolution_advice, saddles)), None):
        warnings.warn(advice, ResolutionWarning, stacklevel=3)


def _leading_direction(full: Discretisation, steady: Steady) -> Array:
    """A unit vector, with the sign that makes its largest entry positive."""
    space, vectors = steady.discretisation.space, steady.spectrum.vectors
    if not len(vectors):
        return np.full(space.shape, np.nan)
    direction = space.decode(vectors[0])
    length = norm(vectors[0] if space is full.space else full.space.encode(direction))
    return direction * (np.sign(direction.flat[abs(direction).argmax()]) / length)
