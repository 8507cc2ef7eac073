"""The result of `minimum_action_path`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from phasegad.core.arrays import Array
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
        The action, extrapolated in the number of images, and the estimated error of the
        discretisation.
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
        Stored("states", "state along the path", ("image", ...), STATE),
        Stored("energies", "free energy", ("image",), "energy"),
        Stored("actions", "action spent up to the image", ("image",), "cumulative_action"),
        Stored("_positions", "number of the image", ("image",), "path_position"),
        Stored("action", "Freidlin-Wentzell action, a local minimum"),
        Stored("action_error", "estimated error of the action"),
        Stored("end_image", "image at which the ascent ends"),
        Stored("converged", "the minimisation converged"),
        STATUS,
        ENDING,
    )

    def __repr__(self) -> str:
        return f"ActionPath({len(self.states)} images: {self.status})"

    @property
    def _positions(self) -> Array:
        return np.arange(len(self.states), dtype=np.int32)

    def to_record(self) -> Record:
        return record_of("path", self.system, self.settings, self.variables())
