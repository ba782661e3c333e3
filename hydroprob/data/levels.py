"""Water levels in and out of the chain, which itself knows only flow.

With a rating, that flow is the river's. With `target=level` it is a pseudo-discharge: a power of the depth
above the stage of zero flow, `foot`. Either map rises, so the quantiles of the flow are those of the level.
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

_MOST_DEPTH = 1000.0  # in multiples of `LevelCurve.depth`; a false level then still gives a finite flow


def plain_unit(unit: Any) -> str:
    """`m`, `cm`, `mm` or `ft`, however it is spelled; `m` for any other."""
    factor = units.level_factor(str(unit)) or 1
    return next((name for name, metres in METRES.items() if np.isclose(metres, factor)), "m")


@dataclass(frozen=True)
class LevelCurve:
    """level = foot + depth * flow ** (1 / exponent), in m above the datum at the training's end. Each is [basin]."""

    foot: np.ndarray
    depth: np.ndarray
    exponent: np.ndarray

    @classmethod
    def of(cls, stats: Mapping[str, Any]) -> Self:
        """From the basins' stats, in which each field has the prefix `level_`."""
        return cls(*(stats[f"level_{each.name}"].cpu().double().numpy() for each in fields(cls)))

    def as_stats(self) -> dict[str, np.ndarray]:
        """The reverse of `of`."""
        return {f"level_{name}": each for name, each in vars(self).items()}

    def flow(self, level: np.ndarray) -> np.ndarray:
        """Of `level[basin, ...]`; zero under the foot."""
        foot, depth, exponent = self._along(level)
        return (((level - foot) / depth).clip(0, _MOST_DEPTH) ** exponent).astype(np.float32)

    def level(self, flow: np.ndarray) -> np.ndarray:
        """Of `flow[basin, ...]`."""
        foot, depth, exponent = self._along(flow)
        return np.asarray(foot + depth * flow.clip(0) ** (1 / exponent))

    def _along(self, values: np.ndarray) -> list[np.ndarray]:
        return [each.reshape(-1, *[1] * (values.ndim - 1)) for each in (self.foot, self.depth, self.exponent)]


def model_as_flow(data: xr.Dataset, curve: LevelCurve, unit: str) -> xr.Dataset:
    """A record's `simulated`, or the members of forecasts, as the pseudo-discharge if they are levels."""
    old, new = ("level", "discharge") if "lead_time" in data.dims else ("simulated", "simulated")
    if old not in data or data[old].attrs.get("units") != "m":
        return data
    levels = data[old].transpose("basin", ...)
    return data.drop_vars(old).assign({new: (levels.dims, curve.flow(levels.values), {"units": unit})})


def refuse_levels_alone(record: xr.Dataset) -> None:
    """For a model of flow with no rating, which would ignore the gauge."""
    if "level" in record and "discharge" not in record:
        raise InputError(
            f"{records.source_of(record)}: has water levels but no flow; give target=level, or rating=FILE"
        )


def ratings_of(config: Mapping[str, Any], basins: list[str]) -> list[Rating | None]:
    """Each basin's rating in a checkpoint's config, where `ratings` holds them as plain values."""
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
    """With the flow of the level wherever flow is missing, and with the level of the flow if there is no level."""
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
