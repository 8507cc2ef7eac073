"""One task of `sweep_paths`: the path to a saddle, begun from the path at a value nearby."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from phasegad.paths.action_path import ActionPath
from phasegad.paths.broken_symmetry import breaks_symmetry
from phasegad.paths.find import minimum_action_path
from phasegad.paths.gradient import is_gradient
from phasegad.paths.path_sweep import Point
from phasegad.results.ending import Ending
from phasegad.results.saddle import Saddle
from phasegad.search.find import stable_state
from phasegad.steady.moving_frame import at_rest
from phasegad.steady.refinement import is_steady
from phasegad.steady.settings import begin


@dataclass(frozen=True, eq=False)
class Minimise:
    """Find the path to `saddle` from the `nearby` one, or else from the user's `start`."""

    position: int
    saddle: Saddle
    start: Any
    nearby: ActionPath | None
    options: dict[str, Any]

    def __call__(self) -> Point:
        if not self.saddle.converged:
            return self._no_path(self.saddle.status, self.saddle.ending)
        try:
            path = self._path()
            travels = bool(self.saddle.velocity.any())
            return Point(self.position, path, path.converged and breaks_symmetry(path, travels))
        except Exception as error:  # one failed value must not end the sweep
            return self.failed(error)

    def failed(self, error: BaseException) -> Point:
        return self._no_path(f"It failed with {type(error).__name__}: {error}", Ending.ERROR)

    def _path(self) -> ActionPath:
        system, nearby = self.saddle.system, self.nearby
        start = self.start if nearby is None else nearby.states[0]
        full, first, _ = begin(system, start)
        if not is_steady(at_rest(full, first)):
            first = stable_state(system, "start", start)
        last, ends = full.vector_of(self.saddle.state), (full.decode(first), self.saddle)
        # A gradient system needs no first path: it has an exact one, from its descents.
        if nearby is not None and not is_gradient(full, first, last):
            path = minimum_action_path(system, *ends, first_path=nearby, **self.options)
            if path.converged:
                return path
        return minimum_action_path(system, *ends, **self.options)

    def _no_path(self, reason: str, ending: Ending) -> Point:
        """A point whose one image is the state at which the search for the saddle ended."""
        path = ActionPath(
            self.saddle.system,
            states=self.saddle.state[None],
            energies=np.array([self.saddle.energy]),
            actions=np.array([np.nan]),
            action=np.nan,
            action_error=np.nan,
            end_image=0,
            converged=False,
            status=f"There is no path. {reason}",
            settings=self.options,
            ending=ending,
        )
        return Point(self.position, path)
