"""Training the chain: the hydrology, then the post-processor, then the calibration of the spread."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import torch
import xarray as xr
from torch import Tensor

from hydroprob import ranks
from hydroprob.chain import issuing, outlooks, sites
from hydroprob.chain.base import Hydrology, Outlook
from hydroprob.chain.calibrated import CalibratedHBV
from hydroprob.chain.catchment import WARM_UP_YEARS
from hydroprob.chain.model import Chain, without_gauge
from hydroprob.chain.series import Series, Sites, from_record
from hydroprob.chain.trained import About, Trained
from hydroprob.data import limits, periods, records
from hydroprob.distributions import Ensemble
from hydroprob.errors import InputError, warn
from hydroprob.io.names import listed
from hydroprob.options import one_of, whole_number
from hydroprob.postprocess.base import LEVELS, YEAR, Cases
from hydroprob.training.loop import Runner

DEFAULT_SHARE = 0.7  # of the observed record trains, where no period is given
FEWEST_DAYS = 60
MOST_CASES, FEWEST_ISSUES = 4_000_000, 1000  # issue times are thinned to the first, but not below the second
CALIBRATION_ISSUES = 8000  # over all basins


@dataclass(frozen=True)
class Lesson:
    """What a chain is trained on. The series ends with the training period, and has no observation before it."""

    chain: Chain
    config: dict[str, Any]
    about: About
    series: Series
    source: str | xr.Dataset  # what the user gave to drive the leads
    first: int  # the training period's first step

    def outlook(self, source: str | xr.Dataset, series: Series | None = None) -> Outlook:
        series, leads = series or self.series, self.config["leads"]
        return self.chain.hydrology.outlook(series, source, slice(max(0, self.first - 1), len(series.time) - 1), leads)


def _training_steps(record: xr.Dataset, period: Any) -> slice:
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
        warn(f"{source}: {len(left)} basins have too little flow from {span}, and are left out: {listed(left, 4)}")
    return record.isel(basin=enough)


def lesson(
    record: xr.Dataset, config: dict[str, Any], weather: issuing.Source, forecasts: issuing.Source | None,
    device: torch.device, start: Trained | None = None,
) -> Lesson:  # fmt: skip
    """Check all that can be checked before any training. With `start`, its chain is trained on."""
    record = records.standardise(record)
    records.require(record, ["discharge"], "training")
    if config["leads"] is not None:
        limits.check("leads", whole_number("leads", config["leads"], 1), "leads", "ask for fewer")
    torch.manual_seed(config["seed"])
    chain = start.chain if start else Chain(config, record.attrs["step_hours"])
    source, record = issuing.paired(chain.hydrology, record, weather, forecasts)
    if isinstance(source, xr.Dataset) and not start:
        record = chain.hydrology.on_step(record, source.attrs.get("step_hours", 0))
        chain = Chain(config, record.attrs["step_hours"])
    if record.attrs["step_hours"] != chain.step_hours:
        raise InputError(
            f"{records.source_of(record)}: has steps of {record.attrs['step_hours']:g} h, but the checkpoint has "
            f"{chain.step_hours:g} h; fine-tune on a record with that step"
        )
    if ranks.count() > 1 and not chain.postprocessor.sharded:
        raise InputError("several processes can train only with postprocessor=auto or qrnn; use devices=1")

    training = _training_steps(record, config["periods"]["train"])
    record = _gauged(record, training)
    shares = ranks.collect([str(each) for each in record["basin"].values])
    before = sum(len(each) for each in shares[: ranks.own()])
    own_unit, uses_weather = record["discharge"].attrs["units"], chain.hydrology.uses_weather
    pet = start.about.pet if start else ("record" if "pet" in record else "hamon") if uses_weather else None
    position = list(range(before, before + record.sizes["basin"]))
    series = from_record(record, position, "mm/d" if uses_weather else own_unit, pet, device, "training")

    first = min(training.start, series.steps((WARM_UP_YEARS + 1) * YEAR))
    series = series.during(slice(training.start - first, training.stop))
    series.observed[:, :first] = torch.nan
    years = series.during(slice(first, None))
    if not (usable := (series.sound & ~series.observed.isnan()).sum(1) >= series.steps(FEWEST_DAYS)).all():
        raise InputError(
            f"{series.source}: basin {series.ids[int(usable.int().argmin())]} has under {FEWEST_DAYS} days with both "
            "weather and flow in periods.train; choose another period, or leave it out with data.basins=[...]"
        )
    facts, axes = sites.of_flow(years)
    about = About(
        [name for each in shares for name in each], float(series.step_hours), series.unit, own_unit, pet,
        [str(each) for each in years.time[[0, -1]].astype("datetime64[s]")], 0, series.source, axes,
    )  # fmt: skip
    result = Lesson(chain.to(device), config, about, series.with_site(facts | sites.of_weather(years)), source, first)
    leads = math.ceil(result.outlook(source).lead[-1])
    result = replace(result, config=config | {"leads": leads}, about=replace(about, leads=leads))
    result.outlook(teaching_source(result))
    return result


def teaching_source(lesson: Lesson) -> str | xr.Dataset:
    """What drives the leads of the cases that the post-processor is fitted on."""
    choice = one_of("fit_on", lesson.config["fit_on"], ("auto", "simulation", "forecasts"))
    chain, given = lesson.chain, lesson.source
    if choice == "auto":
        choice = (
            "simulation" if chain.hydrology.uses_weather and not chain.postprocessor.needs_ensemble else "forecasts"
        )
    if choice == "simulation":
        return "observed"
    return "climatology" if chain.hydrology.uses_weather and isinstance(given, str) else given


def fit_hydrology(lesson: Lesson, runner: Runner) -> Lesson:
    hydrology = lesson.chain.hydrology
    fit = partial(hydrology.fit, lesson.series, runner)
    series = lesson.series.with_site(
        runner.once(fit, lesson.series.observed.device) if isinstance(hydrology, CalibratedHBV) else fit()
    )
    with torch.no_grad():
        issues = slice(max(0, lesson.first - 1), len(series.time) - 1)
        hydrology.prepare(series, lesson.source, issues, lesson.config["leads"])
    return replace(lesson, series=series)


@torch.no_grad()
def cases_of(hydrology: Hydrology, series: Series, outlook: Outlook) -> Cases:
    """Cases with their targets, from runs that did not see those targets where the hydrology has such."""
    parts = []
    for basins in series.pieces(hydrology.values_per_step()):
        some = series.of_basins(basins)
        target = hydrology.observations(some, outlook) / some.site["scale"][:, None, None]
        parts.append(replace(hydrology.cases(hydrology.run(some, held_out=True), outlook), target=target))
    return Cases.joined(parts)


def fit(lesson: Lesson, runner: Runner) -> tuple[Trained, Lesson]:
    lesson = fit_hydrology(lesson, runner)
    chain, series, outlook = lesson.chain, lesson.series, lesson.outlook(teaching_source(lesson))
    per_issue = len(lesson.about.basins) * len(outlook.lead) * outlook.members * chain.hydrology.members
    cases = cases_of(chain.hydrology, series, outlook.thinned(max(FEWEST_ISSUES, MOST_CASES // per_issue)))
    if outlook.kind == "observed" and chain.hydrology.members > 1 and not chain.postprocessor.needs_ensemble:
        cases = replace(
            cases, raw=cases.raw[..., :1], future=None if cases.future is None else cases.future[:, :, :, :1]
        )
    chain.single.fill_(cases.raw.shape[3] == 1)
    chain.postprocessor.fit(cases, runner)
    highest = torch.maximum(cases.raw.nan_to_num().amax((1, 2, 3)), cases.observed.nan_to_num().amax(1))
    del cases
    series = series.with_site({"highest": highest})
    lesson = replace(
        lesson, series=series.with_site(chain.hydrology.refine(series, outlook, chain.postprocessor, runner))
    )
    with runner.status("Calibrating the spread"):
        _calibrate(lesson, outlook.kind)
    everyone: list[Sites] = ranks.collect({name: values.cpu() for name, values in lesson.series.site.items()})
    return Trained(chain, sites.joined(everyone), lesson.about, lesson.config), lesson


@torch.no_grad()
def _calibrate(lesson: Lesson, taught: str) -> None:
    """For each kind of weather at hand, on forecasts that the post-processor did not learn from."""
    chain, series = lesson.chain, lesson.series
    sources: list[str | xr.Dataset] = ["observed"] if chain.hydrology.uses_weather or taught == "observed" else []
    if chain.hydrology.uses_weather and outlooks.climatology_years(series) > 1:
        sources.append("climatology")
    if isinstance(lesson.source, xr.Dataset):
        sources.append(lesson.source)
    rehearsal = chain.hydrology.rehearsal(series)
    for source in sources:
        outlook = lesson.outlook(source)
        # A post-processor that was fitted on an archive has already learned that archive's spread.
        wanted = outlook.kind != taught or taught == "observed" if chain.calibrate == "auto" else chain.calibrate
        adjust = ("spread" if outlook.kind == taught else "all") if wanted else "nothing"
        _calibrate_one(chain, chain.hydrology, series, outlook, "known", adjust)
        for standing in ("new", "ungauged") if rehearsal and wanted else ():
            assert rehearsal
            _calibrate_one(chain, *rehearsal, outlook, standing, "spread" if outlook.kind == "observed" else "all")


def _calibrate_one(
    chain: Chain, hydrology: Hydrology, series: Series, outlook: Outlook, standing: str, adjust: str
) -> None:
    basins = len(ranks.gather(series.basin))
    members = outlook.members * hydrology.members
    budget = min(CALIBRATION_ISSUES, 1_500_000 // (len(outlook.lead) * members))
    outlook = outlook.thinned(max(budget // basins, 40))
    quantiles = series.observed.new_empty(len(series.ids), len(outlook.issue), len(outlook.lead), len(LEVELS))
    for some in series.pieces(hydrology.values_per_step()):
        for issues, cases in chain.pieces(hydrology.run(series.of_basins(some), held_out=True), outlook, hydrology):
            cases = without_gauge(cases) if standing == "ungauged" else cases
            forecast = chain.distribution(cases, held_out=standing == "known")
            if isinstance(forecast, Ensemble) and chain.calibrate is not True:
                return
            quantiles[some, issues] = forecast.quantile(LEVELS)
    target: Tensor = hydrology.observations(series, outlook) / series.site["scale"][:, None, None]
    quantiles, target = ranks.gather(quantiles).flatten(0, 1), ranks.gather(target).flatten(0, 1)
    usable = (target.isfinite() & quantiles.isfinite().all(-1)).any(1)
    if usable.sum() < 20:
        warn(f"{series.source}: too few forecasts with weather={outlook.kind} have an observation to calibrate on them")
        return
    days = series.days[outlook.issue]
    independent = min(int(usable.sum()), basins * len((days // 5).unique()))
    chain.spread[f"{outlook.kind}_{standing}"].fit(quantiles[usable], target[usable], outlook.lead, independent, adjust)  # type: ignore[operator]
