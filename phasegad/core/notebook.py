"""The HTML table that a notebook shows for a result."""

from collections.abc import Sized
from html import escape

# The attributes that are shown, in this order, if a result has them.
FACTS = (
    *("system", "index", "energy", "barrier", "period", "action", "rate", "relative_error"),
    *("residual", "bifurcations", "converged", "complete", "ending", "status"),
)
MOST_EVENTS = 8


def as_html(result: object) -> str:
    facts = {"points": len(result)} if isinstance(result, Sized) else {}
    texts = {name: _text(getattr(result, name, None)) for name in FACTS}
    rows = "".join(
        f'<tr><th style="text-align:left">{name}</th>'
        f'<td style="text-align:left">{escape(str(text))}</td></tr>'
        for name, text in (facts | texts).items()
        if text not in ("", "nan")
    )
    return f"<table><caption><b>{type(result).__name__}</b></caption>{rows}</table>"


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.8g}"
    if isinstance(value, tuple):
        events = [f"{each.kind} at {each.value:.8g}" for each in value[:MOST_EVENTS]]
        return ", ".join(events + ["..."] * (len(value) > MOST_EVENTS)) or "none"
    return "" if value is None else value if isinstance(value, str) else repr(value)
