"""Chooses some states of a diagram, and draws them below it as a row of lettered pictures."""

from collections.abc import Callable
from string import ascii_uppercase

from matplotlib.figure import SubFigure

from phasegad.plots.centring import centred
from phasegad.plots.fields import each_field, side_by_side, states_of
from phasegad.plots.labels import Label
from phasegad.plots.points import Diagram, Point
from phasegad.plots.states import (
    add_colour_bars,
    add_value_axes,
    draw_state,
    evenly_chosen,
    scales_of,
    without_solver_error,
)

# The height in inches that each field after the first adds to a row of pictures.
ROW_HEIGHT = 1.4


def assign_letters(diagram: Diagram) -> dict[Point, str]:
    """Give letters to the first point, some bifurcations, and a point well along each curve."""
    events = diagram.distinct(diagram.events, apart=1e-3)
    spread = evenly_chosen(len(events), most=4)
    chosen = diagram.distinct([diagram.visible[0], *(events[i] for i in spread)])
    first, *others = diagram.curves
    along = [curve[2 * len(curve) // 3] for curve in others] + [first[-1], first[len(first) // 2]]
    for point in sorted(along, key=lambda point: point.index):
        is_apart = all(diagram.distance(point, other) > 0.1 for other in chosen)
        # A letter beside the marker of a bifurcation would seem to name it.
        is_clear = all(diagram.distance(point, event) > 0.02 for event in diagram.events)
        if is_apart and is_clear:
            chosen.append(point)
    in_order = [point for point in diagram.visible if point in chosen[:8]]
    return dict(zip(in_order, ascii_uppercase, strict=False))


def labels_of(
    diagram: Diagram, letters: dict[Point, str], position_text: Callable[[Point], str]
) -> list[Label]:
    """A label for each lettered point and each bifurcation."""
    labels = []
    for point in diagram.distinct([*letters, *diagram.events]):
        kinds = diagram.kinds_at(point)
        words = f"{kinds} {position_text(point)}" if kinds else ""
        labels.append(Label(point.x, point.y, letters.get(point, ""), words))
    return labels


def gallery_rows(diagram: Diagram) -> int:
    """The number of rows of pictures, which is the number of fields."""
    return len(each_field(states_of(diagram.visible[0].row)))


def draw_gallery(
    figure: SubFigure, diagram: Diagram, letters: dict[Point, str], caption: Callable[[Point], str]
) -> None:
    columns = max(len(letters), 5)
    slots = figure.subplots(gallery_rows(diagram), columns, squeeze=False)
    states = side_by_side([states_of(point.row) for point in letters])
    states = without_solver_error(states, diagram.visible[0].dataset)
    scales = scales_of(states)
    for panels, state, (point, letter) in zip(slots.T, states, letters.items(), strict=False):
        draw_state(panels, centred(state, point.row), scales, bare=True)
        what = diagram.kinds_at(point) or "orbit, " * point.is_orbit + f"index {point.index}"
        panels[0].set_title(f"{letter}: {what}\n{caption(point)}", fontsize="small")
    for axes in slots[:, len(letters) :].flat:
        axes.set_axis_off()
    add_value_axes(slots[:, 0].tolist(), states)
    add_colour_bars(figure, slots[:, : len(letters)].tolist(), states, shrink=0.6)
