"""Builds a page that needs no other file and runs no script. All text is escaped here."""

import base64
import html
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.image import imsave

from daframework._errors import InputError
from daframework._report.plots import SEPARABLE

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff; max-width: 62rem;
       margin: 0 auto; padding: 1rem 1rem 4rem; overflow-wrap: anywhere; }
h1 { font-size: 1.6rem; margin-bottom: .2rem; }
h2 { font-size: 1.2rem; margin-top: 2.2rem; border-bottom: 1px solid #d5dae1; break-after: avoid; }
.note, figcaption { color: #525c6b; font-size: .92rem; }
.card { border-left: 5px solid #c77700; background: #fff8ec; padding: .5rem .9rem; margin: .7rem 0; }
.card.good { border-color: #1a7f4b; background: #eff9f3; }
.card p { margin: .15rem 0; }
.wide { overflow-x: auto; }
table { border-collapse: collapse; margin: .8rem 0; font-size: .88rem; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .5rem; text-align: right; border-bottom: 1px solid #e4e8ed; white-space: nowrap; }
.text { text-align: left; }
th, .text { white-space: normal; overflow-wrap: normal; vertical-align: bottom; }
figure { margin: 1.4rem 0; }
img { max-width: 100%; height: auto; }
.panels { display: flex; flex-wrap: wrap; gap: .8rem .6rem; align-items: flex-end; }
pre { white-space: pre-wrap; font-size: .85rem; }
figure, .card, tr { break-inside: avoid; }
@media screen and (max-width: 40rem) {
  th, td { padding: .2rem .3rem; font-size: .8rem; }
  .long, .long tbody { display: block; }
  .long tr { display: grid; grid-template-columns: repeat(auto-fill, minmax(5rem, 1fr)); align-items: end;
             padding: .3rem 0; border-bottom: 1px solid #e4e8ed; }
  .long tr:first-child { display: none; }
  .long td { text-align: left; border: 0; white-space: normal; }
  .long td:first-child { grid-column: 1 / -1; font-weight: bold; overflow-wrap: anywhere; }
  .long td + td::before { content: attr(data-heading); display: block; color: #525c6b; font-size: .75rem; }
}
@media print { body { font-size: 10pt; max-width: none; } .wide { overflow: visible; }
               table { font-size: 8.5pt; }
               img { max-height: 23cm; object-fit: contain; }
               .panels img { zoom: .66; } }
"""
_DOTS_AN_INCH = 130
_PHONE_CHARACTERS = 42  # a table with longer lines is set as a block for each row on a phone


def _escaped(text: Any) -> str:
    return html.escape(
        "".join(c if c.isprintable() or c == "\n" else "\N{REPLACEMENT CHARACTER}" for c in str(text))
    )


def _drawn(figure: Any) -> Any:
    """A figure's pixels (down, across, 3)."""
    figure.set_dpi(_DOTS_AN_INCH)
    (canvas := FigureCanvasAgg(figure)).draw()
    return np.asarray(canvas.buffer_rgba())[..., :3]


def _cut(figure: Any) -> list[Any]:
    """The pixels of the legend, or None, and then of each panel."""
    pixels = _drawn(figure)

    def of(part: Any) -> Any:
        left, bottom, right, top = part.get_tightbbox().padded(3).extents.round().astype(int).clip(0)
        return pixels[max(0, len(pixels) - top) : len(pixels) - bottom, left:right]

    return [of(figure.legends[0]) if figure.legends else None, *map(of, figure.axes)]


def _image(pixels: Any, text: str) -> str:
    unsigned: dict[str, Any] = {"Software": None}
    imsave(data := io.BytesIO(), np.ascontiguousarray(pixels), format="png", metadata=unsigned)
    inches = pixels.shape[1] / _DOTS_AN_INCH
    source = f"data:image/png;base64,{base64.b64encode(data.getvalue()).decode()}"
    return f'<img style="width:{inches * 6.3:.1f}rem" alt="{_escaped(text)}" src="{source}">'


class Page:
    def __init__(self, title: str) -> None:
        self._title, self._parts = title, [f"<h1>{_escaped(title)}</h1>"]
        self._heading = ""

    def section(self, title: str) -> None:
        """A heading that appears only if something follows it."""
        self._heading = f"<h2>{_escaped(title)}</h2>"

    def _add(self, markup: str) -> None:
        self._parts.append(self._heading + markup)
        self._heading = ""

    def note(self, text: str) -> None:
        self._add(f'<p class="note">{_escaped(text)}</p>')

    def card(self, headline: str, *lines: str, good: bool = False) -> None:
        body = "".join(f"<p>{_escaped(line)}</p>" for line in lines if line)
        self._add(
            f'<div class="card{" good" * good}"><p><strong>{_escaped(headline)}</strong></p>{body}</div>'
        )

    def table(self, headings: Sequence[str], rows: Iterable[Sequence[Any]], left: int = 1) -> None:
        def cell(tag: str, column: int, content: Any) -> str:
            heading = f' data-heading="{_escaped(headings[column])}"' * (tag == "td")
            return f"<{tag}{' class=text' * (column < left)}{heading}>{_escaped(content)}</{tag}>"

        def line(cells: Sequence[Any], tag: str) -> str:
            return f"<tr>{''.join(cell(tag, *item) for item in enumerate(cells))}</tr>"

        if not (rows := list(rows)):
            return
        width = 0
        for column, texts in enumerate(zip(headings, *rows, strict=True)):  # headings and names may wrap
            pieces = (
                str(text).split() if column < left or not row else [str(text)]
                for row, text in enumerate(texts)
            )
            width += 1 + max(len(piece) for some in pieces for piece in ("", *some))
        body = line(headings, "th") + "".join(line(row, "td") for row in rows)
        self._add(
            f'<div class="wide"><table{" class=long" * (width > _PHONE_CHARACTERS)}>{body}</table></div>'
        )

    def folded(self, summary: str, text: str) -> None:
        self._add(f"<details><summary>{_escaped(summary)}</summary><pre>{_escaped(text)}</pre></details>")

    def figures(self, captioned: Iterable[tuple[str, Any]]) -> None:
        for caption, figure in captioned:
            separable = figure.get_gid() == SEPARABLE and len(figure.axes) > 1
            key, *panels = _cut(figure) if separable else [_drawn(figure)]
            first = _image(key, caption) if key is not None else ""
            others = "".join(_image(panel, f"Panel {n + 1}. {caption}") for n, panel in enumerate(panels))
            self._add(
                f'<figure>{first}<div class="panels">{others}</div>'
                f"<figcaption>{_escaped(caption)}</figcaption></figure>"
            )

    def write(self, path: Path) -> Path:
        policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
        head = (
            '<!doctype html><html lang="en"><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
            f"<title>{_escaped(self._title)}</title><style>{_STYLE}</style>"
        )
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text("\n".join([head, *self._parts, "</html>\n"]), encoding="utf-8")
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}. Choose a place with --out.") from None
        return path


def checked_target(out: str | Path) -> Path:
    """A page replaces only another page."""
    if Path(out).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out} must end in .html")
    return Path(out)
