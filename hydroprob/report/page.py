"""What all pages share: templates, colours, and figures that travel inside the page."""

import base64
import io
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hydroprob import __version__

# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"
INK, GREY = "#1c2733", "#7a8591"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)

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


@dataclass(frozen=True)
class Picture:
    """A figure on a page: `source` comes from `inline` or `draw`, and `caption` says how to read it."""

    title: str
    source: str
    caption: str = ""
    wide: bool = False


@dataclass(frozen=True)
class Section:
    """A part of a page. All its text is plain text."""

    title: str
    text: str = ""
    pictures: Sequence[Picture] = ()
    table: pd.DataFrame | None = None


def plain(text: object) -> str:
    """A user's text for a matplotlib label, where dollars would start a formula and a first `_` would hide it."""
    shown = "".join(letter if letter.isprintable() else " " for letter in str(text)).replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown


def number(value: object) -> str:
    """A table's cell: three significant digits, a dash for what is missing, and anything else as it is."""
    if not isinstance(value, float):
        return str(value)
    if not math.isfinite(value):
        return "–"
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:#.3g}"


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


ENVIRONMENT = jinja2.Environment(
    loader=jinja2.PackageLoader("hydroprob.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
ENVIRONMENT.filters["number"] = number
ENVIRONMENT.globals["version"] = __version__


def write_page(path: str | Path, template: str = "base.html", **context: Any) -> None:
    """Render a file of `templates`. The base needs `title`, and takes `subtitle`, `notes` and `sections`."""
    page = ENVIRONMENT.get_template(template).render({"subtitle": "", "notes": (), "sections": (), **context})
    Path(path).write_text(page, encoding="utf-8")
