"""Draws the bifurcation diagram of a branch."""

from dataclasses import replace

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import Bbox

from phasegad.plots.eigenvalues import draw_eigenvalues
from phasegad.plots.fields import settings_of
from phasegad.plots.gallery import ROW_HEIGHT, assign_letters, draw_gallery, gallery_rows, labels_of
from phasegad.plots.labels import label_points
from phasegad.plots.lines import draw_lines
from phasegad.plots.markers import add_legend, mark_events
from phasegad.plots.measures import Measure, evaluate_measure
from phasegad.plots.points import Diagram, points_of
from phasegad.plots.states import new_figure
from phasegad.plots.titles import add_title, model_label, symbol


def branch_figure(*datasets: xr.Dataset, measure: Measure | None = None) -> Figure:
    """Draw a measure against the parameter, with a close-up, periods, eigenvalues and some states.

    If a Dataset after the first has orbits, only those are drawn: the first has the steady states.
    """
    parameter = settings_of(datasets[0])["parameter"]
    name = symbol(parameter)
    points = []
    for number, dataset in enumerate(datasets):
        heights, quantity = evaluate_measure(dataset, measure)
        own = points_of(dataset, dataset[parameter].values, heights, number)
        adds_orbits = number > 0 and "orbit_states" in dataset
        points += [point for point in own if point.is_orbit or not adds_orbits]
    diagram = Diagram(points)
    window, letters = _close_up_window(diagram), assign_letters(diagram)

    extra = ROW_HEIGHT * (gallery_rows(diagram) - 1)
    figure = new_figure(11, 7.4 + extra)
    upper, lower = figure.subfigures(2, 1, squeeze=False, height_ratios=(5.5, 1.9 + extra))[:, 0]
    orbits = [replace(point, y=point.period) for point in points if point.is_orbit]
    # The diagram (D) has beside it the close-up (Z), the periods (P) and the eigenvalues (E).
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
    """Draw the curves and their bifurcations, and return the entries for a legend."""
    entries = draw_lines(axes, diagram)
    entries += mark_events(axes, [(point.x, point.y, point.kind) for point in diagram.events])
    axes.margins(0.1)
    axes.set(xlabel=xlabel, ylabel=ylabel)
    return entries


def _close_up_window(diagram: Diagram) -> Bbox | None:
    """The box round the largest cluster of bifurcations, or None if no close-up is needed."""
    events = diagram.distinct(diagram.events)
    if len(events) > 8:  # one close-up would single out a few of them at random
        return None
    groups = [[each for each in events if diagram.distance(one, each) < 0.12] for one in events]
    cluster = np.array([(point.x, point.y) for point in max(groups, key=len, default=[])])
    if len(cluster) < 2:
        return None
    least_margin = 5e-4 * np.array([diagram.width, diagram.height])
    margin = np.maximum(0.6 * np.ptp(cluster, axis=0), least_margin)
    return Bbox([cluster.min(axis=0) - margin, cluster.max(axis=0) + margin])
