"""This module finds the gauges that are near enough to confirm each other's floods and rain."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

NEAR_KM = 40.0  # About the width of a storm that floods a river.
MOST_NEIGHBOURS = 6
KM_PER_DEGREE = 111.2


@dataclass(frozen=True)
class Neighbours:
    """Finds a gauge's neighbours: first the linked gauges just upstream and downstream, then those nearby."""

    linked: list[list[int]]
    latitude: np.ndarray
    longitude: np.ndarray

    @classmethod
    def of(cls, record: xr.Dataset, upstream: Mapping[str, list[str]]) -> "Neighbours":
        """Build it from the record's coordinates. `upstream` lists the gauges upstream of each basin, by id."""
        row_of = {basin: row for row, basin in enumerate(record["basin"].values.tolist())}
        linked: list[list[int]] = [[] for _ in row_of]
        for lower, gauges in upstream.items():
            for upper in (each for each in gauges if each in row_of and lower in row_of):
                linked[row_of[lower]].append(row_of[upper])
                linked[row_of[upper]].append(row_of[lower])
        has_longitude = "longitude" in record and record["longitude"].dims == ("basin",)
        longitude = record["longitude"].values.astype(float) if has_longitude else np.full(len(row_of), np.nan)
        return cls(linked, record["latitude"].values, longitude)

    def near(self, row: int) -> list[int]:
        """Return the rows of the gauges near the one in `row`, the linked and the nearest first."""
        east = (self.longitude - self.longitude[row]) * np.cos(np.radians(self.latitude[row]))
        distance = KM_PER_DEGREE * np.hypot(east, self.latitude - self.latitude[row])
        close = np.flatnonzero((distance > 0) & (distance < NEAR_KM))  # One place given for all basins says nothing.
        return list(dict.fromkeys([*self.linked[row], *close[distance[close].argsort()].tolist()]))[:MOST_NEIGHBOURS]
