"""Draw the gallery's and the tutorial's pictures, then shrink all in `figures` for git."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image, ImageSequence

import phasegad as pg

ROOT = Path(__file__).parents[1]
FIGURES = ROOT / "figures"
# The studies whose branch in γ is shown too, and how far it is followed.
CONTINUED = {"model_h_droplet": 100}
GALLERY_WIDTH, WIDTH, COLOURS = 800, 1100, 128


def shrink(source, target, width):
    image = Image.open(source).convert("RGB")
    image.thumbnail((width, 10 * width), Image.Resampling.LANCZOS)
    image.quantize(COLOURS, Image.Quantize.FASTOCTREE).save(target, optimize=True)


def shrink_film(source, target):
    frames = [
        frame.convert("RGB").resize((360, 320), Image.Resampling.LANCZOS).quantize(32)
        for frame in ImageSequence.Iterator(Image.open(source))
    ]
    frames[0].save(target, save_all=True, append_images=frames[1:], duration=100, loop=0)


def draw_both_actions(picture):
    study = pg.read_study(ROOT / "data/studies/global_coupling.toml")
    figure = Figure(figsize=(7, 3.8), dpi=150, layout="constrained")
    axes = figure.subplots()
    fields = [-step / 100 for step in range(4, 21, 2)]
    for start, label in (("-1", "forward, from ρ < 0"), ("1", "backward, from ρ > 0")):
        paths = pg.sweep_paths(study.model, "h", fields, start, study.start)
        axes.plot(paths.values, paths.actions, "o-", label=label)
    axes.set(xlabel="h", ylabel="action", title="Global coupling, D = 0.01, k = 0.2")
    axes.legend()
    figure.savefig(picture)


for figure in FIGURES.glob("*.png"):
    if Image.open(figure).width > WIDTH:
        shrink(figure, figure, WIDTH)

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    tutorial = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    script = folder / "tutorial.py"
    script.write_text("".join(re.findall(r"```python\n(.*?)```", tutorial, re.S)), encoding="utf-8")
    subprocess.run([sys.executable, script], cwd=folder, check=True, stdout=subprocess.DEVNULL)
    for picture in folder.glob("*.png"):
        shrink(picture, FIGURES / f"tutorial_{picture.name}", WIDTH)
    for path in (ROOT / "data/studies").glob("*.toml"):
        study, picture = pg.read_study(path), folder / "study.png"
        if path.stem == "channel_nucleus":
            gammas = [step / 100 for step in range(12)]
            pg.plot(pg.sweep_paths(study.model, "gamma", gammas, "minus", study.start), picture)
        else:
            pg.plot(pg.find_saddle(study.model, study.start, **study.options), picture)
        shrink(picture, FIGURES / f"gallery_{path.stem}.png", GALLERY_WIDTH)
        if path.stem in CONTINUED:
            saddle = pg.find_saddle(study.model, study.start, **study.options)
            pg.plot(pg.follow_branch(saddle, "gamma", CONTINUED[path.stem], max_folds=1), picture)
            shrink(picture, FIGURES / f"gallery_{path.stem}_branch.png", WIDTH)
    draw_both_actions(picture)
    shrink(picture, FIGURES / "gallery_global_actions.png", GALLERY_WIDTH)
    subprocess.run([sys.executable, ROOT / "scripts/oscillating_shear.py"], cwd=folder, check=True)
    drawn, shown = folder / "oscillating_shear", FIGURES / "gallery_oscillating_shear"
    shrink(drawn.with_suffix(".png"), shown.with_suffix(".png"), GALLERY_WIDTH)
    shrink_film(drawn.with_suffix(".gif"), shown.with_suffix(".gif"))
