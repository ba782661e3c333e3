"""This module reads small tables of thresholds, curves and counts, whose headings give names and units."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from hydroprob.errors import InputError
from hydroprob.io.tables import read_table

TableSource = str | Path | pd.DataFrame

_SPELLINGS = {
    "basin": ("station", "gauge", "basin_id", "gauge_id", "station_id"),
    "damage": ("ead", "annual_damage", "expected_annual_damage", "loss"),
    "false_alarms": ("false_alarm", "f"),
    "flow": ("discharge", "q", "peak_flow"),
    "hits": ("h",),
    "lead_hours": ("lead", "lead_time"),
    "level": ("stage", "water_level"),
    "misses": ("m",),
    "mitigation_hours": ("mitigation", "mitigation_time", "warning_time", "lead_hours", "lead_time", "lead"),
    "name": ("threshold", "label"),
    "probability": ("exceedance_probability", "annual_exceedance_probability", "aep", "p", "threshold"),
    "quiets": ("correct_negatives", "q"),
    "return_period": ("return_period_years", "t"),
    "stage": ("level", "water_level", "h"),
}
_HOURS = {"": 1, "h": 1, "hour": 1, "hours": 1, "min": 1 / 60, "minutes": 1 / 60, "d": 24, "day": 24, "days": 24}


class SmallTable:
    def __init__(self, source: TableSource, key: str) -> None:
        self.source = key if isinstance(source, pd.DataFrame) else str(source)
        self.frame = source if isinstance(source, pd.DataFrame) else read_table(str(source))

    def heading(self, role: str) -> str | None:
        plain = {re.sub(r"[\W_]+", "_", _split(each)[0].lower()).strip("_"): each for each in self.frame.columns}
        return next((plain[name] for name in (role, *_SPELLINGS.get(role, ())) if name in plain), None)

    def needed(self, role: str) -> str:
        if (heading := self.heading(role)) is None:
            found = ", ".join(map(str, self.frame.columns))
            raise InputError(f"{self.source}: needs a column `{role}`, but has only {found}; add or rename one")
        return heading

    def unit(self, role: str) -> str:
        return _split(self.heading(role) or "")[1]

    def numbers(self, role: str, *, empty: float | None = None) -> np.ndarray:
        return self.column(self.needed(role), empty=empty)

    def column(self, heading: str, *, empty: float | None = None) -> np.ndarray:
        """A column of finite numbers. Empty cells are an error, unless `empty` gives their value."""
        cells = self.frame[heading]
        blank = (cells.isna() | (cells.astype(str).str.strip() == "")).to_numpy()
        values = pd.to_numeric(cells, errors="coerce").to_numpy(float)
        if (wrong := ~np.isfinite(values) & ~(blank & (empty is not None))).any():
            row = int(wrong.argmax())
            said = "is empty" if blank[row] else f"holds {cells.iloc[row]!r}"
            raise InputError(f"{self.source}, row {row + 1} of column {heading!r}: {said}; give a number")
        return np.where(blank, np.nan if empty is None else empty, values)

    def hours(self, role: str, *, empty: float | None = None) -> np.ndarray:
        return self.numbers(role, empty=empty) * hours_in(self.unit(role), self.source)


def hours_in(unit: str, source: str) -> float:
    if unit.lower() not in _HOURS:
        raise InputError(f"{source}: {unit!r} is not a known unit of time; use h, min or d")
    return _HOURS[unit.lower()]


def _split(heading: object) -> tuple[str, str]:
    found = re.fullmatch(r"(.*?)[(\[](.*)[)\]]\s*", str(heading))
    return (found[1], found[2].strip()) if found else (str(heading), "")
