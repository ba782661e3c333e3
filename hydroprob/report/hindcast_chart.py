"""This module prepares the data of the zoomable chart of a basin's whole hindcast."""

import base64
from typing import Any

import numpy as np

from hydroprob.data.targets import TARGETS
from hydroprob.report.phrases import noun
from hydroprob.verification.result import Verification
from hydroprob.verification.terminal import lead_label

_MOST_VALUES = 4_000_000  # on one page; beyond that fewer leads are offered
_STEPS_AROUND_PEAK = 40


def hindcast_chart(result: Verification, basin: str, basins_on_page: int = 1) -> dict[str, Any] | None:
    """Times are milliseconds since 1970, and `quantiles` has one array [quantile level, issue] per lead."""
    found = result.basins[basin]
    if (series := found.hydrographs) is None or found.example is None:
        return None
    hours = result.detail_hours
    room = max(2, _MOST_VALUES // (basins_on_page * series.quantiles[:, 0].size))
    places = np.arange(len(hours)) if room >= len(hours) else np.unique(np.geomspace(1, len(hours), room).round()) - 1
    times = _milliseconds(series.time)
    reach = max(_STEPS_AROUND_PEAK * (result.step_hours or 1), 1.5 * hours[-1]) * 3.6e6
    peak = float(_milliseconds(np.array(found.example.peak)))
    return {
        "issues": _packed(_milliseconds(series.issues), "<f8"),
        "times": _packed(times, "<f8"),
        "observed": _packed(series.observed, "<f4"),
        "leads": [
            {
                "label": lead_label(hours[place], result.lead_hours),
                "hours": float(hours[place]),
                "quantiles": _packed(series.quantiles[:, place].T, "<f4"),
            }
            for place in places.astype(int)
        ],
        "around_peak": [peak - reach, peak + reach],
        "thresholds": [{"name": each.name, "value": float(each.value), "low": each.low} for each in found.thresholds],
        "label": f"{noun(result)} ({result.units})",
        "has_spread": bool(result.members > 1),
        "signed": TARGETS[result.target].signed,
        "in_days": bool(result.step_hours >= 24),
    }


def _milliseconds(times: np.ndarray) -> np.ndarray:
    return times.astype("M8[ms]").astype(float)


def _packed(values: np.ndarray, kind: str) -> str:
    return base64.b64encode(np.ascontiguousarray(values, kind).tobytes()).decode()
