"""This module runs one whole training, from a config to a checkpoint.

The folder `out` also gets the config, the logs and the files from which an interrupted training resumes.
"""

import hashlib
import shutil
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
import xarray as xr

from hydroprob import compiling, inputs, ranks, registry, settings, threads
from hydroprob.checkpoints.checkpoint import Checkpoint
from hydroprob.console import say
from hydroprob.data.periods import label
from hydroprob.data.quality import plausibility
from hydroprob.errors import InputError, warn
from hydroprob.files import atomic_path
from hydroprob.forecasting.reading import with_what_was_found
from hydroprob.model.notes import Note, as_lines
from hydroprob.settings import Config, text
from hydroprob.training import board, bounds, fitting, levels, links, planning
from hydroprob.training.launch import launch, own_record
from hydroprob.training.loop import LightningTrainer
from hydroprob.training.setup import TrainingSetup
from hydroprob.training.trainer_options import TrainerOptions
from hydroprob.words import counted

# What a checkpoint that is fine-tuned brings along, and what has no bearing on the result.
METHOD_KEYS = (*registry.GROUPS, "combine", "calibrate", "fit_on", "stages")
RUN_KEYS = ("out", "overwrite", "progress", "choices")


@dataclass(frozen=True)
class TrainingResult:
    checkpoint: Checkpoint
    validation_loss: float | None  # the sum over the networks; None if the chain has none


def train(config: Config, start: Checkpoint | None = None, quiet: bool = False) -> TrainingResult:
    """`config` has the keys of conf/train.yaml; with no `out`, nothing is written. `start` is fine-tuned."""
    out = None if config["out"] is None else Path(config["out"])
    if out and (out / "model.ckpt").exists() and not config["overwrite"]:
        raise InputError(
            f"{out / 'model.ckpt'}: is already there; choose another out=, or replace it with overwrite=true"
        )
    device = launch(config)
    options, config = TrainerOptions.checked(config["trainer"], device), _with_stage_configs(config)
    config = links.with_inputs(_with_methods_of(start, config) if start else config)
    record = own_record(config["data"])
    weather = inputs.weather(config["weather"], record.attrs["step_hours"]) or "observed"
    forecasts = inputs.forecasts(config["forecasts"])
    rating, data, config = config["rating"], config["data"], settings.storable(config)
    with registry.allowing(registry.targets_in(config)):
        setup = levels.training_setup(record, config, weather, forecasts, device, start, rating)
        setup = links.set_up(setup, record, data)
        setup = replace(setup, config=with_what_was_found(setup.config, record))
        planning.plan_hydrology(setup)
        planning.plan_stages(setup)
        plausibility.check(record)
        resume = out and out / f"resume-{_fingerprint(setup, record, start)}"
        speaks = ranks.own() == 0 and (out is not None or config["progress"]) and not quiet
        if speaks:
            _announce(setup, resuming=bool(resume and resume.is_dir()))
        if out and ranks.own() == 0:
            _write_config(setup, config, out / "config.yaml")
            say(f'Watch it with: tensorboard --logdir "{out}"')
        trainer = LightningTrainer(config["seed"], out, resume, config["progress"], options, setup.config)
        with compiling.announced(speaks), threads.for_work(setup.series.observed.numel(), options.threads):
            checkpoint, setup = fitting.fit(setup, trainer)
    if speaks and (at_bounds := bounds.summary(checkpoint)):
        say("\n".join(at_bounds))
    if speaks and setup.chain.links is not None:
        say("\n".join(links.summary(setup.chain.links)))
    if out and resume and ranks.own() == 0:
        checkpoint.save(out / "model.ckpt")
        board.show_hydrology(setup, out)
        shutil.rmtree(resume, ignore_errors=True)
        say(f"Checkpoint: {out / 'model.ckpt'}")
    return TrainingResult(checkpoint, sum(trainer.validation_losses) if trainer.validation_losses else None)


def _with_methods_of(start: Checkpoint, config: Config) -> Config:
    usual = settings.defaults("train")
    methods = {key: start.config.get(key) for key in METHOD_KEYS}
    if ignored := [
        key for key, own in methods.items() if config[key] not in (usual[key], own, registry.as_chosen(own))
    ]:
        warn(f"a checkpoint is fine-tuned with its own methods, so the given {', '.join(ignored)} is not used")
    taken = {key: name for key, name in start.config.get("choices", {}).items() if key in METHOD_KEYS}
    own = {"leads": config["leads"] or start.config["leads"], "choices": config["choices"] | taken}
    own |= {key: start.config[key] for key in start.config.keys() & {"pretrained_on", "links", "longest_routing_days"}}
    return config | methods | own


def _with_stage_configs(config: Config) -> Config:
    """With each of the user's `stages` as the config of a method. It may be given by its dotted name."""
    given = config.get("stages")
    stages = []
    for each in given if isinstance(given, list) else [] if given is None else [given]:
        if not isinstance(each, str) and not (isinstance(each, dict) and "_target_" in each):
            raise InputError(f"stages={each} names no class; write as in stages=my_module.MyStage")
        stages.append(registry.default_config(each) if isinstance(each, str) else each)
    return config | {"stages": stages or None}


def _write_config(setup: TrainingSetup, config: Config, path: Path) -> None:
    """The keys that repeat the run, below its plan, and with the post-processor that the checkpoint will hold."""
    plan = "".join(f"# {' '.join(line.splitlines())}\n" for line in setup.plan.lines())
    resolved = config | {"postprocessor": setup.config["postprocessor"]}
    with atomic_path(path, keep_earlier=not config["overwrite"]) as partial:
        partial.write_text(plan + text.dump(resolved), encoding="utf-8")


def _announce(setup: TrainingSetup, resuming: bool) -> None:
    metadata = setup.metadata
    basins = metadata.basins[0] if len(metadata.basins) == 1 else f"{len(metadata.basins)} basins"
    period = " to ".join(map(label, metadata.period))
    verb = "Resuming the training" if resuming else "Training"
    say(f"{verb} on {metadata.source} ({basins}), {period}, {counted(metadata.leads, 'lead')}")
    say("\n".join(f"  {line}" for line in setup.plan.lines()))
    notes = [Note(**each) for each in setup.config.get("model_notes", []) if each["basin"] is not None]
    for line in as_lines(notes, metadata.basins):
        warn(line)


def _fingerprint(setup: TrainingSetup, record: xr.Dataset, start: Checkpoint | None) -> str:
    """An interrupted run is resumed only with the same keys, record, archive of forecasts and starting weights."""
    keys = sorted((key, repr(value)) for key, value in settings.flat(setup.config) if key.split(".")[0] not in RUN_KEYS)
    digest = hashlib.sha256(repr(keys).encode())
    arrays: list[Any] = [*setup.chain.state_dict().values(), *(start.stats.values() if start else ())]
    for data in (record, setup.source):
        for name, variable in data.variables.items() if isinstance(data, xr.Dataset) else ():
            digest.update(repr((name, variable.attrs.get("units"))).encode())
            arrays.append(variable.values)
    for each in arrays:
        values = np.asarray(each.cpu() if isinstance(each, torch.Tensor) else each)
        digest.update((values.astype(str) if values.dtype == object else values).tobytes())
    return hashlib.sha256("".join(ranks.collect(digest.hexdigest())).encode()).hexdigest()[:12]
