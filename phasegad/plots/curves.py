"""Draws a curve of bifurcations in the plane of two parameters."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from phasegad.plots.colours import COLOURS
from phasegad.plots.fields import settings_of
from phasegad.plots.gallery import ROW_HEIGHT, assign_letters, draw_gallery, gallery_rows, labels_of
from phasegad.plots.labels import label_points
from phasegad.plots.markers import add_legend, mark_events
from phasegad.plots.points import Diagram, points_of
from phasegad.plots.smoothing import smooth_arcs
from phasegad.plots.states import new_figure
from phasegad.plots.titles import add_title, model_label, symbol


def curve_figure(dataset: xr.Dataset) -> Figure:
    """Draw the curve with its special points, above pictures of some of its states."""
    settings = settings_of(dataset)
    across, up = settings["other"], settings["parameter"]
    diagram = Diagram(points_of(dataset, dataset[across].values, dataset[up].values))
    letters = assign_letters(diagram)

    extra = ROW_HEIGHT * (gallery_rows(diagram) - 1)
    figure = new_figure(8.5, 7.2 + extra)
    upper, lower = figure.subfigures(2, 1, squeeze=False, height_ratios=(5.2, 2 + extra))[:, 0]
    axes = upper.subplots()
    for curve in diagram.curves:
        if arcs := smooth_arcs(curve):
            axes.plot(*np.vstack([arc.xy for arc in arcs]).T, color=COLOURS[0])
        else:
            axes.plot(curve[0].x, curve[0].y, ".", color=COLOURS[0])
    entries = [Line2D([], [], color=COLOURS[0], label=f"{settings['kind']} curve")]
    entries += mark_events(axes, [(point.x, point.y, point.kind) for point in diagram.events])
    add_legend(axes, entries)
    axes.margins(0.1)
    axes.set(xlabel=symbol(across), ylabel=symbol(up))
    draw_gallery(
        lower,
        diagram,
        letters,
        lambda point: f"{symbol(across)} = {point.x:.4g}\n{symbol(up)} = {point.y:.4g}",
    )
    add_title(figure, model_label(dataset, (across, up)))

    figure.draw_without_rendering()  # labels need the final size of their panel
    label_points(axes, labels_of(diagram, letters, lambda point: f"({point.x:.6g}, {point.y:.6g})"))
    return figure
