"""The row of lettered states below a diagram."""

from collections.abc import Callable
from string import ascii_uppercase

import numpy as np
import xarray as xr
from matplotlib.figure import SubFigure

from phasegad.plots.centring import centred
from phasegad.plots.fields import each_field, states_of
from phasegad.plots.labels import Label
from phasegad.plots.points import Diagram, Point
from phasegad.plots.states import add_colour_bars, add_ranges, draw_state, scales_of, without_noise

# In inches, for each field after the first.
ROW_HEIGHT = 1.4
FEWEST_SLOTS = 5
MOST_PICTURES = 8
MOST_EVENTS = 4
# As shares of the diagram: how far from other pictured points an event lies, and a plain point.
EVENTS_APART = 1e-3
POINTS_APART = 0.1
# A letter nearer than this to the marker of an event would seem to name it.
MARKER_REACH = 0.02


def lettered(diagram: Diagram) -> dict[Point, str]:
    """The first point, some events from first to last, and one well along each curve."""
    events = diagram.distinct(diagram.events, EVENTS_APART)
    spread = np.linspace(0, len(events) - 1, min(len(events), MOST_EVENTS)).round().astype(int)
    chosen = diagram.distinct([diagram.visible[0], *(events[i] for i in spread)])
    first, *others = diagram.curves
    along = [curve[2 * len(curve) // 3] for curve in others] + [first[-1], first[len(first) // 2]]
    for point in sorted(along, key=lambda point: point.index):
        is_apart = all(diagram.distance(point, other) > POINTS_APART for other in chosen)
        is_plain = all(diagram.distance(point, event) > MARKER_REACH for event in diagram.events)
        if is_apart and is_plain:
            chosen.append(point)
    in_order = [point for point in diagram.visible if point in chosen[:MOST_PICTURES]]
    return dict(zip(in_order, ascii_uppercase, strict=False))


def labels_of(
    diagram: Diagram, letters: dict[Point, str], place: Callable[[Point], str]
) -> list[Label]:
    """One for each pictured point and each event. `place` puts a point's position in words."""
    labels = []
    for point in diagram.distinct([*letters, *diagram.events]):
        kinds = diagram.kinds_at(point)
        words = f"{kinds} {place(point)}" if kinds else ""
        labels.append(Label(point.x, point.y, letters.get(point, ""), words))
    return labels


def gallery_rows(diagram: Diagram) -> int:
    """One for each field."""
    return len(each_field(states_of(diagram.visible[0].row)))


def draw_gallery(
    figure: SubFigure, diagram: Diagram, letters: dict[Point, str], caption: Callable[[Point], str]
) -> None:
    columns = max(len(letters), FEWEST_SLOTS)
    slots = figure.subplots(gallery_rows(diagram), columns, squeeze=False)
    states = xr.concat(
        [states_of(point.row) for point in letters], "picture", coords="minimal", compat="override"
    )
    states = without_noise(states, diagram.visible[0].dataset)
    scales = scales_of(states)
    for panels, state, (point, letter) in zip(slots.T, states, letters.items(), strict=False):
        draw_state(panels, centred(state, point.row), scales, bare=True)
        what = diagram.kinds_at(point) or "orbit, " * point.is_orbit + f"index {point.index}"
        panels[0].set_title(f"{letter}: {what}\n{caption(point)}", fontsize="small")
    for axes in slots[:, len(letters) :].flat:
        axes.set_axis_off()
    add_ranges(slots[:, 0].tolist(), states)
    add_colour_bars(figure, slots[:, : len(letters)].tolist(), states, shrink=0.6)
