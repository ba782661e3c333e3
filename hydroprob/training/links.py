"""The stage that fits each basin's correction from the gauges upstream and from further inputs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, cast

import torch
import xarray as xr
from torch import Tensor

from hydroprob import ranks
from hydroprob.chain.correcting import uncorrected
from hydroprob.chain.links import InheritedErrors, Links
from hydroprob.data import further, steps
from hydroprob.errors import InputError, warn
from hydroprob.forcing.base import LeadForcing
from hydroprob.io.names import listed
from hydroprob.postprocess.correction.model import Correction
from hydroprob.postprocess.correction.signals import GaugeSignals
from hydroprob.postprocess.recalibration import INTERVAL, normal_errors, tally
from hydroprob.settings import Config
from hydroprob.training import network
from hydroprob.training.setup import TrainingSetup, training_source

MOST_CASES, FEWEST_ISSUES, MOST_ISSUES = 300_000, 1500, 8000  # of one basin
BASINS_AT_ONCE = 16
_OBSERVED = ("discharge", "level")


def with_inputs(config: Config) -> Config:
    """With every input among those that are read. A checkpoint that is fine-tuned has brought its own as `links`."""
    earlier = config.get("links") or {}
    ahead = _names(earlier.get("known_ahead") if config["known_ahead"] is None else config["known_ahead"])
    own = earlier.get("inputs") if config["inputs"] is None else config["inputs"]
    names = list(dict.fromkeys([*_names(own), *_names(config["data"].get("inputs")), *ahead]))
    for name in (name for name in names if name in _OBSERVED):
        if name in ahead or name == (config.get("target") or "discharge"):
            key = "known_ahead" if name in ahead else "inputs"
            raise InputError(f"{key} names {name}, which tells what is to be forecast; leave it out")
    config = {key: value for key, value in config.items() if key != "links"}
    return config | {
        "inputs": names or None,
        "known_ahead": ahead or None,
        "data": config["data"] | {"inputs": names or None},
    }


def _names(given: Any) -> list[str]:
    return [str(each) for each in (given if isinstance(given, list | dict) else [] if given is None else [given])]


def prepared(setup: TrainingSetup, record: xr.Dataset, data: Config) -> TrainingSetup:
    """With the links that `fit` is to fit, from a checked network and inputs. `data` are the record's keys."""
    chain, config, series = setup.chain, setup.config, setup.series
    earlier, chain.links = chain.links, None
    given = network.given(record, data)
    sizes = series.attributes["area"].tolist()
    areas = {
        basin: area
        for share in ranks.collect(dict(zip(series.ids, sizes, strict=True)))
        for basin, area in share.items()
    }
    downstream = network.among(given if given is not None else earlier.downstream if earlier else {}, areas)
    units = ranks.collect({name: further.unit_of(record, name) for name in config["inputs"] or ()})[0]
    if not (downstream or units):
        return setup
    generations = network.generations(downstream, areas)
    upstream = {basin: above for each in generations for basin, above in each.items() if above or units}
    links: dict[str, Any] = {
        "basins": list(areas), "downstream": downstream, "upstream": upstream, "inputs": units,
        "known_ahead": config["known_ahead"] or [], "fitted_on": setup.lead_forcing(training_source(setup)).kind,
    }  # fmt: skip
    chain.links = Links(chain.step_hours, **links).to(series.observed.device)
    record = chain.hydrology.on_step(record, chain.step_hours)
    inputs = chain.links.input_values(record, series.ids, series.time[0], len(series.time))
    inputs[..., : setup.first] = torch.nan
    return replace(setup, config=config | {"links": links}, inputs=inputs.to(series.observed.device))


@dataclass(frozen=True)
class _Fitted:
    """What the other processes need of a basin."""

    gauge: GaugeSignals | None  # with its corrected forecast, if another basin reads it
    errors: Tensor | None  # [lead, issue], as normal scores
    tally: Tensor  # [lead, 3]
    weights: list[dict[str, Tensor]]  # of its correction and its inherited errors, if it has those


