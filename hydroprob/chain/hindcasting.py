"""Years of forecasts at once, each as the day itself would have issued it."""

from collections.abc import Sequence
from typing import Any

import torch
import xarray as xr

from hydroprob.chain import notes, predicting, screening
from hydroprob.chain.checkpoint import Checkpoint
from hydroprob.chain.quantities import Quantities
from hydroprob.chain.rated import with_rating
from hydroprob.chain.request import TRACES, Request, forcing_of, paired, weather_file
from hydroprob.data import checks, periods, records
from hydroprob.data.periods import label
from hydroprob.data.tensors import RECOVERY_DAYS
from hydroprob.errors import InputError


def _test_steps(checkpoint: Checkpoint, record: xr.Dataset, period: Sequence[Any] | None) -> tuple[slice, list[str]]:
    time, source = record["time"].values, records.source_of(record)
    trained = checkpoint.metadata.training_steps(time)
    start, stop = trained.start, trained.stop
    if period is None:
        if stop == len(time) and start == 0:
            raise InputError(f"{source}: lies wholly within the training period; give periods.test=[first,last]")
        return (slice(stop, len(time)) if stop < len(time) else slice(0, start)), []
    test = periods.resolve(period, time, "periods.test", source)
    if test.start < stop and start < test.stop and set(record["basin"].values) & set(checkpoint.metadata.basins):
        shared = f"{label(time[max(start, test.start)])} to {label(time[min(stop, test.stop) - 1])}"
        return test, [f"The model was trained on {shared}, which is part of this test, so the scores flatter it."]
    return test, []


@torch.no_grad()
def hindcast(checkpoint: Checkpoint, record: xr.Dataset, period: Sequence[Any] | None, request: Request) -> xr.Dataset:
    """The calibration starts from the training's at the first issue time, as that of a first daily run would."""
    checkpoint = with_rating(checkpoint, request.rating)
    chain, leads = checkpoint.chain, request.steps_ahead(checkpoint)
    weather = "observed" if request.weather is None else request.weather
    source, record = paired(chain.hydrology, checkpoint.matched(record), weather, request.forecasts)
    source = checkpoint.as_flow(source)
    test, said = _test_steps(checkpoint, record, period)
    issues, needed = slice(max(0, test.start - leads), max(1, test.stop - 1)), slice(test.stop + leads)
    trust = checks.trust_entries(request.trust) if request.checks else None
    series = checkpoint.series(record, issues.start).during(needed)
    screened = screening.screen(checkpoint, record.isel(time=needed), series, trust, source)
    quantities = Quantities(checkpoint, screened, request)
    screened, request, series = quantities.screened, quantities.flow_request, quantities.screened.series
    lead_forcing = forcing_of(chain.hydrology, series, source, issues, leads)
    traces = TRACES * (lead_forcing.members > 1) if request.traces is None else request.traces
    predicted = predicting.predict(checkpoint, screened, lead_forcing, request, traces)

    said += notes.on_calibration(chain, lead_forcing.kind, predicted.ledger is not None)
    said += predicted.builder.beyond_training() + predicted.notes
    said += notes.on_record(screened, predicted.doubts, issues.start, say_cleared=True)
    if file := weather_file(chain.hydrology, series, source, leads):
        said += notes.on_weather_archive(file, lead_forcing)
    if lost := int((~series.weather_is_whole[:, lead_forcing.issue]).sum()):
        said.append(
            f"{lost} forecasts are missing, because the weather has a gap in the {RECOVERY_DAYS} days before them."
        )
    span = "/".join(str(each) for each in series.time[test][[0, -1]].astype("datetime64[s]"))
    training = "/".join(checkpoint.metadata.period)
    result = predicted.builder.dataset(period=span, training_period=training, notes="\n".join(said))
    return quantities.added(result, predicted.observed, lead_forcing)
