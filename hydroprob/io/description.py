"""This module describes how a record or forecasts were interpreted, in words and in a table of the variables."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hydroprob import budgets
from hydroprob.data import records, steps, units
from hydroprob.data.periods import label
from hydroprob.data.quality import gaps
from hydroprob.durations import HOUR
from hydroprob.io import names
from hydroprob.words import counted


class Description(NamedTuple):
    """`origins` tells for each variable where its unit and the meaning of its times came from."""

    title: str
    facts: dict[str, str]
    variables: pd.DataFrame
    origins: pd.DataFrame


def of_record(record: xr.Dataset) -> Description:
    """Describe what `read_record` returned."""
    time = record["time"].values
    series = [each for each in record.values() if each.dims == ("basin", "time")]
    attributes = [str(name) for name, each in record.items() if each.ndim == 1]
    facts = _source(record) | {
        "step": steps.in_words(record.attrs["step_hours"]),
        "period": f"{label(time[0])} to {label(time[-1])}, {counted(len(time), 'step')}; each time labels the start of "
        "its step",
        "area": _range(record["area"].values, "km2", "data.area_km2"),
        "latitude": _range(record["latitude"].values, "degrees north", "data.latitude"),
        "network": _network(record),
        "attributes": ", ".join(each for each in attributes if each not in ("area", "latitude", "downstream")),
        "not used": record.attrs.get("unused_columns", ""),
        "to train": _readiness(record),
    }
    variables = pd.DataFrame([_statistics(each) | _gaps(each, record) for each in series])
    return Description("Record", {name: text for name, text in facts.items() if text}, variables, _origins(series))


def of_forecasts(forecasts: xr.Dataset, title: str) -> Description:
    """Describe what `read_forecasts` or `read_weather` returned."""
    issues, leads = forecasts["issue_time"].values, forecasts["lead_time"].values / HOUR
    step_hours = forecasts.attrs["step_hours"]
    series = [each for each in forecasts.values() if "lead_time" in each.dims and "units" in each.attrs]
    first = f"the first run begins at {label(issues[0] + steps.duration(step_hours))}"
    facts = _source(forecasts) | {
        "values": f"means over {steps.in_words(step_hours)}" if step_hours else "instants",
        "issues": f"{len(issues)}, with issue times from {label(issues[0])} to {label(issues[-1])}; {first}",
        "leads": f"{len(leads)}, from {steps.in_words(leads[0])} to {steps.in_words(leads[-1])}",
        "members": str(forecasts.sizes.get("member", "")),
        "quantiles": names.listed([f"{each:g}" for each in forecasts.indexes.get("quantile", ())]),
    }
    variables = pd.DataFrame([_statistics(each) for each in series])
    return Description(title, {name: text for name, text in facts.items() if text}, variables, _origins(series))


def _source(data: xr.Dataset) -> dict[str, str]:
    basins = [str(each) for each in data["basin"].values]
    return {
        "file": records.source_of(data),
        "format": data.attrs.get("format", ""),
        "basins": f"{len(basins)}: {names.listed(basins, 8)}",
        "time zone": data.attrs.get("time_zone", ""),
    }


def _range(values: np.ndarray, unit: str, key: str) -> str:
    known = values[~np.isnan(values)]
    if not known.size:
        return f"not known ({key})"
    ends = " to ".join(dict.fromkeys(f"{each:g}" for each in (known.min(), known.max())))
    return f"{ends} {unit}" + (
        f"; not known for {counted(len(values) - len(known), 'basin')}" if len(known) < len(values) else ""
    )


def _network(record: xr.Dataset) -> str:
    pairs = zip(record["basin"].values, record["downstream"].values, strict=True) if "downstream" in record else ()
    return names.listed([f"{upper} to {lower}" for upper, lower in pairs if lower], 8)


def _readiness(record: xr.Dataset) -> str:
    known = {name for name in (*records.SERIES, "level") if name in record and record[name].notnull().any()}
    lacks = [name for name in ("precipitation", "temperature") if name not in known]
    if "discharge" not in known:
        lacks.append("discharge, or target=level" if "level" in known else "discharge")
    elif units.is_volume(record["discharge"].attrs["units"]) and record["area"].isnull().any():
        lacks.append("data.area_km2")
    if "pet" not in known and record["latitude"].isnull().any():
        lacks.append("data.latitude or a column of PET")
    said = [f"HBV also needs {', '.join(lacks)}"] if lacks else []
    if left_out := record.attrs.get("left_out"):
        said.append(f"the precipitation may lack the water in {left_out}")
    return "; ".join(said) or "all that HBV needs is there"


def _statistics(variable: xr.DataArray) -> dict[str, object]:
    """The values are read a block at a time, since an archive may be larger than the memory."""
    along = "time" if "time" in variable.dims else "issue_time"
    length = max(1, budgets.READ_VALUES * variable.sizes[along] // variable.size)
    count, total, low, high = 0, 0.0, np.nan, np.nan
    for start in range(0, variable.sizes[along], length):
        values = variable.isel({along: slice(start, start + length)}).values
        if (known := values[~np.isnan(values)]).size:
            count, total = count + known.size, total + float(known.sum(dtype=float))
            low, high = np.fmin(low, float(known.min())), np.fmax(high, float(known.max()))
    missing = variable.size - count
    return {
        "variable": variable.name,
        "unit": variable.attrs["units"],
        "min": low,
        "mean": total / count if count else np.nan,
        "max": high,
        "missing": f"{missing} ({missing / variable.size:.1%})",
    }


def _gaps(series: xr.DataArray, record: xr.Dataset) -> dict[str, object]:
    age = gaps.run_lengths(np.isnan(series.values))
    end = record["time"].values[int(age.max(0).argmax())]
    return {
        "gaps": int((age == 1).sum()),
        "longest gap": f"{counted(int(age.max()), 'step')}, ending {label(end)}" if age.any() else "-",
        "to be filled": int(gaps.fillable(record, str(series.name)).sum()) if series.name in records.WEATHER else 0,
    }


def _origins(series: list[xr.DataArray]) -> pd.DataFrame:
    rows = [
        {
            "variable": each.name,
            "column": each.attrs["column"],
            "given in": f"{each.attrs.get('column_units')} (from {each.attrs.get('units_from') or 'the default'})",
            "its times": each.attrs.get("timing", ""),
        }
        for each in series
        if "column" in each.attrs
    ]
    return pd.DataFrame(rows, columns=["variable", "column", "given in", "its times"])
