"""This module ranks post-processors, pre-processors or hydrological models by cross-validation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import pandas as pd
from rich.console import Console
from rich.progress import Progress

from hydroprob import inputs, registry, threads, verification
from hydroprob.console import say
from hydroprob.data.periods import label
from hydroprob.data.quality import plausibility
from hydroprob.errors import InputError, warn
from hydroprob.forecasting.output import PERFECT_WEATHER
from hydroprob.method import build
from hydroprob.options import device_of
from hydroprob.postprocess.base import PostProcessor
from hydroprob.report import comparison
from hydroprob.settings import Config, choices, composition, resolve, storable
from hydroprob.training import fitting, levels, planning
from hydroprob.training.chain_folds import cross_validate_chains
from hydroprob.training.cross_validation import Comparison, Scheme, cross_validate
from hydroprob.training.loop import LightningTrainer
from hydroprob.training.preprocessor_folds import cross_validate_preprocessors
from hydroprob.training.setup import TrainingSetup
from hydroprob.training.trainer_options import TrainerOptions
from hydroprob.verification.options import VerificationOptions
from hydroprob.weather import Preprocessor


@dataclass(frozen=True)
class Ranking:
    """The result of `compare`: the methods' cross-validated scores, and their order."""

    table: pd.DataFrame  # as ranking.csv
    verification: verification.Verification  # of every method, and of the raw forecast
    methods: list[str]  # the lowest CRPS first
    basins: list[str]
    notes: list[str]
    weather: pd.DataFrame | None = None  # of pre-processors: their CRPS of the weather, as weather_ranking.csv
    simulation: pd.DataFrame | None = None  # of hydrologies: the NSE and KGE in each basin, as simulation_ranking.csv


def compare(record: Any = None, period: Sequence[Any] | None = None, **settings: Any) -> Ranking:
    """Rank forecasting methods by their cross-validated CRPS, and return a `Ranking`. No file is written.

    `record` is a path, a DataFrame or a Dataset, and `period` is the first and the last date of the cross-validation.
    `settings` are the keys of `hydroprob compare --help`, given as for `hydroprob.train`. These choose the methods:

    - `postprocessors=[...]` ranks post-processors, each given by its name or its class.
    - `preprocessors=[...]` ranks pre-processors by the raw flow that HBV gives with them. It needs past weather
      forecasts as `weather`.
    - With `hydrologies=[...]` or `cross_validation="basins"`, each whole forecast chain is trained again for each fold.

    In the result, `methods` lists the names from the lowest CRPS to the highest. `table` has one row per class of flow,
    lead time and method, and `verification` has all scores of the methods and of the raw forecast. `notes` are cautions
    about the scores. `weather` has the CRPS of the weather if pre-processors were ranked. `simulation` has each basin's
    NSE and KGE if whole chains with a simulation were ranked.
    """
    config = resolve("compare", settings, record, period)
    scheme = Scheme(config["cross_validation"], config["folds"], config["gap_days"])
    VerificationOptions.checked(config["verification"])
    of_chains = config["hydrologies"] is not None or scheme.kind == "basins"
    methods = _chains(config) if of_chains else _methods(config)
    with registry.allowing(registry.targets_in(config) + registry.targets_in(methods)):
        return (_ranking_of_chains if of_chains else _ranking)(config, methods, scheme)


def _ranking_of_chains(config: Config, chains: dict[str, Config], scheme: Scheme) -> Ranking:
    compared = cross_validate_chains(config, chains, scheme)
    found, keys = compared.found, {"seed": config["seed"], "device": config["device"], **config["verification"]}
    basins = found.forecasts["raw"]["basin"].values.tolist()
    result = verification.verify(found.forecasts, compared.record.sel(basin=basins), **keys)
    left_out = (
        "groups of basins was forecast by chains trained on the others. Its gauges were read only at the issue times."
        if scheme.kind == "basins"
        else f"{scheme.kind} was forecast by chains trained on the others, less {scheme.gap_days:g} days on each side."
    )
    notes = ["The data are synthetic."] * (config["data"]["path"] is None)
    notes += [PERFECT_WEATHER] * (found.forecasts["raw"].attrs["weather"] == "observed")
    notes.append(f"{_winner(found)} Each of {found.folds} {left_out} None has gauges upstream or online calibration.")
    table, methods = comparison.ranking(result, found.seconds), list(found.seconds)
    return Ranking(table, result, methods, basins, notes + compared.notes, simulation=compared.simulation)


