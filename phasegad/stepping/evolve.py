"""`evolve`: the plain dynamics of a system, with or without noise."""

import math
import sys
from collections.abc import Iterator, Sequence
from typing import Any

from phasegad.core.arrays import Array
from phasegad.core.errors import InputError, finite, positive, whole
from phasegad.core.progress import Callback, Progress, callback
from phasegad.core.record import mapped
from phasegad.core.threads import numerics
from phasegad.results.series import Store, Values, check_room_for_rows, recording
from phasegad.results.trajectory import BLEW_UP, Trajectory, frame
from phasegad.steady.settings import begin
from phasegad.steady.verdict import warn_if_unresolved
from phasegad.stepping.integrators import BlowUp, check_duration, deterministic, noisy, sample_times
from phasegad.systems.base import Discretisation, State, System

# A resumed run has the same start if it agrees to this many extents.
SAME_START = 1e-9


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
) -> Trajectory:
    """Follow dx = b dt + √(2T) dW from `start`, and keep `samples` evenly spaced states.

    Without noise the steps are controlled, to an `accuracy` relative to the size of the state. With
    a `temperature`, they have the length `dt`, or else a tenth of the system's inverse rate. With a
    `checkpoint`, the states go to its file and not to memory.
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
    report = callback(progress)
    with numerics():
        full, x, _ = begin(system, start)
        copies = 1 if checkpoint else 2  # the frames, and the array that is made of them
        check_room_for_rows(checkpoint, "samples", samples, copies * math.prod(full.space.shape))
        check_duration(full, x, duration, temperature > 0, dt)
        times = sample_times(duration, samples)
        header = Trajectory.of_frames(full.system, (), settings, "The run was interrupted.", False)
        with recording(checkpoint, header.to_record()) as earlier:
            frames, status = list[Values](), f"Reached t = {duration:g}."
            try:
                for count, point in _points(full, x, times, settings, earlier):
                    row = frame(full, times[count], point)
                    if checkpoint:
                        checkpoint.extend([row])
                    else:
                        frames.append({name: each.data for name, each in row.items()})
                    report(Progress("frames", count + 1, len(times)))
            except BlowUp as error:
                status = f"{BLEW_UP}, near t = {error.args[0]:.6g}."
            kept = checkpoint.finished_rows() if checkpoint else frames
            doubt = None if temperature else full.warning(full.encode(kept[-1]["trajectory"]))
            status = " ".join(filter(None, [status, doubt]))
            is_complete = len(kept) == len(times)
            result = Trajectory.of_frames(
                full.system, kept, settings, status, is_complete, bool(checkpoint)
            )
            if checkpoint:
                checkpoint.finish(result.to_record())
    warn_if_unresolved([result])
    return result


def _checked_accuracy(value: float) -> float:
    if (accuracy := positive("accuracy", value)) < sys.float_info.epsilon:
        raise InputError(
            f"accuracy = {accuracy:g} is finer than double precision can hold. It is relative to "
            "the state: choose 1e-14 or more."
        )
    return accuracy


def _points(
    full: Discretisation,
    x: Array,
    times: Array,
    settings: dict[str, Any],
    earlier: Sequence[Values],
) -> Iterator[tuple[int, State]]:
    """Those that are still missing, with their positions."""
    states = mapped(lambda row: State(full, full.vector_of(row["trajectory"])), earlier)
    if not states:
        yield 0, State(full, x)
    elif states[0].distance(State(full, x)) > SAME_START:
        raise InputError("Cannot resume: the file holds a run from another start.")
    done = max(len(states), 1)
    x, times = states[-1].x if states else x, times[done - 1 :]
    if temperature := settings["temperature"]:
        seeds = [[settings["seed"], done + i] for i in range(len(times) - 1)]
        points = noisy(full, x, times, temperature, seeds, settings["dt"])
    else:
        points = deterministic(full, x, times, settings["accuracy"])
    yield from enumerate(points if len(times) > 1 else (), start=done)
