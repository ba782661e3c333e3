"""This module builds a bulletin's table of volumes from `volume_quantile(basin, issue_time, window, quantile)`."""

from typing import Any

import numpy as np
import pandas as pd
import torch

from hydroprob.data.pairing import distribution_of, finite
from hydroprob.data.targets import DISCHARGE
from hydroprob.report.bulletin_words import Wording, significant, superscripts


def volume_table(words: Wording, basin: int) -> dict[str, Any] | None:
    """A row per window: its dates, the median, the 90 % range, and the chance of exceeding a stated volume."""
    variables = words.pairing.forecasts.variables
    if "volume_quantile" not in variables:
        return None

    def by_window(name: str, missing: Any = np.nan) -> np.ndarray:
        if name not in variables:
            return np.full(variables["window"].size, missing)
        return variables[name].isel(basin=basin, issue_time=-1, missing_dims="ignore").transpose("window", ...).values

    values = torch.from_numpy(np.sort(finite(by_window("volume_quantile"))))
    levels = np.sort(variables["quantile"].values.astype(float))
    quantiles = distribution_of(values, levels, DISCHARGE).quantile([0.05, 0.5, 0.95]).tolist()
    starts, ends = (by_window(name, np.datetime64("NaT", "ns")) for name in ("window_start", "window_end"))
    thresholds, chances = by_window("volume_threshold"), by_window("volume_probability")
    rows = [
        {
            "name": str(variables["window"].values[n]),
            "dates": _dates(starts[n], ends[n]),
            "median": significant(median),
            "range": f"{significant(low)}–{significant(high)}",
            "chance": f"{words.percent(chances[n])} % above {significant(thresholds[n])}" if chances[n] >= 0 else "",
        }
        for n, (low, median, high) in enumerate(quantiles)
        if np.isfinite(median)
    ]
    unit = superscripts(str(variables["volume_quantile"].attrs.get("units", "")))
    return {"unit": unit, "rows": rows, "has_chances": any(row["chance"] for row in rows)} if rows else None


def _dates(*ends: np.datetime64) -> str:
    days = [pd.Timestamp(each) for each in ends if not np.isnat(each)]
    is_one_year = len({day.year for day in days}) == 1
    return " to ".join(dict.fromkeys(f"{day.day} {day:%b}{'' if is_one_year else f' {day.year}'}" for day in days))
