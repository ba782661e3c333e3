"""`hydroprob compare`: rank post-processors by cross-validation."""

from dataclasses import replace
from typing import Any

from rich.console import Console
from rich.progress import Progress

from hydroprob import io, verification
from hydroprob.chain.output import PERFECT_WEATHER
from hydroprob.commands import Config, configuration, inputs, output
from hydroprob.commands.verify import publish_result
from hydroprob.data import plausibility
from hydroprob.data.periods import label
from hydroprob.errors import InputError, warn
from hydroprob.method import build
from hydroprob.options import device_of
from hydroprob.postprocess.base import PostProcessor
from hydroprob.report import comparison
from hydroprob.training import stages
from hydroprob.training.cross_validation import Comparison, Scheme, cross_validate
from hydroprob.training.launch import own_record
from hydroprob.training.loop import LightningTrainer
from hydroprob.verification.options import VerificationOptions


def run(config: Config) -> None:
    methods, scheme = _methods(config), Scheme(config["cross_validation"], config["folds"], config["gap_days"])
    VerificationOptions.checked(config["verification"])
    record = own_record(config["data"])
    weather = inputs.weather(config, record.attrs["step_hours"]) or "observed"
    chain = config | {"postprocessor": _method("none", {}), "calibrate": False}
    setup = stages.training_setup(record, chain, weather, inputs.forecasts(config), device_of(config["device"]))
    plausibility.check(record)
    metadata, everything = setup.metadata, config["postprocessors"] is None
    if everything and setup.lead_forcing(setup.source).members * setup.chain.hydrology.members == 1:
        methods = {name: each for name, each in methods.items() if not build(each, PostProcessor).needs_ensemble}
    print(
        f"Comparing {', '.join(methods)} on {metadata.source}, {' to '.join(map(label, metadata.period))}", flush=True
    )

    setup = stages.fit_hydrology(setup, LightningTrainer(config["seed"], progress=config["progress"]))
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not (config["progress"] and console.is_terminal)) as bar:
        task = bar.add_task("", total=1)
        found = cross_validate(
            setup,
            methods,
            scheme,
            config["units"] or metadata.discharge_unit,
            everything,
            lambda name, done: bar.update(task, description=f"{name:<20}", completed=done),
        )
    for name, cause in found.refused.items():
        warn(f"{name} is left out: {cause}")

    record = setup.chain.hydrology.on_step(record, metadata.step_hours).sel(basin=metadata.basins)
    result = verification.verify(found.forecasts, record, seed=config["seed"], **config["verification"])
    ranks = comparison.ranking(result, found.seconds)
    with output(config, "ranking.csv") as path:
        io.write_csv(ranks, path)
    print(comparison.overall(ranks).to_string(index=False, float_format="{:.3f}".format, na_rep="-"))
    notes = ["The data are synthetic."] * (config["data"]["path"] is None) + _notes(setup, scheme, found)
    basins = setup.metadata.basins
    title = f"Post-processors compared: {basins[0] if len(basins) == 1 else f'{len(basins)} basins'}"
    # scores.csv keeps every method; the report's plots and the terminal's table would be too crowded with them.
    shown = replace(result, forecasts=tuple(it for it in result.forecasts if it not in list(found.seconds)[1:]))
    publish_result(shown, config, title=title, notes=notes, sections=comparison.sections(ranks, result))


def _methods(config: Config) -> dict[str, Config]:
    """The config of each post-processor, by name."""
    known, given, settings = configuration.choices("postprocessor"), config["postprocessors"], config["settings"]
    names = known if given is None else given if isinstance(given, list) else [given]
    if unknown := [name for name in names if name not in known]:
        raise InputError(f"there is no postprocessor {unknown[0]}; choose postprocessors=[...] from {', '.join(known)}")
    names = [name for name in names if name != "none"]
    if not names:
        raise InputError(
            "postprocessors names nothing to compare with the raw forecast; try postprocessors=[auto,emos]"
        )
    if not isinstance(settings, dict) or not all(
        name in names and isinstance(it, dict) for name, it in settings.items()
    ):
        raise InputError(f"settings takes keys of {', '.join(names)} only, as in +settings.{names[0]}.KEY=VALUE")
    return {name: _method(name, settings.get(name, {})) for name in names}


def _method(name: str, settings: Config) -> Config:
    def merged(own: Config, changes: Config) -> Config:
        nested: Any = {
            k: merged(own[k], v) for k, v in changes.items() if isinstance(v, dict) and isinstance(own.get(k), dict)
        }
        return own | changes | nested

    config = merged(configuration.compose("train", [f"postprocessor={name}"])["postprocessor"], settings)
    build(config, PostProcessor)  # checks the settings before anything is fitted
    return config


def _notes(setup: stages.TrainingSetup, scheme: Scheme, found: Comparison) -> list[str]:
    raw = found.forecasts["raw"]
    notes = [PERFECT_WEATHER] * (raw.attrs["weather"] == "observed")
    notes.append(
        f"Of the methods, {next(iter(found.seconds))} has the lowest CRPS, and is 'the forecast' in what follows. "
        f"Each of {found.folds} {scheme.kind} was forecast by methods fitted to the others, less a gap of "
        f"{scheme.gap_days:g} days on each side. The methods stand as they are, without the last calibration of the "
        "spread that training can add."
    )
    if setup.chain.hydrology.uses_weather:
        notes.append("HBV was calibrated once, within this same period. That flatters all methods alike.")
    if found.thinned_from:
        notes.append(f"{raw.sizes['issue_time']} of {found.thinned_from} issue times were drawn, to bound the memory.")
    return notes + [f"{name} is left out: {cause}." for name, cause in found.refused.items()]
