"""This module checks the record and cuts it to the training period, before any training starts."""

import math
from dataclasses import dataclass, replace
from typing import Any

import torch
import xarray as xr

from hydroprob import ranks
from hydroprob.checkpoints.checkpoint import Checkpoint, Metadata
from hydroprob.data import limits, periods, records, summaries
from hydroprob.data.quality import control
from hydroprob.data.tensors import RecordTensors, from_record, pet_source
from hydroprob.durations import YEAR
from hydroprob.errors import InputError, warn
from hydroprob.forcing.base import LeadForcing
from hydroprob.forecasting.request import Source, paired, refuse_wrong_driver
from hydroprob.hydrology.weather_driven import WARM_UP_YEARS
from hydroprob.io.names import listed
from hydroprob.model.chain import Chain
from hydroprob.options import one_of, whole_number
from hydroprob.plan import Plan
from hydroprob.training import pretrained, record_choices
from hydroprob.words import counted

DEFAULT_SHARE = 0.7  # the share of the observed record that is trained on if no period is given
FEWEST_DAYS = 60


@dataclass(frozen=True)
class TrainingSetup:
    """What a chain is trained on. The series ends with the training period, and has no observation before it."""

    chain: Chain
    config: dict[str, Any]
    metadata: Metadata
    series: RecordTensors
    source: str | xr.Dataset  # what the user gave to drive the leads
    first: int  # the training period's first step
    plan: Plan
    inputs: torch.Tensor | None = None  # [basin, input, time]: the further inputs, in the training period

    def lead_forcing(self, source: str | xr.Dataset, series: RecordTensors | None = None) -> LeadForcing:
        return self.chain.hydrology.lead_forcing(series or self.series, source, self.issues, self.config["leads"])

    @property
    def issues(self) -> slice:
        """The steps at which the training's forecasts are issued."""
        return slice(max(0, self.first - 1), len(self.series.time) - 1)


def training_steps(record: xr.Dataset, period: Any) -> slice:
    """The steps of `periods.train`, or by default the first part of the observed flow."""
    time, source = record["time"].values, records.source_of(record)
    if period is not None:
        return periods.resolve(period, time, "periods.train", source)
    first, last = record["discharge"].notnull().any("basin").values.nonzero()[0][[0, -1]].tolist()
    first, last = min(ranks.collect(first)), max(ranks.collect(last))
    year = round(YEAR * 24 / record.attrs["step_hours"])
    steps = round(DEFAULT_SHARE * (last + 1 - first))
    return slice(
        first,
        first + (steps if steps < 3 * year else round(round(steps / year) * YEAR * 24 / record.attrs["step_hours"])),
    )


def _gauged(record: xr.Dataset, training: slice) -> xr.Dataset:
    """The basins that have flow enough to train on."""
    flow, source = record["discharge"].isel(time=training), records.source_of(record)
    days = flow.count("time") * record.attrs["step_hours"] / 24
    enough = ((days >= FEWEST_DAYS) & (flow.max("time") > flow.min("time"))).values
    span = " to ".join(map(periods.label, flow["time"].values[[0, -1]]))
    if not enough.any():
        cause = f"only {float(days.max()):.0f} days of observed flow" if days.max() < FEWEST_DAYS else "a constant flow"
        raise InputError(
            f"{source}: has {cause} from {span}; training needs {FEWEST_DAYS} days of varying flow, so choose another "
            "periods.train"
        )
    if not enough.all():
        left = record["basin"].values[~enough].tolist()
        warn(
            f"{source}: the training leaves out {counted(len(left), 'basin')} with too little flow from {span}: "
            f"{listed(left, 4)}"
        )
    return record.isel(basin=enough)


