"""Draw the gallery's and the tutorial's pictures, then shrink all in `figures` for git."""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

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
