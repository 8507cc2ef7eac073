"""Holds the points of a branch or a bifurcation curve, with their places in a diagram."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from phasegad.core.arrays import Array
from phasegad.plots.fields import states_of

# Points nearer than this fraction of the diagram are drawn on top of each other.
COINCIDENT = 1e-5


@dataclass(frozen=True, eq=False)
class Point:
    """A row of a Dataset at its place (x, y) in a diagram. A bifurcation has a `kind`."""

    x: float
    y: float
    index: int
    kind: str
    curve: tuple[int, int]
    state: Array
    dataset: xr.Dataset
    position: int

    @property
    def row(self) -> xr.Dataset:
        return self.dataset.isel(point=self.position)

    @property
    def period(self) -> float:
        """The period of an orbit, or NaN for a steady state."""
        periods = self.dataset.variables.get("period")
        return np.nan if periods is None else float(periods.values[self.position])

    @property
    def is_orbit(self) -> bool:
        return bool(np.isfinite(self.period))


def points_of(dataset: xr.Dataset, x: Array, y: Array, number: int = 0) -> list[Point]:
    """A point for each row. `number` tells this Dataset from others in the same diagram."""
    states = states_of(dataset).values
    columns = (dataset[name].values.tolist() for name in ("saddle_index", "point_kind", "branch"))
    return [
        Point(float(x[i]), float(y[i]), index, kind, (number, branch), states[i], dataset, i)
        for i, (index, kind, branch) in enumerate(zip(*columns, strict=True))
    ]


class Diagram:
    """All points of a figure. A point whose y is NaN is on its curve, but is not `visible`."""

    def __init__(self, points: list[Point]) -> None:
        names = dict.fromkeys(point.curve for point in points)
        self.curves = [[point for point in points if point.curve == name] for name in names]
        self.visible = [point for point in points if np.isfinite(point.y)]
        self.events = [point for point in self.visible if point.kind]
        self.width = float(np.ptp([point.x for point in self.visible])) or 1.0
        self.height = float(np.ptp([point.y for point in self.visible])) or 1.0

    def distance(self, first: Point, second: Point) -> float:
        """The distance between two points, where the diagram's width and height count as 1."""
        across, up = (first.x - second.x) / self.width, (first.y - second.y) / self.height
        return float(np.hypot(across, up))

    def distinct(self, chosen: list[Point], apart: float = COINCIDENT) -> list[Point]:
        """The `chosen` points, less those that lie within `apart` of an earlier one."""
        kept: list[Point] = []
        for point in chosen:
            if all(self.distance(point, other) > apart for other in kept):
                kept.append(point)
        return kept

    def kinds_at(self, point: Point) -> str:
        """The kinds of bifurcation at a point, like "fold + branch"."""
        kinds = [each.kind for each in self.events if self.distance(point, each) <= COINCIDENT]
        return " + ".join(dict.fromkeys(kinds))
