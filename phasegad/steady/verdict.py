"""Judge the point at which a search ended, and turn it into a `Saddle`.

A result is converged if it passes the check in `acceptance.py`, its residual is within the user's
tolerance, its eigenvalues have converged, and as many of them as were asked for have a real part
above their error.
"""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from phasegad.core.arrays import Array, norm
from phasegad.core.errors import ResolutionWarning
from phasegad.core.run import no_time_limit
from phasegad.results.ending import Ending
from phasegad.results.saddle import Saddle, Solution, spoken
from phasegad.results.trajectory import Trajectory
from phasegad.steady.acceptance import is_at_rest
from phasegad.steady.moving_frame import MovingFrame, at_rest, at_steady_state
from phasegad.steady.refinement import Steady, accepted, is_steady
from phasegad.steady.spectrum.eigenvalues import Spectrum
from phasegad.systems.base import Discretisation

# A component of the velocity under this share of the whole is rounding.
NEGLIGIBLE_SPEED = 1e-9
# So is a barrier under this share of the energy.
NEGLIGIBLE_BARRIER = 1e-9


def steady_saddle(
    full: Discretisation,
    steady: Steady,
    settings: Mapping[str, Any],
    index: int | None = None,
    verb: str = "met",
    spans: Mapping[str, float] | None = None,
) -> Saddle:
    """The result for a verified state, whose discretisation has the grid of `full`.

    It is converged only if it has the `index`, where one is given. If it has not, the status says
    that the search `verb` this state. `spans` is as in `accepted`.
    """
    if (root := accepted(steady, spans)) is None:
        status = (
            "The drift is small here, but Newton's method confirms no steady state. There may be "
            "none nearby: try another start."
        )
        return unsteady_saddle(full, steady.point.on(full).x, settings, status)
    steady = root
    discretisation, spectrum = steady.discretisation, steady.spectrum
    warning = discretisation.warning(steady.x) or ""
    point = _in_reported_frame(steady, settings["tolerance"])
    is_moving = abs(point.velocity) > NEGLIGIBLE_SPEED * norm(point.velocity)
    velocity = np.where(is_moving, point.velocity, 0.0)

    ending, sentence = _verdict(point, spectrum, settings["tolerance"], index, verb)
    notes = [sentence, full.system.subspace_note()]
    if spectrum.marginal:
        marginal = spoken(spectrum.values[spectrum.is_marginal])
        notes.append(f"Eigenvalue {marginal} is marginal: smaller than its error, and not counted.")
    if held := len(discretisation.symmetry.conserved):
        notes.append(f"Conserved quantities, held at the start's values, give {held} marginal 0.")
    x = steady.x
    energy = discretisation.energy(x)
    barrier = energy - discretisation.metastable_energy(x)
    if spectrum.index and barrier < -NEGLIGIBLE_BARRIER * abs(energy):
        notes.append(
            f"It lies {-barrier:.3g} below the metastable state in energy, so it is not the "
            "nucleus of that state."
        )
    notes += [travel_note(velocity, is_doubtful=bool(warning)), warning]

    values, errors = spectrum.with_zeros()
    return Saddle(
        full.system,
        state=discretisation.decode(x),
        direction=_leading_direction(full, steady),
        energy=energy,
        barrier=barrier,
        residual=point.residual,
        index=spectrum.index if spectrum.converged else -1,
        marginal=spectrum.marginal + held,
        eigenvalues=values,
        eigenvalue_errors=errors,
        velocity=velocity,
        converged=ending is Ending.CONVERGED,
        status=" ".join(filter(None, notes)),
        settings=dict(settings),
        ending=ending,
        warning=warning,
    )


def unsteady_saddle(
    full: Discretisation,
    x: Array | None,
    settings: Mapping[str, Any],
    status: str,
    ending: Ending = Ending.NOT_FOUND,
) -> Saddle:
    """The result for a point that is no steady state, and so has no index, or for no point.

    This never runs out of time, so it can wrap up a run that has.
    """
    nothing = np.full(full.space.shape, np.nan)
    state, energy, residual, warning = nothing, np.nan, np.nan, ""
    if x is not None and np.isfinite(x).all():
        with no_time_limit():
            state, energy = full.decode(x), full.energy(x)
            residual, warning = full.linearize(x).residual, full.warning(x) or ""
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
        status=" ".join(filter(None, [status, warning])),
        settings=dict(settings),
        ending=ending,
        warning=warning,
    )


