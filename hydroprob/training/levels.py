"""This module sets up a training on water levels, through a rating curve or on a pseudo-discharge."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch
import xarray as xr

from hydroprob import io
from hydroprob.checkpoints.checkpoint import Checkpoint
from hydroprob.data import levels, records
from hydroprob.data.levels import LevelCurve
from hydroprob.data.targets import LEVEL
from hydroprob.hydrology.base import Hydrology
from hydroprob.method import build
from hydroprob.options import one_of
from hydroprob.plan import Plan
from hydroprob.products.levels import GaugeDatum
from hydroprob.products.rated import stored_ratings
from hydroprob.training import setup as of_flow
from hydroprob.training.pseudo_discharge import with_pseudo_discharge
from hydroprob.training.record_choices import choose_hydrology
from hydroprob.training.setup import TrainingSetup


def training_setup(
    record: xr.Dataset, config: dict[str, Any], weather: Any, forecasts: xr.Dataset | None, device: torch.device,
    start: Checkpoint | None = None, rating: Any = None,
) -> TrainingSetup:  # fmt: skip
    """As `setup.training_setup`, for either target. `rating` is what the user gave as that key."""
    earlier, record = start.config if start else {}, records.standardise(record)
    plan = Plan()
    if not start:
        config = choose_hydrology(plan, record, config, forecasts is not None or isinstance(weather, xr.Dataset))
    target = one_of("target", config.get("target") or earlier.get("target") or "discharge", ("discharge", "level"))
    if start and target != earlier.get("target", "discharge"):
        raise plan.refuse(
            "levels", f"the checkpoint was not trained for target={target}; leave out target=, or train anew"
        )
    if target == "discharge":
        if ratings := stored_ratings(rating) or earlier.get("ratings"):
            config = config | {"ratings": ratings}
            plan.switch_on("levels", "the rating converts between flow and water level")
        else:
            levels.refuse_levels_alone(record)
        config = config | {"target": target}
        return of_flow.training_setup(levels.rated(record, config), config, weather, forecasts, device, start, plan)

    hydrology = start.chain.hydrology if start else build(config["hydrology"], Hydrology)
    if rating is not None or hydrology.adopts:
        other = "hydrology=regional or lstm" if rating is None else "rating="
        raise plan.refuse(
            "levels", f"target=level forecasts each gauge's own level, and does not go with {other}; drop one"
        )
    plan.switch_on("levels", "with target=level the chain runs on a pseudo-discharge of the water levels")
    records.require(record, ["level"], "target=level")
    if forecasts is not None and not hydrology.uses_weather:
        forecasts, record = io.match_basins(forecasts, record)
    training = of_flow.training_steps(record.assign(discharge=record["level"]), config["periods"]["train"])
    as_flow, curve, unit = with_pseudo_discharge(record, training, forecasts, hydrology)
    forecasts = None if forecasts is None or hydrology.uses_weather else levels.model_as_flow(forecasts, curve, unit)
    period = [str(each) for each in record["time"].values[[training.start, training.stop - 1]].astype("M8[s]")]
    own_unit = levels.plain_unit(record["level"].attrs.get("column_units"))
    config = config | {"target": target, "level_unit": own_unit, "periods": config["periods"] | {"train": period}}
    setup = of_flow.training_setup(as_flow, config, weather, forecasts, device, start, plan)
    kept = record.get_index("basin").get_indexer(pd.Index(setup.series.ids))
    stats = {name: setup.series.observed.new_tensor(each[kept]) for name, each in curve.as_stats().items()}
    return replace(setup, series=setup.series.with_stats(stats))


def as_gauged(
    setup: TrainingSetup, forecasts: dict[str, xr.Dataset], record: xr.Dataset, unit: str | None
) -> tuple[dict[str, xr.Dataset], xr.Dataset]:
    """Return the forecasts of the training period, and the record to verify them against.

    With `target=level`, both are water levels above the gauge's last datum.
    """
    if setup.config["target"] != "level":
        return forecasts, levels.rated(record, setup.config)
    series, unit = setup.series, LEVEL.spelling(unit or setup.config["level_unit"], 0, "units")
    steady, observed = GaugeDatum(series, np.zeros(series.observed.shape), []), series.observed.cpu().numpy()
    level = ("basin", "time"), LevelCurve.of(series.stats).level(observed).astype(np.float32), {"units": "m"}
    record = record.sel(time=series.time).assign(level=level)
    return {name: steady.as_levels(each, unit) for name, each in forecasts.items()}, record
