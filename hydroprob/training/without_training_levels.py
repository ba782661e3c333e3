"""A first forecast at a gauge that reads water levels: through a rating, or on a pseudo-discharge."""

from dataclasses import replace
from typing import Any

import torch
import xarray as xr

from hydroprob.calibration.prior import FEWEST_DAYS
from hydroprob.checkpoints.checkpoint import Checkpoint
from hydroprob.checkpoints.weights import Weights
from hydroprob.data import levels, records
from hydroprob.data.basin_stats import BasinStats
from hydroprob.errors import InputError
from hydroprob.options import one_of
from hydroprob.plan import Plan
from hydroprob.products.rated import stored_ratings
from hydroprob.training import pseudo_discharge
from hydroprob.training.without_training import UNFITTED_DAYS, fit_without_training, leave_out, usable_record

FEWEST_LEVEL_DAYS = 3 * FEWEST_DAYS  # levels must also show how far the river rises


def fit_for_target(
    record: xr.Dataset, issue_time: Any, weights: Weights, config: dict[str, Any], target: str | None, rating: Any
) -> Checkpoint:
    """A model for a first forecast from the record up to `issue_time`, with the keys `target` and `rating`."""
    plan = Plan()
    record = usable_record(record, issue_time, plan)
    target = target and one_of("target", target, ("discharge", "level"))
    if rating is not None:
        plan.switch_on("levels", "the rating converts between flow and water level")
        config = config | {"ratings": stored_ratings(rating)}
    elif target == "level":
        plan.switch_on("levels", "with target=level the chain runs on a pseudo-discharge of the water levels")
        return _fit_to_levels(record, weights, config, plan)
    elif target is None:
        levels.refuse_levels_alone(record)
    return fit_without_training(levels.rated(record, config), weights, config, plan)


def _fit_to_levels(record: xr.Dataset, weights: Weights, config: dict[str, Any], plan: Plan) -> Checkpoint:
    records.require(record, ["level"], "target=level with no rating")
    fitted = slice(0, record.sizes["time"] - UNFITTED_DAYS)
    level = record["level"].isel(time=fitted)
    is_short = (level.count("time") * (level.max("time") > level.min("time"))).values < FEWEST_LEVEL_DAYS
    cause = f"has under {FEWEST_LEVEL_DAYS + UNFITTED_DAYS} days of changing levels, too few for target=level"
    if is_short.all():
        raise InputError(f"{records.source_of(record)}: basin {record['basin'].values[0]} {cause}; give rating=FILE")
    record = leave_out(record, is_short, f"it {cause}")
    as_flow, curve, _ = pseudo_discharge.with_pseudo_discharge(record, fitted, None, uses_weather=True)
    config = config | {"target": "level", "level_unit": levels.plain_unit(level.attrs.get("column_units"))}
    checkpoint = fit_without_training(as_flow, weights, config, plan)
    of_curve = {name: torch.tensor(each, dtype=torch.float32) for name, each in curve.as_stats().items()}
    series = pseudo_discharge.with_residuals(
        checkpoint.series(as_flow, fitted.stop).with_stats(of_curve), checkpoint.chain.hydrology
    )
    return replace(checkpoint, stats=BasinStats(series.stats))
