"""This module formats lead times, shares and names for the report's sentences."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from hydroprob.data.targets import TARGETS
from hydroprob.report.rendering import number
from hydroprob.verification.result import Verification
from hydroprob.verification.terminal import lead_label

Grade = Literal["good", "mixed", "poor", "unknown", "counted"]
COVERAGE_TOLERANCE = 0.03
_SPOKEN = {
    "seasonal_climatology": "seasonal climatology",
    "raw": "the raw model",
    "hbv_climatology": "HBV on climatological weather",
}


@dataclass(frozen=True)
class Verdict:
    """One line of a report's first screen. What is only `counted` is neither good nor poor."""

    topic: str
    grade: Grade
    text: str


def spoken(name: str) -> str:
    """A forecast's or reference's name within a sentence or a legend."""
    return _SPOKEN.get(name, name)


def noun(result: Verification) -> str:
    return TARGETS[result.target].noun


def amount(result: Verification, value: float) -> str:
    """With its unit. The leading digits of a water level are only its datum."""
    return f"{f'{value:.2f}' if TARGETS[result.target].signed else number(float(value))} {result.units}"


def joined(words: list[str], last: str) -> str:
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def percent_range(values: pd.Series) -> str:
    low, high = (f"{100 * value:.0f}" for value in (values.min(), values.max()))
    return f"{low} %" if low == high else f"{low} to {high} %"


def which_leads(result: Verification, chosen: pd.Series) -> str:
    """Describe the leads at which `chosen` is true. Leads that are not in its index count as false."""
    is_detail = chosen.index.isin(result.detail_hours).all()
    chosen = chosen.reindex(result.detail_hours if is_detail else result.lead_hours, fill_value=False)
    if chosen.all() and len(chosen) > 1:
        return "at every lead"
    edges = np.flatnonzero(np.diff(np.concatenate([[0], chosen.to_numpy(int), [0]]))).reshape(-1, 2)
    if len(edges) > 2:
        return f"at {chosen.sum()} of the {len(chosen)} leads"
    spans = []
    for start, stop in edges:
        first, last = (lead_label(chosen.index[place], result.lead_hours) for place in (start, stop - 1))
        spans.append(f"at {first}" if first == last else f"up to {last}" if start == 0 else f"from {first} to {last}")
    return " and ".join(spans)
