"""This module builds a first forecast of water levels, through a rating curve or on a pseudo-discharge."""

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
from hydroprob.hydrology.base import Hydrology
from hydroprob.method import build
from hydroprob.options import one_of
from hydroprob.plan import Plan
from hydroprob.products.rated import stored_ratings
from hydroprob.training import pseudo_discharge
from hydroprob.training.first_record import UNFITTED_DAYS, leave_out, usable_record
from hydroprob.training.without_training import fit_without_training

FEWEST_LEVEL_DAYS = 3 * FEWEST_DAYS  # water levels must also show how far the river rises


def fit_for_target(
    record: xr.Dataset, issue_time: Any, weights: Weights, config: dict[str, Any], target: str | None, rating: Any,
    forecasts: xr.Dataset | None,
) -> Checkpoint:  # fmt: skip
    """A model for a first forecast from the record up to `issue_time`, with the keys `target` and `rating`.

    Another model's `forecasts` only tell the time step and the leads.
    """
    plan = Plan()
    record, config = usable_record(record, issue_time, config, forecasts, plan)
    target = target and one_of("target", target, ("discharge", "level"))
    if rating is not None:
        plan.switch_on("levels", "the rating converts between flow and water level")
        config = config | {"ratings": stored_ratings(rating)}
    elif target == "level":
        plan.switch_on("levels", "with target=level the chain runs on a pseudo-discharge of the water levels")
        return _fit_to_levels(record, weights, config, forecasts, plan)
    elif target is None:
        levels.refuse_levels_alone(record)
    return fit_without_training(levels.rated(record, config), weights, config, plan)


def _fit_to_levels(
    record: xr.Dataset, weights: Weights, config: dict[str, Any], forecasts: xr.Dataset | None, plan: Plan
) -> Checkpoint:
    records.require(record, ["level"], "target=level with no rating")
    fitted = slice(0, record.sizes["time"] - record.attrs["unfitted_steps"])
    level = record["level"].isel(time=fitted)
    days = level.count("time") * record.attrs["step_hours"] / 24
    is_short = (days * (level.max("time") > level.min("time"))).values < FEWEST_LEVEL_DAYS
    cause = f"has under {FEWEST_LEVEL_DAYS + UNFITTED_DAYS} days of changing levels, too few for target=level"
    if is_short.all():
        raise InputError(f"{records.source_of(record)}: basin {record['basin'].values[0]} {cause}; give rating=FILE")
    record = leave_out(record, is_short, f"it {cause}")
    hydrology = build(config["hydrology"], Hydrology)
    as_flow, curve, _ = pseudo_discharge.with_pseudo_discharge(record, fitted, forecasts, hydrology)
    config = config | {"target": "level", "level_unit": levels.plain_unit(level.attrs.get("column_units"))}
    checkpoint = fit_without_training(as_flow, weights, config, plan)
    of_curve = {name: torch.tensor(each, dtype=torch.float32) for name, each in curve.as_stats().items()}
    series = pseudo_discharge.with_residuals(
        checkpoint.series(as_flow, fitted.stop).with_stats(of_curve), checkpoint.chain.hydrology
    )
    return replace(checkpoint, stats=BasinStats(series.stats))