def _ranking(config: Config, methods: dict[str, Config], scheme: Scheme) -> Ranking:
    of_weather = config["preprocessors"] is not None
    for method in methods.values():
        build(method, Preprocessor if of_weather else PostProcessor)  # checks the settings before anything is fitted
    record = inputs.record(config["data"])
    weather = inputs.weather(config["weather"], record.attrs["step_hours"]) or "observed"
    # The hydrology is set up as `train` would do it for auto, which is the one method that may start pretrained.
    chain = storable(config) | {"postprocessor": methods.get("auto") or composition.option("postprocessor", "none")}
    if of_weather and isinstance(weather, str):
        raise InputError("preprocessors=[...] are compared on past weather forecasts; give weather.path=...")
    forecasts, device = inputs.forecasts(config["forecasts"]), device_of(config["device"])
    setup = levels.training_setup(record, chain, weather, forecasts, device, rating=config["rating"])
    planning.plan_hydrology(setup)
    setup.plan.switch_off("gauges upstream", "compare ranks the methods on each basin alone")
    setup.plan.switch_off("online calibration", "the parts that are left out are forecast one by one")
    plausibility.check(record)
    metadata, everything = setup.metadata, config["postprocessors"] is None and not of_weather
    if everything and setup.lead_forcing(setup.source).members * setup.chain.hydrology.members == 1:
        methods = {name: each for name, each in methods.items() if not build(each, PostProcessor).needs_ensemble}
    say(f"Comparing {', '.join(methods)} on {metadata.source}, {' to '.join(map(label, metadata.period))}")
    say("\n".join(f"  {line}" for line in setup.plan.lines()))

    trainer = LightningTrainer(config["seed"], options=TrainerOptions.checked(config["trainer"], device))
    work = setup.series.observed.numel(), trainer.options.threads
    with threads.for_work(*work):
        setup = fitting.fit_hydrology(setup, replace(trainer, progress=config["progress"]))
    console = Console(stderr=True)
    is_silent = not (config["progress"] and console.is_terminal)
    with threads.for_work(*work), Progress(console=console, transient=True, disable=is_silent) as bar:
        task = bar.add_task("", total=1)
        unit = metadata.unit if setup.config["target"] == "level" else config["units"] or metadata.discharge_unit

        def told(name: str, done: float) -> None:
            bar.update(task, description=f"{name:<20}", completed=done)

        if of_weather:
            raw = {"raw": composition.option("preprocessor", "none")}
            found, weather_crps = cross_validate_preprocessors(setup, methods | raw, scheme, unit, told)
        else:
            found, weather_crps = cross_validate(setup, methods, scheme, trainer, unit, everything, told), None
    for name, cause in found.refused.items():
        warn(f"{name} is left out: {cause}")

    record = setup.chain.hydrology.on_step(record, metadata.step_hours).sel(basin=metadata.basins)
    scored, record = levels.as_gauged(setup, found.forecasts, record, config["units"])
    result = verification.verify(scored, record, seed=config["seed"], device=config["device"], **config["verification"])
    notes = ["The data are synthetic."] * (config["data"]["path"] is None) + _notes(setup, scheme, found)
    return Ranking(
        comparison.ranking(result, found.seconds), result, list(found.seconds), metadata.basins, notes, weather_crps
    )


def _methods(config: Config) -> dict[str, Config]:
    """The config of each method, by name; one that is given by its class has that class's name."""
    group, example = (
        ("postprocessor", "auto,emos") if config["preprocessors"] is None else ("preprocessor", "regression")
    )
    if group == "preprocessor" and (config["postprocessors"] is not None or config["choices"][group] != "none"):
        raise InputError("preprocessors=[...] are compared on their own; leave out postprocessors= and preprocessor=")
    methods = {name: each for name, each in _options(group, config[f"{group}s"]).items() if name != "none"}
    if config[f"{group}s"] is None:
        methods.pop("network", None)  # With its default keys it is the network of auto.
    if not methods:
        raise InputError(f"{group}s names nothing to compare with the raw forecast; try {group}s={example}")
    changes = _checked_settings(config, list(methods))
    return {name: composition.merged(method, changes.get(name, {})) for name, method in methods.items()}


