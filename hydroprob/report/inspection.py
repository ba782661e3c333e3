"""The page of `inspect`: what was read, and each series of a record with its gaps."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from hydroprob.data import records
from hydroprob.io.description import Description
from hydroprob.report import page

_COLOURS = {"discharge": page.BLUE, "simulated": page.VERMILION, "precipitation": page.SKY, "pet": page.GREEN}
_POINTS = 1500


def write_inspection(
    path: Path, descriptions: Sequence[Description], record: xr.Dataset | None, doubts: Sequence[str], plots: int
) -> None:
    """Write the page, with the first `plots` basins of the record drawn."""
    sections = []
    for each in descriptions:
        facts = pd.DataFrame({"what": list(each.facts), "as read": list(each.facts.values())})
        sections += [
            page.Section(each.title, table=facts),
            page.Section(f"{each.title}: variables", table=each.variables),
            page.Section(f"{each.title}: where units and times came from", table=each.origins),
        ]
    if record is not None:
        sections += [_basin_section(record.isel(basin=n)) for n in range(min(record.sizes["basin"], plots))]
    files = ", ".join(each.facts["file"] for each in descriptions)
    page.write_page(path, title="The data, as they were read", subtitle=files, notes=doubts, sections=sections)


def _basin_section(basin: xr.Dataset) -> page.Section:
    series = [str(name) for name, each in basin.items() if each.dims == ("time",)]
    flows = [name for name in records.FLOWS if name in series and not records.is_level(name, basin[name].units)]
    pictures = []
    for group in (flows, *([name] for name in series if name not in flows)):
        if shown := [basin[name] for name in group]:
            source = page.draw(partial(_plot, shown), width=11, height=2.3)
            pictures.append(page.Picture(" and ".join(str(each.name) for each in shown), source, wide=True))
    return page.Section(f"Basin {basin['basin'].item()}", "Grey bands mark missing values.", pictures)


def _plot(shown: list[xr.DataArray], axes: Axes) -> None:
    """A long series is drawn as the range in each stretch of time, so that no peak and no gap is lost."""
    starts = np.arange(0, shown[0].size, -(-shown[0].size // _POINTS))
    time = shown[0]["time"].values[starts]
    for series in reversed(shown):
        low, high = np.fmin.reduceat(series.values, starts), np.fmax.reduceat(series.values, starts)
        colour = _COLOURS.get(str(series.name), page.ORANGE)
        axes.fill_between(time, low, high, color=colour, linewidth=0.8, label=page.plain(series.name))
    for start, length in _stretches(np.logical_or.reduceat(np.isnan(shown[0].values), starts)):
        axes.axvspan(time[start], time[min(start + length, len(time) - 1)], color="#dde1e6", linewidth=0.5, zorder=0)
    axes.set_ylabel(page.plain(shown[0].attrs["units"]))
    axes.margins(x=0)
    if len(shown) > 1:
        axes.legend(ncols=2, loc="lower left", bbox_to_anchor=(0, 1))


def _stretches(flags: np.ndarray) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return list(zip(edges[::2], edges[1::2] - edges[::2], strict=True))