def travel_note(velocity: Array, is_doubtful: bool = False) -> str:
    """A sentence that gives the pattern's velocity, or nothing if it is at rest."""
    if not velocity.any():
        return ""
    doubt = ", which may be the grid's doing" if is_doubtful else ""
    return f"It travels with velocity ({', '.join(f'{v:.6g}' for v in velocity)}){doubt}."


def warn_if_unresolved(results: Iterable[Solution | Trajectory]) -> None:
    """Issue the first `warning` among a verb's results, as from the user's own call."""
    if warning := next((each.warning for each in results if each.warning), None):
        warnings.warn(warning, ResolutionWarning, stacklevel=3)


def _in_reported_frame(steady: Steady, tolerance: float | None) -> MovingFrame:
    """Linearize in the fixed frame, unless the state is clearly steadier in a moving one."""
    moving = at_steady_state(steady.discretisation, steady.x)
    fixed = at_rest(steady.discretisation, steady.x)
    if is_steady(fixed) and is_steady(fixed, tolerance) and is_at_rest(moving, steady.spectrum):
        return fixed
    if not is_steady(moving, tolerance) and fixed.residual <= 2 * moving.residual:
        return fixed
    return moving


def _verdict(
    point: MovingFrame, spectrum: Spectrum, tolerance: float | None, index: int | None, verb: str
) -> tuple[Ending, str]:
    """The ending for a steady state, and the sentence that explains it."""
    unstable = spoken(spectrum.values[: max(1, spectrum.index)])
    found = f"index {spectrum.index} (eigenvalue{'s' * (spectrum.index > 1)} {unstable})"
    if not spectrum.converged:
        return Ending.UNCERTAIN_INDEX, (
            "A steady state was found, but its eigenvalues did not converge: no index is known."
        )
    if index is not None and spectrum.index < index <= spectrum.index + spectrum.marginal:
        return Ending.UNCERTAIN_INDEX, (
            f"No index-{index} saddle could be confirmed: the search {verb} a state of {found}, "
            "which may be one."
        )
    if index not in (None, spectrum.index):
        sentence = (
            f"No index-{index} saddle found: the search {verb} a state of {found}. "
            f"Try another start, or index {spectrum.index}."
        )
        is_complex = abs(spectrum.values.imag) > spectrum.errors
        if index == 1 and is_complex[: spectrum.index].any():
            sentence += " Beside an unstable complex pair, the transition state may be a periodic "
            sentence += "orbit, which track_edge finds."
        return Ending.WRONG_INDEX, sentence
    # At a bifurcation all eigenvalues may vanish, and they then give no scale.
    has_scale = index is not None or not spectrum.is_marginal.all()
    if has_scale and spectrum.is_too_inexact(spectrum.scale):
        return Ending.UNCERTAIN_INDEX, (
            "A steady state was found, but its eigenvalues are too inexact to give an index."
        )
    if tolerance is not None and not point.residual <= tolerance:
        return Ending.INACCURATE, (
            f"A state of {found} was found, but rounding holds its residual at "
            f"{point.residual:.1e}, above the tolerance {tolerance:g}. Give a larger tolerance."
        )
    return Ending.CONVERGED, f"Converged to a state of {found}."


def _leading_direction(full: Discretisation, steady: Steady) -> Array:
    """The leading eigenvector, of unit length and with its largest entry positive."""
    space, vectors = steady.discretisation.space, steady.spectrum.vectors
    if not len(vectors):
        return np.full(space.shape, np.nan)
    direction = space.decode(vectors[0])
    length = norm(vectors[0] if space is full.space else full.space.encode(direction))
    return direction * (np.sign(direction.flat[abs(direction).argmax()]) / length)
