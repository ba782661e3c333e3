"""These functions serve your own training loop: they give a record as `Cases`, and the pretrained network."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import torch
import xarray as xr

from hydroprob import inputs
from hydroprob.data import periods, records, units
from hydroprob.durations import YEAR
from hydroprob.errors import InputError, warn
from hydroprob.forcing.base import over_leads
from hydroprob.forecaster import Forecaster, from_pretrained
from hydroprob.forecasting.prepare import prepare
from hydroprob.forecasting.reading import reader_keys
from hydroprob.forecasting.request import Request
from hydroprob.forecasting.state import State
from hydroprob.nn import WaveletQuantileNetwork
from hydroprob.nn.cases import Cases
from hydroprob.postprocess.pretrained.model import without_additions
from hydroprob.training.pretrained import chosen_weights


def cases(
    record: Any = None, period: Sequence[Any] | None = None, leads: int | None = None, *,
    fitted_on: Sequence[Any] | None = None, model: Forecaster | None = None, hydrology: str | None = None,
    checks: bool = True,
) -> Cases:  # fmt: skip
    """Turn a record into the `Cases` that the networks read: raw forecasts on observed weather, with their targets.

    The result holds every forecast whose first lead lies in `period`, by default the whole record. Its `raw` is
    [basin, issue, lead, member], and its `target` [basin, issue, lead] is the observed flow within the period. Nothing
    after the period is read. Flows are divided by each basin's `mean_flow`, which is in the unit of the record.

    - `record` is as for `hydroprob.train`. `leads` is the number of time steps to forecast, and `checks=False` switches
      quality control off.
    - `model` is a trained `Forecaster` that supplies HBV and the mean flow. Without it, both are fitted in seconds,
      with `hydrology` as in `from_pretrained`.
    - `fitted_on` is the period whose flow is used for that fit. The default is the flow before `period`, or the flow of
      `period` itself if less than a year comes before it. Give your training period as `fitted_on` in every call, so
      that all your cases share one fit.
    """
    if model is not None and (fitted_on is not None or hydrology is not None):
        raise InputError("a model brings its own hydrology; give either model=, or fitted_on= and hydrology=")
    read = inputs.record(record if model is None else reader_keys(model._checkpoint, record))
    time, source = read["time"].values, records.source_of(read)
    steps = slice(0, len(time)) if period is None else periods.resolve(period, time, "period", source)
    if model is None:
        fitted = _fitted_steps(read, steps, fitted_on, warns=period is not None)
        model = _untrained(read, fitted, leads, hydrology, checks)
    request = Request(None, None, leads, None, 0, None, 0, checks, online_calibration=False)
    checkpoint = model._serving(request)
    read = checkpoint.matched(read.isel(time=slice(steps.stop)))
    with torch.no_grad():
        issues = slice(max(0, steps.start - 1), max(1, steps.stop - 1))
        prepared = prepare(checkpoint, State(read), "observed", request, issues).inputs
        series, lead_forcing, source_of_raw = prepared.series, prepared.lead_forcing, checkpoint.chain.hydrology
        runs = (source_of_raw.run(series.of_basins(some)) for some in series.pieces(source_of_raw.values_per_step()))
        found = without_additions(Cases.joined([source_of_raw.cases(run, lead_forcing) for run in runs]))

    target = over_leads(found.observed, found.issue, len(found.lead)).where(found.raw.isfinite().any(3), torch.nan)
    unit = read["discharge"].attrs["units"] if "discharge" in read else checkpoint.metadata.discharge_unit
    factor = units.flow_factor(series.unit, unit, series.attributes["area"].cpu().numpy(), series.step_hours)
    return replace(found, target=target, mean_flow=series.stats.scale * series.stats.scale.new_tensor(factor))


def _fitted_steps(record: xr.Dataset, period: slice, fitted_on: Sequence[Any] | None, warns: bool) -> slice:
    if fitted_on is not None:
        return periods.resolve(fitted_on, record["time"].values, "fitted_on", records.source_of(record))
    records.require(record, ["discharge"], "hydroprob.cases")
    earlier = record["discharge"].isel(time=slice(period.start)).count("time")
    if float(earlier.median()) * record.attrs["step_hours"] / 24 >= int(YEAR):
        return slice(0, period.start)
    if warns:
        warn(
            "under a year of flow comes before the period, so HBV and the mean flow are fitted to the period itself. "
            "That is right for training, but makes a test too optimistic; to choose, give fitted_on=[first,last]"
        )
    return period


def _untrained(record: xr.Dataset, fitted: slice, leads: int | None, hydrology: str | None, checks: bool) -> Forecaster:
    known = record.isel(time=slice(fitted.stop))
    if "discharge" in known:
        known = known.assign(discharge=known["discharge"].where(known["time"] >= known["time"][fitted.start]))
    return from_pretrained(known, known["time"].values[-1], checks=checks, hydrology=hydrology, leads=leads)


def pretrained_network(weights: str | Path | None = None) -> WaveletQuantileNetwork:
    """Return a copy of the pretrained `WaveletQuantileNetwork`, for further training or for forecasting.

    `weights` is a file written by `pretrain`. By default, the weights shipped with hydroprob are used.
    """
    return chosen_weights(weights or "auto").network
