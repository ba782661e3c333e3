"""This module renders the templates of all pages. It avoids matplotlib, so that a bulletin is written quickly."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from hydroprob import __version__
from hydroprob.files import atomic_path
from hydroprob.report.charts import Chart


@dataclass(frozen=True)
class Picture:
    """A figure on a page: `source` is a chart, or comes from `inline` or `draw`. `caption` says how to read it."""

    title: str
    source: Chart | str
    caption: str = ""
    wide: bool = False

    @property
    def has_content(self) -> bool:
        return isinstance(self.source, str) or bool(self.source.lines)


@dataclass(frozen=True)
class Section:
    """A part of a page. All its text is plain text."""

    title: str
    text: str = ""
    pictures: Sequence[Picture] = ()
    table: pd.DataFrame | None = None


def number(value: object) -> str:
    """A table's cell: three significant digits, a dash for what is missing, and anything else as it is."""
    if not isinstance(value, float):
        return str(value)
    if not math.isfinite(value):
        return "–"
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:#.3g}"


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
    """Render a file of `templates`. The base needs `title`, and takes `subtitle`, `notes`, `sections` and `credits`."""
    defaults = {"subtitle": "", "notes": (), "sections": (), "credits": ()}
    page = ENVIRONMENT.get_template(template).render(defaults | context)
    with atomic_path(path) as partial:
        partial.write_text(page, encoding="utf-8")
