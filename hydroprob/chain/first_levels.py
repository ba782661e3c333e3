"""A first forecast at a gauge that reads water levels: through a rating, or on a stand-in flow."""

from dataclasses import replace
from typing import Any

import torch
import xarray as xr

from hydroprob.calibration.prior import FEWEST_DAYS
from hydroprob.chain import first_forecast, stand_in
from hydroprob.chain.checkpoint import Checkpoint
from hydroprob.chain.first_forecast import UNFITTED_DAYS
from hydroprob.chain.rated import stored_ratings
from hydroprob.chain.weights import Weights
from hydroprob.data import levels, records
from hydroprob.data.basin_stats import BasinStats
from hydroprob.errors import InputError
from hydroprob.options import one_of

FEWEST_LEVEL_DAYS = 3 * FEWEST_DAYS  # levels must also show how far the river rises


def adapted(
    record: xr.Dataset, issue_time: Any, weights: Weights, config: dict[str, Any], target: str | None, rating: Any
) -> Checkpoint:
    """As `first_forecast.adapted`, with the keys `target` and `rating`."""
    record = first_forecast.known(record, issue_time)
    target = target and one_of("target", target, ("discharge", "level"))
    if rating is not None:
        config = config | {"ratings": stored_ratings(rating)}
    elif target == "level":
        return _of_levels(record, weights, config)
    elif target is None:
        levels.refuse_levels_alone(record)
    return first_forecast.adapted(levels.rated(record, config), None, weights, config)


def _of_levels(record: xr.Dataset, weights: Weights, config: dict[str, Any]) -> Checkpoint:
    records.require(record, ["level"], "target=level with no rating")
    fitted = slice(0, record.sizes["time"] - UNFITTED_DAYS)
    level = record["level"].isel(time=fitted)
    days = (level.count("time") * (level.max("time") > level.min("time"))).values
    if days.min() < FEWEST_LEVEL_DAYS:
        raise InputError(
            f"{records.source_of(record)}: basin {record['basin'].values[days.argmin()]} has under "
            f"{FEWEST_LEVEL_DAYS + UNFITTED_DAYS} days of changing levels, too few for target=level; give rating=FILE"
        )
    as_flow, curve, _ = stand_in.with_stand_in(record, fitted, None, uses_weather=True)
    config = config | {"target": "level", "level_unit": levels.plain_unit(level.attrs.get("column_units"))}
    checkpoint = first_forecast.adapted(as_flow, None, weights, config)
    of_curve = {name: torch.tensor(each, dtype=torch.float32) for name, each in curve.as_stats().items()}
    series = checkpoint.series(as_flow, fitted.stop).with_stats(of_curve)
    return replace(checkpoint, stats=BasinStats(stand_in.with_residuals(series, checkpoint.chain.hydrology).stats))
