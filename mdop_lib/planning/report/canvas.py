"""What every figure shares."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from html import escape
from typing import Any

import matplotlib.dates as mdates
from matplotlib import font_manager, rc_context
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.text import Text

from mdop_lib.planning.report.tables import amount

RED, CURTAILED = "#d62728", "#d5ecdf"
COLOURS = {
    "generator": ["#7f6a55", "#b39b80", "#55483b", "#d1c0a8", "#8c8c8c"],
    "battery": ["#2b7bba", "#7fb8e0", "#174a73", "#6a5acd"],
    "renewable": ["#2e9e6b", "#f2b705", "#8fd19e", "#e8821e"],
    "added": ["#b05fb0", "#e08aa8", "#7a3f8f"],
}
CSS_PIXELS = 96  # to an inch

Entries = list[tuple[Any, str]]  # of a legend: an artist and its label


@cache
def _font_with(character: str) -> str | None:
    """An installed font that has a character which matplotlib's own lacks."""
    fonts = sorted(font_manager.fontManager.ttflist, key=lambda font: (font.name != "DejaVu Sans", font.name))
    for font in (font for font in fonts if font.style == "normal" and not font.name.startswith("Last Resort")):
        with suppress(OSError, RuntimeError):  # a font that has been removed, or is damaged
            if font_manager.get_font(font.fname).get_char_index(ord(character)):
                return None if font.name == "DejaVu Sans" else font.name
    return None


class Sheet(Figure):
    """A figure that pyplot does not hold, so a notebook shows it once and a loop leaks none.

    A name in any script is set in an installed font that has it. With none it shows as boxes, which says as much as
    matplotlib's warning for each character would.
    """

    @contextmanager
    def _any_script(self) -> Iterator[None]:
        for text in (text for text in self.findobj(Text) if not text.get_text().isascii()):
            fonts = filter(None, (_font_with(c) for c in text.get_text() if not c.isascii()))
            text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *fonts])))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
            yield

    def draw(self, renderer: RendererBase) -> None:
        with self._any_script():
            super().draw(renderer)

    def savefig(self, *arguments: Any, **options: Any) -> None:
        with self._any_script():  # a tight box measures the text outside `draw`
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()


def image(figure: Figure, description: str) -> str:
    """An HTML image that holds the figure. Its text stays text, so the reader's browser finds a font for any name."""
    buffer = io.BytesIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "mdop"}):
        figure.savefig(buffer, format="svg", dpi=200, metadata={"Date": None})
    data, width = base64.b64encode(buffer.getvalue()).decode(), figure.get_figwidth() * CSS_PIXELS
    attributes = f'alt="{escape(description)}" width="{width:.0f}" style="max-width: 100%"'
    return f'<img {attributes} src="data:image/svg+xml;base64,{data}">'


def tidy(ax: Axes) -> Axes:
    ax.grid(alpha=0.25)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def date_ticks(ax: Axes, most: int = 9) -> None:
    locator = mdates.AutoDateLocator(minticks=3, maxticks=most)
    ax.xaxis.set(major_locator=locator, major_formatter=mdates.ConciseDateFormatter(locator, show_offset=False))


def plain_ticks(value: float, _: float | None = None) -> str:
    """A tick's label with no power of ten."""
    return amount(value).replace("-", "−")


def literal(text: str, most: int = 40) -> str:
    """A user's name as a label: one short line, never read as mathtext."""
    text = "".join(c if c.isprintable() else " " for c in text)
    return (text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}").replace("$", r"\$")


def legend(figure: Figure, entries: Entries, **options: Any) -> None:
    """Beside the axes. Labels are set afterwards, as matplotlib may drop one that starts with an underscore."""
    options = {"loc": "outside right upper", "frameon": False, "fontsize": 9, **options}
    box = figure.legend([handle for handle, _ in entries], ["label"] * len(entries), **options)
    for text, (_, label) in zip(box.get_texts(), entries, strict=True):
        text.set_text(label)
