"""The result of `minimum_action_path`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from phasegad.core.arrays import Array, norm
from phasegad.core.record import STATE, Record
from phasegad.results.ending import Ending
from phasegad.results.records import record_of
from phasegad.results.variables import ENDING, STATUS, Stored, SystemResult
from phasegad.systems.base import System


@dataclass(frozen=True, eq=False, repr=False)
class ActionPath(SystemResult):
    """A path that is a local minimum of the Freidlin-Wentzell action.

    Attributes
    ----------
    states, energies, actions : ndarray
        The images along the path, the free energy of each, and the action spent up to each.
    action, action_error : float
        The action, and the estimated error of its discretisation.
    barrier : float
        The highest free energy on the way to the end, above that of the start. NaN if the system
        has no energy.
    end_image : int
        The position in `states` of the end that was asked for. If that is a saddle, the images
        after it follow its unstable manifold down, at no cost.
    converged : bool
        Whether the minimisation converged.
    ending, status : str
        Why it stopped: as a fixed word such as "time-limit", and in a sentence.

    Examples
    --------
    The least action to leave a well is twice the height of its barrier, which here is 1/4.

    >>> import phasegad as pg
    >>> path = pg.minimum_action_path(pg.ODE({"x": "x - x^3"}), [-1], [0])
    >>> path.converged, round(path.action, 3)
    (True, 0.5)
    """

    system: System
    states: Array
    energies: Array
    actions: Array
    action: float
    action_error: float
    end_image: int
    converged: bool
    status: str
    settings: Mapping[str, Any]
    ending: Ending = field(default=Ending.NOT_FOUND, kw_only=True)

    VARIABLES = (
        Stored("states", "state along the path", ("image", ...), STATE, induces_flow=True),
        Stored("energies", "free energy", ("image",), "energy"),
        Stored("actions", "action spent up to the image", ("image",), "cumulative_action"),
        Stored("_positions", "number of the image", ("image",), "path_position"),
        Stored("action", "Freidlin-Wentzell action, a local minimum"),
        Stored("action_error", "estimated error of the action"),
        Stored("barrier", "highest free energy on the way, above the start's"),
        Stored("end_image", "image at which the ascent ends"),
        Stored("converged", "the minimisation converged"),
        STATUS,
        ENDING,
    )

    def __repr__(self) -> str:
        return f"ActionPath({len(self.states)} images: {self.status})"

    @property
    def barrier(self) -> float:
        rises = self.energies[: self.end_image + 1] - self.energies[0]
        if np.isnan(self.action) or np.isnan(rises).any():
            return np.nan
        if (top := int(rises.argmax())) in (0, self.end_image):
            return float(rises[top])
        # The peak lies between the images: take that of the parabola through the three highest.
        before, after = (norm(np.ravel(self.states[top + i] - self.states[top])) for i in (-1, 1))
        curvature, slope, _ = np.polyfit([-before, 0, after], rises[top - 1 : top + 2], 2)
        return float(rises[top] - slope**2 / (4 * curvature))

    @property
    def _positions(self) -> Array:
        return np.arange(len(self.states), dtype=np.int32)

    def to_record(self) -> Record:
        record = record_of("path", self.system, self.settings, self.variables())
        if self.ending in (Ending.TIME_LIMIT, Ending.INTERRUPTED) and np.isfinite(self.action):
            record.attributes["complete"] = 0  # so that a new run sets this draft aside
        return record
