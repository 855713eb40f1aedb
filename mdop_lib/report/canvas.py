"""What every figure shares."""

import io
from typing import Any

from matplotlib.figure import Figure

RED = "#d62728"
COLOURS = {
    "generator": ["#7f6a55", "#b39b80", "#55483b", "#d1c0a8", "#8c8c8c"],
    "battery": ["#2b7bba", "#7fb8e0", "#174a73", "#6a5acd"],
    "renewable": ["#2e9e6b", "#f2b705", "#8fd19e", "#e8821e"],
    "added": ["#b05fb0", "#e08aa8", "#7a3f8f"],
}


class Sheet(Figure):
    """A figure that pyplot does not hold, so a notebook shows it once and a loop leaks none."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=100)
        return buffer.getvalue()


def literal(text: str, most: int = 40) -> str:
    """A user's name as a label: one short line, never read as mathtext."""
    text = "".join(c if c.isprintable() else " " for c in text)
    return (text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}").replace("$", r"\$")


def legend(figure: Figure, entries: list[tuple[Any, str]], **options: Any) -> None:
    """Beside the axes. Labels are set afterwards, as matplotlib may drop one that starts with an underscore."""
    options = {"loc": "outside right upper", "frameon": False, "fontsize": 9, **options}
    box = figure.legend([handle for handle, _ in entries], ["label"] * len(entries), **options)
    for text, (_, label) in zip(box.get_texts(), entries, strict=True):
        text.set_text(label)
