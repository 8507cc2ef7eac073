"""`evolve`: the plain dynamics dx = b(x) dt + √(2T) σ dW of a system, with or without noise."""

import math
import sys
from collections.abc import Iterator, Sequence
from typing import Any

from phasegad.core.arrays import Array
from phasegad.core.errors import InputError, finite, positive, whole
from phasegad.core.progress import Callback
from phasegad.core.record import mapped
from phasegad.core.run import OutOfTime, no_time_limit, report, running
from phasegad.core.tolerances import SAME_INPUT
from phasegad.results.ending import Ending
from phasegad.results.series import Store, Values, check_room_for_rows, recording
from phasegad.results.trajectory import Trajectory, frame
from phasegad.steady.settings import begin
from phasegad.steady.verdict import warn_if_unresolved
from phasegad.stepping.flow_map import BlowUp
from phasegad.stepping.integrators import check_duration, deterministic, noisy, sample_times
from phasegad.systems.base import Discretisation, State, System


def evolve(
    system: System,
    start: Any,
    duration: float,
    temperature: float = 0.0,
    samples: int = 201,
    seed: int = 0,
    *,
    accuracy: float = 1e-6,
    dt: float | None = None,
    checkpoint: Store | None = None,
    progress: Callback | bool | None = None,
    time_limit: float | None = None,
) -> Trajectory:
    """Follow dx = b dt + √(2T) dW from `start`, and keep evenly spaced states.

    Parameters
    ----------
    system : System
        A model or an `ODE`. Its formulas may use the time t.
    start : state
        The state at t = 0.
    duration : float
        The time at which the run ends.
    temperature : float
        The strength T of the noise.
    samples : int
        The number of states to keep, with the first and the last.
    seed : int
        The seed of the noise.
    accuracy : float
        The error to aim for without noise, relative to the size of the state.
    dt : float, optional
        The time step with noise. By default it is a tenth of the system's inverse rate.
    checkpoint : Checkpoint, optional
        A file that takes the states in place of memory. A run resumes from what it holds.
    progress : callable or bool, optional
        A function that takes each `Progress`, or True for a progress bar.
    time_limit : float, optional
        The seconds after which the run stops, with the ending "time-limit".

    Returns
    -------
    Trajectory
        The states that were reached. If it is not `complete`, its `ending` and `status` say why.

    Examples
    --------
    >>> import phasegad as pg
    >>> run = pg.evolve(pg.ODE({"x": "-x"}), [1], duration=2, samples=3)
    >>> print(run.ending, run.states[:, 0].round(4))
    complete [1.     0.3679 0.1353]
    """
    duration, samples = positive("duration", duration), whole("samples", samples, 2)
    if finite("temperature", temperature) < 0:
        raise InputError(f"temperature must not be negative, as {temperature:g} is.")
    if dt is not None and not temperature:
        raise InputError("dt is for a run with a temperature. Without one, choose the accuracy.")
    settings = {
        "duration": duration,
        "samples": samples,
        "temperature": float(temperature),
        "seed": whole("seed", seed),
        "accuracy": _checked_accuracy(accuracy),
        "dt": None if dt is None else positive("dt", dt),
    }
    with running(time_limit, progress):
        with no_time_limit():
            system = system.lasting(duration) if isinstance(system, System) else system
            state = begin(system, start, allow_time=True)
            if temperature:
                for time in system.typical_times:
                    state.discretisation.at_time(time).check_noise(state.x[None], is_sampled=True)
            check_duration(state, duration, temperature > 0, dt)
        full = state.discretisation
        copies = 1 if checkpoint else 2  # the frames, and the array that is made of them
        check_room_for_rows(checkpoint, "samples", samples, copies * math.prod(full.space.shape))
        times = sample_times(duration, samples)
        header = _result(full, (), settings, Ending.INTERRUPTED, "The run was interrupted.")
        with recording(checkpoint, header.to_record()) as earlier:
            frames, ending, status = list[Values](), Ending.COMPLETE, f"Reached t = {duration:g}."
            try:
                for position, sample in _missing_samples(state, times, settings, earlier):
                    with no_time_limit():
                        now = times[position]
                        row = frame(full.at_time(now), now, sample.at_time(now))
                    if checkpoint:
                        checkpoint.extend([row])
                    else:
                        frames.append({name: each.data for name, each in row.items()})
                    report("frames", position + 1, samples)
            except BlowUp as error:
                ending = Ending.BLEW_UP
                status = f"The solution blew up, or became NaN, near t = {error.args[0]:.6g}."
            except OutOfTime:
                ending, advice = Ending.TIME_LIMIT, "Run it again to resume, or give"
                status = (
                    f"The time limit passed before t = {duration:g}. "
                    f"{advice if checkpoint else 'Give'} a larger time_limit."
                )
            with no_time_limit():
                kept = checkpoint.finished_rows() if checkpoint else frames
                result = _result(full, kept, settings, ending, status, is_lazy=bool(checkpoint))
                if checkpoint:
                    checkpoint.finish(result.to_record())
    warn_if_unresolved([result])
    return result


def _result(
    full: Discretisation,
    frames: Sequence[Values],
    settings: dict[str, Any],
    ending: Ending,
    status: str,
    is_lazy: bool = False,
) -> Trajectory:
    warning = ""
    if frames and not settings["temperature"]:  # noise fills every mode, on any grid
        last = full.at_time(float(frames[-1]["time"]))
        warning = last.warning(last.encode(frames[-1]["trajectory"])) or ""
    status = " ".join(filter(None, [status, full.system.subspace_note(), warning]))
    is_complete = ending is Ending.COMPLETE
    return Trajectory.of_frames(
        full.system, frames, settings, status, is_complete, is_lazy, ending=ending, warning=warning
    )


def _checked_accuracy(value: float) -> float:
    if (accuracy := positive("accuracy", value)) < sys.float_info.epsilon:
        raise InputError(
            f"accuracy = {accuracy:g} is finer than double precision can hold. It is relative to "
            "the state: choose 1e-14 or more."
        )
    return accuracy


def _missing_samples(
    start: State, times: Array, settings: dict[str, Any], earlier: Sequence[Values]
) -> Iterator[tuple[int, State]]:
    """The position and the state of each sample that an `earlier` run has not reached."""
    full = start.discretisation

    def state_in(row: Values) -> State:
        return State(full, full.at_time(float(row["time"])).vector_of(row["trajectory"]))

    states = mapped(state_in, earlier)
    if not states:
        yield 0, start
    elif states[0].distance(start) > SAME_INPUT:
        raise InputError("Cannot resume: the file holds a run from another start.")
    if (done := max(len(states), 1)) == len(times):
        return
    last, remaining = states[-1] if states else start, times[done - 1 :]
    if temperature := settings["temperature"]:
        seeds = [[settings["seed"], position] for position in range(done, len(times))]
        samples = noisy(last, remaining, temperature, seeds, settings["dt"])
    else:
        samples = deterministic(last, remaining, settings["accuracy"])
    yield from enumerate(samples, start=done)
