"""Writes a trajectory, an orbit or a path as a GIF or MP4 film."""

import shutil
import subprocess
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from phasegad.core.atomic import PathLike, replacing
from phasegad.core.errors import InputError
from phasegad.plots.centring import centred_together
from phasegad.plots.fields import labelled, states_of
from phasegad.plots.states import add_colour_bars, draw_state, evenly_chosen, new_figure, scales_of
from phasegad.plots.titles import add_title, model_label

FILM_FORMATS = ("gif", "mp4")
FRAMES_PER_SECOND = 10


def ffmpeg() -> str:
    """The path of the program ffmpeg."""
    if (program := shutil.which("ffmpeg")) is None:
        raise InputError("An .mp4 needs ffmpeg, which is not on the PATH. Install it, or use .gif.")
    return program


def save_film(dataset: xr.Dataset, out: PathLike, film_format: str) -> None:
    states, captions = _frames(dataset)
    shown = evenly_chosen(len(states), most=200)
    pictures = _pictures(states[shown], [captions[i] for i in shown], model_label(dataset))
    with replacing(out) as draft:
        (_write_gif if film_format == "gif" else _write_mp4)(pictures, draft)


def _frames(dataset: xr.Dataset) -> tuple[xr.DataArray, list[str]]:
    """The states that a film shows, and a caption for each."""
    kind = dataset.attrs["phasegad_result"]
    if kind == "path":
        states = centred_together(states_of(dataset), int(dataset["end_image"]), dataset)
        return states, [f"image {i}" for i in range(len(states))]
    if kind == "orbit":
        name, reference, times = "orbit_states", 0, dataset["phase"] * dataset["period"]
    elif "trajectory" in dataset and "time" in dataset.dims:
        name, reference, times = "trajectory", -1, dataset["time"]
    else:
        raise InputError(
            f"A film needs a trajectory, an orbit or a path, and this {kind} has no frames. "
            "Write a .png, .pdf or .svg."
        )
    states = centred_together(labelled(dataset[name], dataset), reference, dataset)
    return states, [f"t = {time:.4g}" for time in times.values]


def _pictures(states: xr.DataArray, captions: list[str], title: str) -> Iterator[Image.Image]:
    """Draw the frames, all on one colour scale and in the layout of the first."""
    scales = scales_of(states)
    figure = new_figure(4.5 * len(scales), 4.0)
    figure.set_dpi(100)  # H.264 needs an even number of pixels on both sides
    canvas, panels = FigureCanvasAgg(figure), figure.subplots(1, len(scales), squeeze=False)[0]
    add_colour_bars(figure, [[axes] for axes in panels], states)
    add_title(figure, title)
    for state, caption in zip(states, captions, strict=True):
        _erase(figure, len(panels))
        draw_state(panels, state, scales)
        panels[0].set_title(caption, fontsize="medium")
        canvas.draw()
        figure.set_layout_engine("none")
        yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def _erase(figure: Figure, panels: int) -> None:
    """Empty the panels. `Axes.clear` would be much slower, since it makes new ticks."""
    for axes in figure.axes[:panels]:
        for artist in (*axes.images, *axes.lines, *axes.collections, *axes.patches, *axes.texts):
            artist.remove()


def _write_gif(pictures: Iterator[Image.Image], draft: Path) -> None:
    milliseconds = 1000 // FRAMES_PER_SECOND
    first = next(pictures)
    first.save(draft, "GIF", save_all=True, append_images=pictures, duration=milliseconds, loop=0)


def _write_mp4(pictures: Iterator[Image.Image], draft: Path) -> None:
    source = f"-f image2pipe -c:v ppm -framerate {FRAMES_PER_SECOND} -i -"
    options = f"-y -loglevel error {source} -pix_fmt yuv420p -f mp4".split()
    with TemporaryFile() as log:
        process = subprocess.Popen([ffmpeg(), *options, draft], stdin=subprocess.PIPE, stderr=log)
        # If ffmpeg stops early, its own message says why.
        with suppress(BrokenPipeError), process:
            assert process.stdin is not None
            for picture in pictures:
                process.stdin.write(b"P6 %d %d 255\n" % picture.size + picture.tobytes())
        if process.returncode:
            log.seek(0)
            raise OSError(f"ffmpeg failed: {log.read().decode(errors='replace').strip()}")
