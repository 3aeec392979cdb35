"""The parts of a page. Every `str` that they take is text, and only `Html` is markup."""

from __future__ import annotations

import base64
import html
import io
import os
from collections.abc import Iterable, Sequence
from typing import Any

from gusto_planner.arrays import printable
from gusto_planner.files.disk import write_text
from gusto_planner.plot import style

TONES = "good", "warning", "bad"
"""The classes of the diagnostic levels, in their order."""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = f"""
body {{ font: 15px/1.45 system-ui, sans-serif; color: {style.INK}; background: white;
  max-width: 68rem; margin: 1.5rem auto; padding: 0 1rem; overflow-wrap: anywhere }}
h1 {{ font-size: 1.6rem; margin-bottom: .2rem }} h2 {{ font-size: 1.15rem; margin-top: 2rem }}
img {{ width: 100% }} small, th {{ color: {style.MUTED} }} code {{ font-size: .82rem }}
table {{ border-collapse: collapse; width: 100% }}
th, td {{ text-align: left; vertical-align: top; padding: .3rem .6rem .3rem 0;
  border-bottom: 1px solid {style.WALL} }}
th, td:not(:last-child) {{ overflow-wrap: normal }}
.cards {{ display: flex; flex-wrap: wrap; gap: .7rem; margin: 1rem 0 }}
.cards div {{ flex: 1 1 9rem; border: 1px solid {style.WALL}; border-radius: 6px; padding: .6rem }}
.cards b {{ display: block; font-size: 1.35rem }}
.good {{ color: #087f5b }} .warning {{ color: #a85b00 }} .bad {{ color: {style.ALARM} }}
"""


class Html(str):
    """Markup that is safe to put in a page."""


def tag(name: str, *content: Any, tone: str = "") -> Html:
    """An element, with the class `tone`."""
    inside = (c if isinstance(c, Html) else html.escape(printable(str(c))) for c in content)
    kind = f' class="{tone}"' if tone else ""
    return Html(f"<{name}{kind}>{''.join(inside)}</{name}>")


def cards(*figures: tuple[str, str, str, str]) -> Html:
    """Headline figures, each a title, a value, a remark and a tone."""
    boxes = (
        tag("div", title, tag("b", value, tone=tone), tag("small", remark))
        for title, value, remark, tone in figures
    )
    return tag("div", *boxes, tone="cards")


def table(heads: Sequence[str], rows: Iterable[Sequence[Any]]) -> Html:
    """A table with a row of headings."""
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    return tag("table", tag("tr", *(tag("th", head) for head in heads)), *body)


def picture(figure: Any, description: str, is_drawn: bool = False) -> Html:
    """A figure as an image inside the page. With `is_drawn`, its canvas is taken as it is."""
    from PIL import Image

    if not is_drawn:
        figure.canvas.draw()
    data, pixels = io.BytesIO(), figure.canvas.buffer_rgba()
    Image.frombuffer("RGBA", pixels.shape[1::-1], pixels).convert("RGB").save(data, "png")
    source = base64.b64encode(data.getvalue()).decode()
    return Html(f'<img alt="{html.escape(description)}" src="data:image/png;base64,{source}">')


def write_page(path: str | os.PathLike[str], title: str, parts: Iterable[Html]) -> None:
    """Write a page atomically."""
    head = (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"{tag('title', title)}<style>{_STYLE}</style></head><body>"
    )
    write_text(path, "\n".join([head, tag("h1", title), *parts, "</body></html>\n"]))
