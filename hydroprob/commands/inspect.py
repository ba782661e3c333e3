"""`hydroprob inspect`: what was understood of a record, in the terminal and on a page."""

import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from hydroprob import io
from hydroprob.commands import Config, output
from hydroprob.data import gaps, plausibility, records, steps, units
from hydroprob.data.periods import label
from hydroprob.errors import InputWarning, warn
from hydroprob.report import page

_COLOURS = {"discharge": page.BLUE, "simulated": page.VERMILION, "precipitation": page.SKY, "pet": page.GREEN}
_POINTS = 1500


def run(config: Config) -> None:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        record = io.read_record(**config["data"])
        plausibility.check(record)
    doubts = [str(each.message) for each in caught if each.category is InputWarning]
    facts, variables = _facts(record), _variables(record)
    print("\n".join(f"{name:<11}{''.join(filter(str.isprintable, text))}" for name, text in facts.items()), end="\n\n")
    print(variables.to_string(index=False, float_format=page.number), end="\n\n", flush=True)
    for doubt in doubts:
        warn(doubt)
    sections = [
        page.Section("What was read", table=pd.DataFrame({"what": list(facts), "as read": list(facts.values())})),
        page.Section("Variables", "Missing values are counted after the filling of short gaps.", table=variables),
        *(_basin_section(record.isel(basin=n)) for n in range(min(record.sizes["basin"], config["plots"] or 0))),
    ]
    with output(config, "record.html") as path:
        page.write_page(
            path, title="The record, as it was read", subtitle=facts["file"], notes=doubts, sections=sections
        )
    print(f"Plots: {Path(config['out']) / 'record.html'}")


def _facts(record: xr.Dataset) -> dict[str, str]:
    basins, time = record["basin"].values, record["time"].values
    attributes = [str(name) for name, each in record.items() if each.ndim == 1 and name not in ("area", "latitude")]
    facts = {
        "file": records.source_of(record),
        "format": record.attrs["format"],
        "basins": f"{len(basins)}: {', '.join(basins[:8])}{', ...' if len(basins) > 8 else ''}",
        "step": steps.in_words(record.attrs["step_hours"]),
        "period": f"{label(time[0])} to {label(time[-1])}, {len(time)} steps, each stamped at its start",
        "area": _range(record["area"].values, "km2", "data.area_km2"),
        "latitude": _range(record["latitude"].values, "degrees north", "data.latitude"),
        "attributes": ", ".join(attributes),
        "not used": record.attrs.get("unused_columns", ""),
        "to train": _lacks(record),
    }
    return {name: text for name, text in facts.items() if text}


def _range(values: np.ndarray, unit: str, key: str) -> str:
    known = values[~np.isnan(values)]
    if not known.size:
        return f"not known ({key})"
    ends = " to ".join(dict.fromkeys(f"{each:g}" for each in (known.min(), known.max())))
    return f"{ends} {unit}" + (f"; not known for {len(values) - len(known)} basins" if len(known) < len(values) else "")


def _lacks(record: xr.Dataset) -> str:
    lacks = [name for name in ("precipitation", "temperature", "discharge") if name not in record]
    if "discharge" in record and units.is_volume(record["discharge"].attrs["units"]) and record["area"].isnull().any():
        lacks.append("data.area_km2")
    if "pet" not in record and record["latitude"].isnull().any():
        lacks.append("data.latitude or a column of PET")
    return f"HBV also needs {', '.join(lacks)}" if lacks else "all that HBV needs is there"


def _variables(record: xr.Dataset) -> pd.DataFrame:
    rows = []
    for name in (name for name in records.SERIES if name in record):
        series = record[name]
        missing = np.isnan(series.values)
        known, age = series.values[~missing].astype(float), gaps.run_lengths(missing)
        low, mean, high = (known.min(), known.mean(), known.max()) if known.size else (np.nan,) * 3
        end = int(age.max(0).argmax())
        longest = f"{age.max()} to {label(record['time'].values[end])}" if missing.any() else "-"
        rows.append(
            {"variable": name, "column": series.attrs["column"], "given in": series.attrs["column_units"]}
            | {"unit": series.attrs["units"], "min": low, "mean": mean, "max": high}
            | {"missing": f"{missing.sum()} ({missing.mean():.1%})", "gaps": int((age == 1).sum())}
            | {"longest gap (steps)": longest, "filled": series.attrs.get("filled_steps", 0)}
        )
    return pd.DataFrame(rows)


def _basin_section(basin: xr.Dataset) -> page.Section:
    pictures = []
    for group in (records.FLOWS, *((name,) for name in records.WEATHER)):
        if shown := [basin[name] for name in group if name in basin]:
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
        axes.fill_between(time, low, high, color=colour, linewidth=0.8, label=series.name)
    for start, length in _stretches(np.logical_or.reduceat(np.isnan(shown[0].values), starts)):
        axes.axvspan(time[start], time[min(start + length, len(time) - 1)], color="#dde1e6", linewidth=0.5, zorder=0)
    axes.set_ylabel(page.plain(shown[0].attrs["units"]))
    axes.margins(x=0)
    if len(shown) > 1:
        axes.legend(ncols=2, loc="lower left", bbox_to_anchor=(0, 1))


def _stretches(flags: np.ndarray) -> list[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return list(zip(edges[::2], edges[1::2] - edges[::2], strict=True))
