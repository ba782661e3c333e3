"""This module hindcasts and verifies a test period, in one process or in several."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

from hydroprob import inputs, ranks, verification
from hydroprob.advice.thresholds import WarningRules
from hydroprob.checkpoints.checkpoint import Checkpoint
from hydroprob.forecasting import hindcasting, output
from hydroprob.forecasting.request import Request, plan_request
from hydroprob.products import reference
from hydroprob.products.rated import with_rating
from hydroprob.training.launch import own_record


def evaluate(
    checkpoint: Checkpoint, data: Any, period: Sequence[Any] | None, request: Request, options: dict[str, Any]
) -> tuple[xr.Dataset, verification.Verification]:
    """Return the hindcast and its scores. The first process returns all basins, and each other its own share."""
    plan_request(checkpoint, request)
    checkpoint, request = with_rating(checkpoint, request.rating), replace(request, rating=None, hbv_reference=True)
    links = checkpoint.chain.links
    record = checkpoint.matched(own_record(inputs.keys(data), set if links is None else links.with_all_above))
    target = request.target or WarningRules(**options.get("warnings") or {}).target
    hindcast = hindcasting.hindcast(checkpoint, record, period, request)
    if borrowed := record.attrs.get("borrowed"):
        hindcast, record = (each.drop_sel(basin=borrowed, errors="ignore") for each in (hindcast, record))
    hindcast, references = reference.split_off(hindcast, target)
    basins = [name for share in ranks.collect(hindcast["basin"].values.tolist()) for name in share]
    scored = {"hydroprob": hindcast.sel(quantile=list(output.DEFAULT_LEVELS))} | references
    result = verification.verify(
        scored, record, seed=request.seed, device=checkpoint.device, all_basins=basins, **options
    )
    if len(parts := ranks.bring((hindcast, result))) < 2:
        return hindcast, result
    notes = dict.fromkeys(note for each, _ in parts for note in each.attrs["notes"].splitlines())
    whole = xr.concat([each for each, _ in parts], "basin", data_vars="minimal")
    by_basin: dict[str, list[str]] = {}
    for each, _ in parts:
        noted = json.loads(each.attrs["basin_notes"])
        by_basin |= {basin: noted[basin] for basin in each["basin"].values.tolist()}
    whole = whole.assign_attrs(notes="\n".join(notes), basin_notes=json.dumps(by_basin, ensure_ascii=False))
    return whole, verification.merge([each for _, each in parts])