def training_setup(
    record: xr.Dataset, config: dict[str, Any], weather: Source, forecasts: Source | None,
    device: torch.device, start: Checkpoint | None = None, plan: Plan | None = None,
) -> TrainingSetup:  # fmt: skip
    """Check all that can be checked before any training. With `start`, its chain is trained on."""
    record = records.standardise(record)
    records.require(record, ["discharge"], "training")
    if config["leads"] is not None:
        limits.check("leads to train", whole_number("leads", config["leads"], 1), "leads", "ask for fewer")
    torch.manual_seed(config["seed"])
    plan = plan or Plan()
    if not start:
        config = record_choices.with_longest_routing(record, config)
    chain = start.chain if start else Chain(config, record.attrs["step_hours"])
    refuse_wrong_driver(plan, chain.hydrology, weather, forecasts)
    if isinstance(weather, xr.Dataset) and weather.attrs.get("perfect"):
        plan.switch_off("archive of weather", "weather.perfect=true makes it the same as the observed weather")
        weather = "observed"
    source, record = paired(chain.hydrology, record, weather, forecasts)
    if isinstance(source, xr.Dataset) and not start:
        record = chain.hydrology.on_step(record, source.attrs.get("step_hours", 0))
        chain = Chain(config, record.attrs["step_hours"])
    if start:
        plan.switch_on("fine-tuning", "the checkpoint's networks are trained on, and all later stages are fitted anew")
    else:
        chain, config = pretrained.choose_start(plan, chain, config)
    if record.attrs["step_hours"] != chain.step_hours:
        raise plan.refuse(
            "fine-tuning",
            f"{records.source_of(record)}: has steps of {record.attrs['step_hours']:g} h, but the checkpoint has "
            f"{chain.step_hours:g} h; fine-tune on a record with that step",
        )

    training = training_steps(record, config["periods"]["train"])
    record = _gauged(control.for_training(record, training, config["checks"], config["trust"]), training)
    shares = ranks.collect([str(each) for each in record["basin"].values])
    before = sum(len(each) for each in shares[: ranks.own()])
    own_unit, uses_weather = record["discharge"].attrs["units"], chain.hydrology.uses_weather
    pet = start.metadata.pet if start else pet_source(record) if uses_weather else None
    config = record_choices.with_notes(config, record_choices.plan_temperature(plan, record, pet))
    position = list(range(before, before + record.sizes["basin"]))
    series = from_record(record, position, "mm/d" if uses_weather else own_unit, pet, device, "training")

    first = min(training.start, series.steps((WARM_UP_YEARS + 1) * YEAR))
    series = series.during(slice(training.start - first, training.stop))
    series.observed[:, :first] = torch.nan
    years = series.during(slice(first, None))
    if not (usable := (series.weather_is_whole & ~series.observed.isnan()).sum(1) >= series.steps(FEWEST_DAYS)).all():
        basin = series.ids[int(usable.int().argmin())]
        if (
            series.has_temperature
            and series.forcing is not None
            and record["temperature"].sel(basin=basin).isnull().all()
        ):
            raise InputError(
                f"{series.source}: basin {basin} has no temperature, but other basins have; give it one, or train it "
                f"alone with data.basins={basin}, which runs without snow"
            )
        raise InputError(
            f"{series.source}: basin {basin} has under {FEWEST_DAYS} days with both "
            "weather and flow in periods.train; choose another period, or leave it out with data.basins=[...]"
        )
    facts, axes = summaries.of_flow(years)
    metadata = Metadata(
        [name for each in shares for name in each], float(series.step_hours), series.unit, own_unit, pet,
        [str(each) for each in years.time[[0, -1]].astype("datetime64[s]")], 0, series.source, axes,
    )  # fmt: skip
    result = TrainingSetup(
        chain.to(device), config, metadata, series.with_stats(facts | summaries.of_weather(years)), source, first, plan
    )
    lead = result.lead_forcing(source).lead
    leads = math.ceil(lead[-1])
    limits.check("leads to train", len(lead), "forecasts.path", "keep fewer with leads=...")
    result = replace(result, config=config | {"leads": leads}, metadata=replace(metadata, leads=leads))
    result.lead_forcing(training_source(result))
    return result


def training_source(setup: TrainingSetup) -> str | xr.Dataset:
    """What drives the leads of the cases that the post-processor is fitted on."""
    choice = one_of("fit_on", setup.config["fit_on"], ("auto", "simulation", "forecasts"))
    chain, given = setup.chain, setup.source
    if choice == "auto":
        choice = (
            "simulation" if chain.hydrology.uses_weather and not chain.postprocessor.needs_ensemble else "forecasts"
        )
    if choice == "simulation":
        return "observed"
    return "climatology" if chain.hydrology.uses_weather and isinstance(given, str) else given