def _chains(config: Config) -> dict[str, Config]:
    """The keys of `train` for each hydrology with each post-processor, by name."""
    if config["preprocessors"] is not None:
        raise InputError("preprocessors=[...] are compared over years alone; leave out hydrologies= and basins")
    own = {config["choices"]["hydrology"].rpartition(".")[2]: config["hydrology"]}
    hydrologies = own if config["hydrologies"] is None else _options("hydrology", config["hydrologies"], "hydrologies")
    postprocessors = _options("postprocessor", config["postprocessors"] or "auto")
    if not hydrologies:
        raise InputError("hydrologies names nothing to compare; try hydrologies=hbv,lstm")
    changes, chains = _checked_settings(config, [*hydrologies, *postprocessors]), {}
    for (first, hydrology), (second, postprocessor) in product(hydrologies.items(), postprocessors.items()):
        name = first if config["postprocessors"] is None else second if hydrologies is own else f"{first}+{second}"
        chains[name] = {
            "hydrology": composition.merged(hydrology, changes.get(first, {})),
            "postprocessor": composition.merged(postprocessor, changes.get(second, {})),
        }
    return chains


def _options(group: str, given: Any, key: str | None = None) -> dict[str, Config]:
    """The config of each of the `given` options of a group, by default all."""
    known = choices(group)
    names = known if given is None else [str(each) for each in (given if isinstance(given, list) else [given])]
    if unknown := [name for name in names if name not in known and "." not in name]:
        raise InputError(f"there is no {group} {unknown[0]}; choose {key or f'{group}s'}=[...] from {', '.join(known)}")
    return {name.rpartition(".")[2]: composition.option(group, name) for name in names}


def _checked_settings(config: Config, names: list[str]) -> dict[str, Config]:
    changes = config["settings"]
    if not isinstance(changes, dict) or not all(name in names and isinstance(it, dict) for name, it in changes.items()):
        raise InputError(f"settings takes keys of {', '.join(names)} only, as in +settings.{names[0]}.KEY=VALUE")
    return changes


def _winner(found: Comparison) -> str:
    return f"Of the methods, {next(iter(found.seconds))} has the lowest CRPS, and is 'the forecast' in what follows."


def _notes(setup: TrainingSetup, scheme: Scheme, found: Comparison) -> list[str]:
    raw = found.forecasts["raw"]
    notes = [PERFECT_WEATHER] * (raw.attrs["weather"] == "observed")
    notes.append(
        f"{_winner(found)} Each of {found.folds} {scheme.kind} was forecast by methods fitted to the others, less a "
        f"gap of {scheme.gap_days:g} days on each side."
    )
    if setup.config["preprocessors"] is None:
        calibrated = "without" if setup.config["calibrate"] is False else "with"
        notes.append(
            f"Each method runs as `train` would set it up, {calibrated} the calibration of the spread, but without "
            "gauges upstream or online calibration."
        )
    if setup.plan.is_on("pretrained start"):
        notes.append(
            "auto starts from pretrained weights. If they learned from this river and these years, its scores "
            "are too optimistic."
        )
    if setup.chain.hydrology.uses_weather:
        notes.append(
            "HBV was calibrated once, within this same period. That makes the scores of all methods too "
            "optimistic, to the same degree."
        )
    if setup.config["choices"]["preprocessor"] != "none":
        notes.append(
            "The pre-processor was also fitted within this period. To cross-validate that, name it among the "
            "preprocessors to compare."
        )
    if found.thinned_from:
        notes.append(f"{raw.sizes['issue_time']} of {found.thinned_from} issue times were drawn, to bound the memory.")
    return notes + [f"{name} is left out: {cause}." for name, cause in found.refused.items()]
