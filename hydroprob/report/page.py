"""This module provides the colours, the style and the embedding of matplotlib figures in a page."""

import base64
import io
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hydroprob.report.charts import BLUE, COLOURS, GREEN, GREY, INK, ORANGE, PURPLE, SKY, VERMILION
from hydroprob.report.rendering import Picture, Section, number, write_page

__all__ = ["BLUE", "GREEN", "GREY", "INK", "ORANGE", "PURPLE", "SKY", "VERMILION"]
__all__ += ["Picture", "Section", "draw", "inline", "number", "plain", "write_page"]

STYLE: dict[Any, Any] = {
    "axes.edgecolor": GREY,
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.prop_cycle": matplotlib.rcsetup.cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "date.converter": "concise",
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "font.size": 9,
    "grid.color": "#e6eaee",
    "legend.fontsize": 8,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "hydroprob",
    "text.usetex": False,
}


def plain(text: object) -> str:
    """A user's text for a matplotlib label, where dollars would start a formula and a first `_` would hide it."""
    shown = "".join(letter if letter.isprintable() else " " for letter in str(text)).replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown


def inline(figure: Figure) -> str:
    """A figure as the `src` of an image. The same figure gives the same text."""
    drawing = io.BytesIO()
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text, with its own fonts
        figure.savefig(drawing, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return "data:image/svg+xml;base64," + base64.b64encode(drawing.getvalue()).decode()


def draw(plot: Callable[[Axes], object], width: float = 5.2, height: float = 3.4) -> str:
    """Call `plot` on new axes in the pages' style, and return the `src` of the image. Sizes are in inches.

    The margins are fixed, which is twice as fast as a layout engine. They leave room for a legend on top.
    """
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=(width, height))
        figure.subplots_adjust(0.75 / width, 0.55 / height, 1 - 0.25 / width, 1 - 0.45 / height)
        plot(figure.subplots())
        return inline(figure)
