"""This module converts between water levels and flow, because the chain itself works only with flow.

With a rating, that flow is the river's discharge. With `target=level` it is a pseudo-discharge: a power of the depth
above the stage of zero flow, `foot`. Both conversions are increasing, so quantiles of flow map to quantiles of water
level.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
import xarray as xr

from hydroprob.data import records, units
from hydroprob.data.rating import ANY_BASIN, Rating
from hydroprob.data.targets import METRES
from hydroprob.errors import InputError

_MOST_DEPTH = 1000.0  # in multiples of `LevelCurve.depth`; a false water level then still gives a finite flow


def plain_unit(unit: Any) -> str:
    """Return `m`, `cm`, `mm` or `ft` for any spelling of those units, and `m` for any other unit."""
    factor = units.level_factor(str(unit)) or 1
    return next((name for name, metres in METRES.items() if np.isclose(metres, factor)), "m")


@dataclass(frozen=True)
class LevelCurve:
    """Converts between water level and pseudo-discharge: water level = foot + depth * flow ** (1 / exponent).

    `foot` is the stage of zero flow. Each field is [basin]. Water levels are in m above the datum at the end of the
    training.
    """

    foot: np.ndarray
    depth: np.ndarray
    exponent: np.ndarray

    @classmethod
    def of(cls, stats: Mapping[str, Any]) -> Self:
        """Build the curve from the basins' stats, in which each field has the prefix `level_`."""
        return cls(*(stats[f"level_{each.name}"].cpu().double().numpy() for each in fields(cls)))

    def as_stats(self) -> dict[str, np.ndarray]:
        """Return the fields under the names that `of` reads."""
        return {f"level_{name}": each for name, each in vars(self).items()}

    def flow(self, level: np.ndarray) -> np.ndarray:
        """Return the pseudo-discharge at the water levels `level[basin, ...]`; zero below the stage of zero flow."""
        foot, depth, exponent = self._along(level)
        return (((level - foot) / depth).clip(0, _MOST_DEPTH) ** exponent).astype(np.float32)

    def level(self, flow: np.ndarray) -> np.ndarray:
        """Return the water level in m at the pseudo-discharge `flow[basin, ...]`."""
        foot, depth, exponent = self._along(flow)
        return np.asarray(foot + depth * flow.clip(0) ** (1 / exponent))

    def _along(self, values: np.ndarray) -> list[np.ndarray]:
        return [each.reshape(-1, *[1] * (values.ndim - 1)) for each in (self.foot, self.depth, self.exponent)]


def model_as_flow(data: xr.Dataset, curve: LevelCurve, unit: str) -> xr.Dataset:
    """Convert a record's `simulated`, or a forecast's members, to pseudo-discharge if they are water levels."""
    old, new = ("level", "discharge") if "lead_time" in data.dims else ("simulated", "simulated")
    if old not in data or data[old].attrs.get("units") != "m":
        return data
    levels = data[old].transpose("basin", ...)
    return data.drop_vars(old).assign({new: (levels.dims, curve.flow(levels.values), {"units": unit})})


def refuse_levels_alone(record: xr.Dataset) -> None:
    """Raise if the record has water levels but no flow, since a flow model with no rating would ignore the gauge."""
    if "level" in record and "discharge" not in record:
        raise InputError(
            f"{records.source_of(record)}: has water levels but no flow; give target=level, or rating=FILE"
        )


def ratings_of(config: Mapping[str, Any], basins: list[str]) -> list[Rating | None]:
    """Return each basin's rating, or None, from a checkpoint's config, which stores them as plain values."""
    given = config.get("ratings") or {}
    if ANY_BASIN in given and len(basins) > 1:
        raise InputError(
            f"the rating is one curve, but there are {len(basins)} basins; give it a column `basin`, or give a folder "
            "with a file for each"
        )
    by_id = {name.lstrip("0"): each for name, each in given.items()}
    found = [given.get(name) or by_id.get(name.lstrip("0")) or given.get(ANY_BASIN) for name in basins]
    return [each and Rating.from_plain(each) for each in found]


def rated(record: xr.Dataset, config: Mapping[str, Any]) -> xr.Dataset:
    """Return the record with missing flows filled from the rating, and with rated water levels if it has none."""
    if not config.get("ratings"):
        return record
    ids, source = record["basin"].values.tolist(), records.source_of(record)
    ratings = ratings_of(config, ids)
    if not any(ratings):
        named = ", ".join(list(config["ratings"])[:4])
        raise InputError(f"the rating is for the basins {named}, but {source} has {', '.join(ids[:4])}; use one id")
    blank = np.full((len(ids), record.sizes["time"]), np.nan, np.float32)
    flow, level = (record[name].values.copy() if name in record else blank.copy() for name in ("discharge", "level"))
    unit = record["discharge"].attrs["units"] if "discharge" in record else next(filter(None, ratings)).unit
    for basin, rating in enumerate(ratings):
        if rating is not None:
            area, step_hours = record["area"].values[basin], record.attrs["step_hours"]
            factor = units.flow_factor(rating.unit, unit, area, step_hours, source)
            is_filled = np.isnan(flow[basin]) & rating.fills_flow
            flow[basin] = np.where(is_filled, rating.flow(level[basin]) * factor, flow[basin])
            level[basin] = level[basin] if "level" in record else rating.level(flow[basin] / factor)
    made = {"discharge": (flow, unit), "level": (level, "m")}
    attrs = {name: record[name].attrs if name in record else {"units": own} for name, (_, own) in made.items()}
    return record.assign({name: (("basin", "time"), values, attrs[name]) for name, (values, _) in made.items()})
