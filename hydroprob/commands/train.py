"""`hydroprob train`: a record in, model.ckpt out."""

import hashlib
import shutil
from pathlib import Path

import xarray as xr
import yaml
from lightning.pytorch.loggers import TensorBoardLogger

from hydroprob import ranks
from hydroprob.chain.checkpoint import Checkpoint
from hydroprob.commands import Config, inputs, output
from hydroprob.data import plausibility
from hydroprob.data.periods import label
from hydroprob.errors import InputError
from hydroprob.training import board, stages
from hydroprob.training.launch import launch, own_record
from hydroprob.training.loop import LightningTrainer

# What a checkpoint that is fine-tuned brings along, and what has no bearing on the result.
METHOD_KEYS = (
    "hydrology",
    "calibration",
    "updating",
    "preprocessor",
    "postprocessor",
    "combine",
    "calibrate",
    "fit_on",
)
RUN_KEYS = ("out", "overwrite", "progress")


def run(config: Config) -> None:
    out = Path(config["out"])
    if (out / "model.ckpt").exists() and not config["overwrite"]:
        raise InputError(
            f"{out / 'model.ckpt'}: is already there; choose another out=, or replace it with overwrite=true"
        )
    device = launch(config)
    start = Checkpoint.load(config["checkpoint"]) if config["checkpoint"] else None
    if start:
        config = config | {key: start.config[key] for key in METHOD_KEYS}
        config["leads"] = config["leads"] or start.config["leads"]
    record = own_record(config["data"])
    weather = inputs.weather(config, record.attrs["step_hours"]) or "observed"
    setup = stages.training_setup(record, config, weather, inputs.forecasts(config), device, start)
    plausibility.check(record)

    leader, metadata = ranks.own() == 0, setup.metadata
    resume = out / f"resume-{_fingerprint(config, record)}"
    if leader:
        with output(config, "config.yaml") as path:
            path.write_text(yaml.safe_dump(config, sort_keys=False), encoding="utf-8")
        basins = metadata.basins[0] if len(metadata.basins) == 1 else f"{len(metadata.basins)} basins"
        period = " to ".join(map(label, metadata.period))
        verb = "Resuming the training" if resume.is_dir() else "Training"
        print(f"{verb} on {metadata.source} ({basins}), {period}, {metadata.leads} leads")
        print(f'Watch it with: tensorboard --logdir "{out}"', flush=True)
    logger = TensorBoardLogger(out, name="", version="", default_hp_metric=False)
    checkpoint, setup = stages.fit(
        setup, LightningTrainer(config["seed"], logger, resume, config["progress"], config["nodes"])
    )
    if leader:
        checkpoint.save(out / "model.ckpt")
        board.show(setup, logger.experiment)
        logger.experiment.close()
        shutil.rmtree(resume, ignore_errors=True)
        print(f"Checkpoint: {out / 'model.ckpt'}")


def _fingerprint(config: Config, record: xr.Dataset) -> str:
    """An interrupted run is resumed only with the same config and the same data."""
    digest = hashlib.sha256(repr([item for item in config.items() if item[0] not in RUN_KEYS]).encode())
    for values in record.data_vars.values():
        digest.update(values.values.tobytes())
    return hashlib.sha256("".join(ranks.collect(digest.hexdigest())).encode()).hexdigest()[:12]