@torch.no_grad()
def fit(setup: TrainingSetup) -> None:
    """On held-out forecasts, from the headwaters down: each basin reads the corrected forecasts of those above."""
    chain, links = setup.chain, setup.chain.links
    if links is None:
        return
    lead_forcing = setup.lead_forcing(training_source(setup))
    lead_forcing = lead_forcing.thinned(min(MOST_ISSUES, max(FEWEST_ISSUES, MOST_CASES // len(lead_forcing.lead))))
    some = chain.hydrology.cases(
        chain.hydrology.run(setup.series.of_basins(slice(1))), lead_forcing.select(slice(-1, None))
    )
    if chain.keeps_members(chain.distribution(some)):
        raise InputError(
            "this post-processor hands on an ensemble's members, which gauges upstream and further inputs cannot "
            "correct; give calibrate=true, or choose postprocessor=auto"
        )
    recalibration, fitted = chain.recalibration(lead_forcing.kind), dict[str, _Fitted]()
    read = {gauge for above in links.upstream.values() for gauge in above}
    for generation in network.generations(links.downstream, dict.fromkeys(links.position, 0.0)):
        rows = [row for row, basin in enumerate(setup.series.ids) if basin in generation]
        rows = [row for row in rows if setup.series.ids[row] in read or setup.series.ids[row] in links.upstream]
        own = dict(_fit_basins(setup, lead_forcing, rows, fitted, read))
        for basin, each in (item for share in ranks.collect(own) for item in share.items()):
            fitted[basin] = each
            for part, weights in zip(_parts(links, basin), each.weights, strict=True):
                part.load_state_dict(weights)
            if links.correction(basin) is not None and len(recalibration.tally):
                recalibration.tally[links.position[basin]] = each.tally
    for name in links.inputs:
        if not any(name in links.travel(basin)[1] for basin in links.upstream):
            warn(f"{setup.series.source}: {name} is constant or too often missing in periods.train, and is not used")


def _parts(links: Links, basin: str) -> list[torch.nn.Module]:
    return [each[links.number[basin]] for each in (links.corrections, links.inherited) if basin in links.number]


def _fit_basins(
    setup: TrainingSetup, lead_forcing: LeadForcing, rows: list[int], fitted: dict[str, _Fitted], read: set[str]
) -> Iterator[tuple[str, _Fitted]]:
    chain, links, device = setup.chain, setup.chain.links, setup.series.observed.device
    assert links is not None
    assert setup.inputs is not None
    for first in range(0, len(rows), BASINS_AT_ONCE):
        series = setup.series.of_basins(rows[first : first + BASINS_AT_ONCE])
        probabilities = setup.metadata.climate["probability"]
        found, forecasts = uncorrected(chain, chain.hydrology.run(series), lead_forcing, probabilities, held_out=True)
        targets = chain.hydrology.observations(series, lead_forcing) / series.stats.scale[:, None, None]
        for row, (basin, quantiles, target) in enumerate(zip(series.ids, forecasts, targets, strict=True)):
            above = [cast(GaugeSignals, fitted[each].gauge).to(device) for each in links.upstream.get(basin, ())]
            given = found.predictors(row, [*above], setup.inputs[rows[first + row]])
            if parts := _parts(links, basin):
                quantiles = cast(Correction, parts[0]).fit(given, quantiles, target)
            errors = normal_errors(quantiles, target).T
            if parts and (travel := links.next_above(basin)):
                theirs = torch.stack([cast(Tensor, fitted[each].errors) for each in travel]).to(device)
                cast(InheritedErrors, parts[1]).fit(theirs, list(travel.values()), errors, lead_forcing.lead)
            gauge = given.own.forecasting(quantiles[..., INTERVAL[1]].clone()).to("cpu")
            weights = [{name: each.cpu() for name, each in part.state_dict().items()} for part in parts]
            whole = _Fitted(gauge, errors.cpu(), tally(quantiles[..., INTERVAL], target).sum(0).cpu(), weights)
            yield basin, whole if basin in read else replace(whole, gauge=None, errors=None)


def summary(links: Links, most: int = 10) -> list[str]:
    """What each basin has gained in cross-validation, and from what."""
    lines = []
    for basin in list(links.upstream)[::-1][:most]:
        if (correction := links.correction(basin)) is None:
            lines.append(f"Basin {basin} gains nothing from {listed([*links.upstream[basin], *links.inputs])}")
            continue
        delays = [item for each in links.travel(basin) for item in each.items()]
        read = ", ".join(f"{name} ({_delay(delay * links.step_hours)})" for name, delay in delays)
        gain, lead = correction.gain, math.ceil(correction.lead[correction.gain.argmax()])
        lines.append(
            f"Basin {basin} reads {read} at {int((gain > 0).sum())} of {len(gain)} leads; in cross-validation its "
            f"score falls by up to {100 * float(gain.max()):.0f} %, at lead {lead}"
        )
    return lines + [f"and so on for {len(links.upstream) - most} more basins"] * (len(links.upstream) > most)


def _delay(hours: float) -> str:
    return f"{steps.in_words(hours)} earlier" if hours else "within a step"
