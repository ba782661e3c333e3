"""This module sets up a training's upstream gauges and further inputs, and reports the gain from them."""

import math
from dataclasses import replace
from typing import Any

import torch
import xarray as xr

from hydroprob import ranks
from hydroprob.data import further, steps
from hydroprob.errors import InputError
from hydroprob.io.names import listed
from hydroprob.model.links import Links, generations
from hydroprob.settings import Config
from hydroprob.training import network
from hydroprob.training.setup import TrainingSetup, training_source
from hydroprob.words import counted

_OBSERVED = ("discharge", "level")


def with_inputs(config: Config) -> Config:
    """Return the config with all further inputs added to the data keys. In fine-tuning, `links` has earlier ones."""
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


def set_up(setup: TrainingSetup, record: xr.Dataset, data: Config) -> TrainingSetup:
    """Create the chain's stages, with links from the checked river network and inputs. `data` are the record's keys."""
    chain, config, series = setup.chain, setup.config, setup.series
    earlier = chain.links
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
        chain.start_stages(config, chain.postprocessor)
        chain.to(series.observed.device)
        return setup
    upstream = {
        basin: above for each in generations(downstream, areas) for basin, above in each.items() if above or units
    }
    links: dict[str, Any] = {
        "basins": list(areas), "downstream": downstream, "upstream": upstream, "inputs": units,
        "known_ahead": config["known_ahead"] or [], "fitted_on": setup.lead_forcing(training_source(setup)).kind,
    }  # fmt: skip
    chain.start_stages(config | {"links": links}, chain.postprocessor)
    chain.to(series.observed.device)
    assert chain.links is not None
    record = chain.hydrology.on_step(record, chain.step_hours)
    inputs = chain.links.input_values(record, series.ids, series.time[0], len(series.time))
    inputs[..., : setup.first] = torch.nan
    return replace(setup, config=config | {"links": links}, inputs=inputs.to(series.observed.device))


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
    return lines + [f"and so on for {counted(len(links.upstream) - most, 'more basin')}"] * (len(links.upstream) > most)


def _delay(hours: float) -> str:
    return f"{steps.in_words(hours)} earlier" if hours else "within a step"
