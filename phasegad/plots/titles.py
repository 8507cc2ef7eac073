"""Writes the title of a figure, wrapped to its width."""

from typing import Any

import xarray as xr
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from phasegad.plots.fields import model_of

_SYMBOLS = {
    "gamma": "γ",
    "kappa": "κ",
    "rho": "ρ",
    "mu": "μ",
    "sigma": "σ",
    "beta": "β",
    "omega": "ω",
    "phi": "φ",
    "psi": "ψ",
}
FONT_SIZE = "medium"


def add_title(figure: Figure, *paragraphs: str) -> None:
    width = 0.92 * figure.get_figwidth()
    lines = [line for paragraph in paragraphs for line in _wrapped(paragraph, width)]
    figure.suptitle("\n".join(lines), fontsize=FONT_SIZE)


def text_width(text: str, size: str) -> float:
    """The width of `text` in inches, at the font size `size`."""
    width, _, _ = text_to_path.get_text_width_height_descent(text, FontProperties(size=size), False)
    return width / 72  # points in an inch


def _wrapped(text: str, width: float) -> list[str]:
    """Break `text` into at most three lines after commas, leaving out the middle if need be."""
    first, *items = text.split(", ")
    lines = [first]
    for item in items:
        if text_width(f"{lines[-1]}, {item}, …", FONT_SIZE) <= width:
            lines[-1] += f", {item}"
        else:
            lines[-1] += ","
            lines.append(item)
    if len(lines) > 3:
        lines = [lines[0], f"{lines[1]} …", lines[-1]]
    return [_shortened(line, width) for line in lines]


def _shortened(line: str, width: float) -> str:
    while text_width(line, FONT_SIZE) > width:
        line = line.removesuffix("…")[:-1] + "…"
    return line


def symbol(name: str) -> str:
    return _SYMBOLS.get(name, name)


def index_label(saddle: xr.Dataset) -> str:
    index = int(saddle["saddle_index"])
    return ("no steady state" if index < 0 else f"index {index}") + (
        "" if saddle["converged"] or index < 0 else " (failed)"
    )


def _model_name(model: dict[str, Any]) -> str:
    kind = model["kind"].removeprefix("python:")
    if "equations" in model:
        return f"{kind.upper()} for {', '.join(map(symbol, model['equations']))}"
    return kind.title() if kind.islower() else kind


def model_label(dataset: xr.Dataset, varied: tuple[str, ...] = ()) -> str:
    """The model and its fixed parameters, for a title."""
    model = model_of(dataset)
    words = [_model_name(model)]
    if walls := model.get("grid", {}).get("walls"):
        words.append(f"walls in {' and '.join(walls)}")
    is_at_rest = model.get("parameters", {}).get("gamma") == 0 and "gamma" not in varied
    if isinstance(flow := model.get("flow"), str) and flow != "none" and not is_at_rest:
        words.append(f"{flow.replace('couette', 'Couette')} flow")
    if symmetry := model.get("symmetry"):
        texts = [symmetry] if isinstance(symmetry, str) else symmetry
        words.append("symmetry " + " and ".join(f"({text})" for text in texts))
    values = model.get("parameters", {}).items()
    return ", ".join(words + [f"{symbol(k)} = {v:g}" for k, v in values if k not in varied])
