"""The bifurcation diagram."""

from dataclasses import replace

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox

from phasegad.plots.eigenvalues import draw_eigenvalues
from phasegad.plots.gallery import ROW_HEIGHT, draw_gallery, gallery_rows, labels_of, lettered
from phasegad.plots.labels import label_points
from phasegad.plots.lines import draw_lines
from phasegad.plots.markers import add_legend, mark_events
from phasegad.plots.measures import Measure, measured
from phasegad.plots.points import Diagram, points_of
from phasegad.plots.states import new_figure, settings_of
from phasegad.plots.titles import add_title, model_label, symbol

# Events within this share of the diagram are a crowd, and get a close-up,
CROWDED = 0.12
# unless the diagram has more events than this: one close-up would then single out a few at random.
MOST_EVENTS_FOR_CLOSE_UP = 8
# The close-up's margin as a share of the crowd, and the least one as a share of the diagram.
MARGIN, LEAST_MARGIN = 0.6, 5e-4


def branch_figure(*datasets: xr.Dataset, measure: Measure | None = None) -> Figure:
    """A measure against the parameter, a close-up, periods, eigenvalues, and some states.

    A later Dataset that has orbits adds only those: the first has the steady states.
    """
    parameter = settings_of(datasets[0])["parameter"]
    name = symbol(parameter)
    points = []
    for number, dataset in enumerate(datasets):
        heights, quantity = measured(dataset, measure)
        own = points_of(dataset, dataset[parameter].values, heights, number)
        adds_orbits = number > 0 and "orbit_states" in dataset
        points += [point for point in own if point.is_orbit or not adds_orbits]
    diagram = Diagram(points)
    window, letters = _crowded_window(diagram), lettered(diagram)

    extra = ROW_HEIGHT * (gallery_rows(diagram) - 1)
    figure = new_figure(11, 7.4 + extra)
    upper, lower = figure.subfigures(2, 1, squeeze=False, height_ratios=(5.5, 1.9 + extra))[:, 0]
    orbits = [replace(point, y=point.period) for point in points if point.is_orbit]
    side = "Z" * (window is not None) + "P" * bool(orbits) + "E"
    panels = upper.subplot_mosaic(";".join(f"D{each}" for each in side), width_ratios=(1.45, 1))
    if orbits:
        _draw_diagram(panels["P"], Diagram(orbits), name, "period")
        panels["P"].locator_params(nbins=4)
    whole, spectrum = panels["D"], panels["E"]
    add_legend(whole, _draw_diagram(whole, diagram, name, quantity))
    if window is not None:
        _draw_diagram(panels["Z"], diagram, name, quantity)
        panels["Z"].set(xlim=window.intervalx, ylim=window.intervaly)
        panels["Z"].ticklabel_format(useOffset=False)
        panels["Z"].locator_params(nbins=4)
        whole.indicate_inset(window.bounds, edgecolor="0.2")
    draw_eigenvalues(spectrum, datasets[0], diagram.curves[0])
    spectrum.set_xlabel(name)
    draw_gallery(lower, diagram, letters, lambda point: f"{name} = {point.x:.4g}")
    add_title(figure, model_label(datasets[0], (parameter,)))

    figure.draw_without_rendering()  # labels need the final size of their panels
    labels = labels_of(diagram, letters, lambda point: f"{point.x:.6g}")
    close = [each for each in labels if window is not None and window.contains(each.x, each.y)]
    label_points(whole, [each for each in labels if each not in close])
    if close:
        label_points(panels["Z"], close)
    return figure


def _draw_diagram(axes: Axes, diagram: Diagram, xlabel: str, ylabel: str) -> list[Line2D]:
    entries = draw_lines(axes, diagram)
    entries += mark_events(axes, [(point.x, point.y, point.kind) for point in diagram.events])
    axes.margins(0.1)
    axes.set(xlabel=xlabel, ylabel=ylabel)
    return entries


def _crowded_window(diagram: Diagram) -> Bbox | None:
    events = diagram.distinct(diagram.events)
    groups = [[each for each in events if diagram.distance(one, each) < CROWDED] for one in events]
    crowd = np.array([(point.x, point.y) for point in max(groups, key=len, default=[])])
    if len(crowd) < 2 or len(events) > MOST_EVENTS_FOR_CLOSE_UP:
        return None
    least = LEAST_MARGIN * np.array([diagram.width, diagram.height])
    margin = np.maximum(MARGIN * np.ptp(crowd, axis=0), least)
    return Bbox([crowd.min(axis=0) - margin, crowd.max(axis=0) + margin])
