"""Ranking post-processors, or pre-processors, by cross-validation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from rich.console import Console
from rich.progress import Progress

from hydroprob import inputs, registry, verification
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
from hydroprob.training.cross_validation import Comparison, Scheme, cross_validate
from hydroprob.training.loop import LightningTrainer
from hydroprob.training.preprocessor_folds import cross_validate_preprocessors
from hydroprob.training.setup import TrainingSetup
from hydroprob.verification.options import VerificationOptions
from hydroprob.weather import Preprocessor


@dataclass(frozen=True)
class Ranking:
    """What `compare` has found."""

    table: pd.DataFrame  # as ranking.csv
    verification: verification.Verification  # of every method, and of the raw forecast
    methods: list[str]  # the lowest CRPS first
    basins: list[str]
    notes: list[str]
    weather: pd.DataFrame | None = None  # of pre-processors: their CRPS of the weather, as weather_ranking.csv


def compare(record: Any = None, period: Sequence[Any] | None = None, **settings: Any) -> Ranking:
    """Rank `postprocessors=[...]`, each a name or a class, by cross-validation within `period`.

    With `preprocessors=[...]` and past forecasts as `weather`, it ranks those by HBV's raw flow instead.

    The arguments are as for `hydroprob.train`, with the keys of `hydroprob compare --help`. Nothing is written.
    """
    config = resolve("compare", settings, record, period)
    methods = _methods(config)
    with registry.allowing(registry.targets_in(config) + registry.targets_in(methods)):
        return _ranking(config, methods)


def _ranking(config: Config, methods: dict[str, Config]) -> Ranking:
    of_weather = config["preprocessors"] is not None
    for method in methods.values():
        build(method, Preprocessor if of_weather else PostProcessor)  # checks the settings before anything is fitted
    scheme = Scheme(config["cross_validation"], config["folds"], config["gap_days"])
    VerificationOptions.checked(config["verification"])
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

    setup = fitting.fit_hydrology(setup, LightningTrainer(config["seed"], progress=config["progress"]))
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not (config["progress"] and console.is_terminal)) as bar:
        task = bar.add_task("", total=1)
        unit = metadata.unit if setup.config["target"] == "level" else config["units"] or metadata.discharge_unit

        def told(name: str, done: float) -> None:
            bar.update(task, description=f"{name:<20}", completed=done)

        if of_weather:
            raw = {"raw": composition.option("preprocessor", "none")}
            found, weather_crps = cross_validate_preprocessors(setup, methods | raw, scheme, unit, told)
        else:
            found, weather_crps = cross_validate(setup, methods, scheme, unit, everything, told), None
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
    known, given, changes = choices(group), config[f"{group}s"], config["settings"]
    names = known if given is None else [str(each) for each in (given if isinstance(given, list) else [given])]
    if unknown := [name for name in names if name not in known and "." not in name]:
        raise InputError(f"there is no {group} {unknown[0]}; choose {group}s=[...] from {', '.join(known)}")
    methods = {name.rpartition(".")[2]: composition.option(group, name) for name in names if name != "none"}
    if not methods:
        raise InputError(f"{group}s names nothing to compare with the raw forecast; try {group}s=[{example}]")
    if not isinstance(changes, dict) or not all(
        name in methods and isinstance(it, dict) for name, it in changes.items()
    ):
        example = f"+settings.{next(iter(methods))}.KEY=VALUE"
        raise InputError(f"settings takes keys of {', '.join(methods)} only, as in {example}")
    return {name: composition.merged(method, changes.get(name, {})) for name, method in methods.items()}


def _notes(setup: TrainingSetup, scheme: Scheme, found: Comparison) -> list[str]:
    raw = found.forecasts["raw"]
    notes = [PERFECT_WEATHER] * (raw.attrs["weather"] == "observed")
    notes.append(
        f"Of the methods, {next(iter(found.seconds))} has the lowest CRPS, and is 'the forecast' in what follows. "
        f"Each of {found.folds} {scheme.kind} was forecast by methods fitted to the others, less a gap of "
        f"{scheme.gap_days:g} days on each side."
    )
    if setup.config["preprocessors"] is None:
        calibrated = "without" if setup.config["calibrate"] is False else "with"
        notes.append(
            f"Each method runs as `train` would ship it, {calibrated} the calibration of the spread, but without "
            "gauges upstream or online calibration."
        )
    if setup.plan.is_on("pretrained start"):
        notes.append(
            "auto starts from pretrained weights. If they learned from this river and these years, that flatters it."
        )
    if setup.chain.hydrology.uses_weather:
        notes.append("HBV was calibrated once, within this same period. That flatters all methods alike.")
    if setup.config["choices"]["preprocessor"] != "none":
        notes.append("So was the pre-processor. To cross-validate that, name it among the preprocessors to compare.")
    if found.thinned_from:
        notes.append(f"{raw.sizes['issue_time']} of {found.thinned_from} issue times were drawn, to bound the memory.")
    return notes + [f"{name} is left out: {cause}." for name, cause in found.refused.items()]
