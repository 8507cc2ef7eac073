"""The result of `minimum_action_path`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from phasegad.core.arrays import Array
from phasegad.core.record import Record, Result, Variable
from phasegad.core.values import freeze_fields
from phasegad.results.ending import Ending
from phasegad.results.records import record_of
from phasegad.systems.base import System


@dataclass(frozen=True, eq=False, repr=False)
class ActionPath(Result):
    """A local minimum of the action. `states[end_image]` is the end that was asked for.

    If that is a saddle, the images after it follow its unstable manifold down, at no cost.
    `action` is extrapolated in the number of images, and `action_error` estimates the error of
    the discretisation. `actions` holds the action spent up to each image.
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

    def __post_init__(self) -> None:
        freeze_fields(self)

    def __repr__(self) -> str:
        return f"ActionPath({len(self.states)} images: {self.status})"

    def to_record(self) -> Record:
        name, dims, _ = self.system.layout()
        numbers = np.arange(len(self.states), dtype=np.int32)
        variables = {
            name: Variable(("image", *dims), self.states, "state along the path"),
            "energy": Variable(("image",), self.energies, "free energy"),
            "cumulative_action": Variable(("image",), self.actions, "action spent up to the image"),
            "path_position": Variable(("image",), numbers, "number of the image"),
            "action": Variable((), self.action, "Freidlin-Wentzell action, a local minimum"),
            "action_error": Variable((), self.action_error, "estimated error of the action"),
            "end_image": Variable((), np.int32(self.end_image), "image at which the ascent ends"),
            "converged": Variable((), self.converged, "the minimisation converged"),
            "status": Variable((), self.status, "what was found"),
        }
        return record_of("path", self.system, self.settings, variables)

    @classmethod
    def from_values(
        cls, system: System, values: Mapping[str, Any], settings: Mapping[str, Any]
    ) -> Self:
        return cls(
            system,
            values[system.layout()[0]],
            values["energy"],
            values["cumulative_action"],
            float(values["action"]),
            float(values["action_error"]),
            int(values["end_image"]),
            bool(values["converged"]),
            str(values["status"]),
            dict(settings),
        )
