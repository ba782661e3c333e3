"""This module writes the page of `inspect`: what was read, and each series with its gaps and flagged values."""

import base64
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from plotly.offline import get_plotlyjs

from hydroprob.data import records
from hydroprob.data.periods import label
from hydroprob.data.quality.flags import QualityFlag
from hydroprob.io.description import Description
from hydroprob.report import charts
from hydroprob.report.rendering import Section, write_page

_COLOURS = {"discharge": charts.BLUE, "simulated": charts.VERMILION, "precipitation": charts.SKY, "pet": charts.GREEN}
_MOST_STEPS = 400_000  # of one variable on the page; beyond that only the highest of several steps is drawn


def flagged_values(record: xr.Dataset, flags: Sequence[QualityFlag]) -> pd.DataFrame:
    """A row for each value that quality control leaves out."""
    time, rows = record["time"].values, []
    for flag in sorted(flags, key=lambda each: (each.basin, each.variable, each.first)):
        series, basin, cause = record[flag.variable], record["basin"].values[flag.basin], flag.describe(record)
        values = series.values[flag.basin]
        rows += [
            (basin, flag.variable, label(time[step]), values[step], series.attrs["units"], flag.kind, cause)
            for step in range(flag.first, flag.stop)
            if not np.isnan(values[step])
        ]
    return pd.DataFrame(rows, columns=["basin", "variable", "time", "value", "unit", "kind", "cause"])


def write_inspection(
    path: Path, descriptions: Sequence[Description], record: xr.Dataset | None, doubts: Sequence[str], plots: int,
    flags: Sequence[QualityFlag] = (),
) -> None:  # fmt: skip
    """Write the page, with `plots` basins of the record drawn. Those that have flagged values come first."""
    tables = [
        (
            each.title,
            each.facts,
            Section("Variables", table=each.variables),
            Section("Where each unit and the meaning of the times came from", table=each.origins),
        )
        for each in descriptions
    ]
    basins = []
    if record is not None:
        rows = list(dict.fromkeys([*sorted(flag.basin for flag in flags), *range(record.sizes["basin"])]))[:plots]
        stride = -(-len(rows) * record.sizes["time"] // _MOST_STEPS)
        for row in rows:
            own = [flag for flag in flags if flag.basin == row]
            basins.append((record["basin"].values[row], _charts(record.isel(basin=row), own, stride)))
    write_page(
        path,
        "inspection.html",
        title="The data, as they were read",
        subtitle=", ".join(each.facts["file"] for each in descriptions),
        notes=doubts,
        tables=tables,
        basins=basins,
        plotly=get_plotlyjs() if basins else "",
    )


def _charts(basin: xr.Dataset, flags: Sequence[QualityFlag], stride: int) -> list[dict[str, Any]]:
    """One for the flows together, and one for each other series. Times are milliseconds since 1970."""
    series = [str(name) for name, each in basin.items() if each.dims == ("time",) and each.dtype.kind == "f"]
    flows = [name for name in records.FLOWS if name in series and not records.is_level(name, basin[name].units)]
    time, found = basin["time"].values.astype("M8[ms]").astype(float), []
    for group in filter(None, (flows, *([name] for name in series if name not in flows))):
        steps = [
            (flag.variable, step) for flag in flags if flag.variable in group for step in range(flag.first, flag.stop)
        ]
        marked = [(time[step], float(basin[name].values[step])) for name, step in steps]
        lines = []
        for name in group:
            highest = np.fmax.reduceat(basin[name].values, np.arange(0, len(time), stride)).astype("<f4")
            lines.append(
                {
                    "name": name,
                    "colour": _COLOURS.get(name, charts.ORANGE),
                    "values": base64.b64encode(highest.tobytes()).decode(),
                }
            )
        found.append({
            "title": " and ".join(group),
            "unit": str(basin[group[0]].attrs.get("units", "")),
            "start": time[0],
            "step": stride * basin.attrs["step_hours"] * 3.6e6,
            "lines": lines,
            "flagged": [each for each in marked if np.isfinite(each[1])],
        })  # fmt: skip
    return found
