"""This module runs the stages of pretraining, from a record of many rivers to a file of weights."""

import hashlib
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch
import xarray as xr

from hydroprob import compiling, ranks, settings, threads
from hydroprob.calibration.prior import ParameterPrior
from hydroprob.checkpoints.learned_from import LearnedFrom
from hydroprob.checkpoints.weights import SHIPPED, Weights
from hydroprob.console import say
from hydroprob.data import periods, records
from hydroprob.data.quality import gaps
from hydroprob.data.tensors import RecordTensors, from_record, pet_source
from hydroprob.errors import InputError, warn
from hydroprob.files import atomic_path
from hydroprob.io.names import listed
from hydroprob.nn import WaveletQuantileNetwork
from hydroprob.options import number_between, whole_number
from hydroprob.settings import text
from hydroprob.training.launch import launch, own_record
from hydroprob.training.loop import LightningTrainer
from hydroprob.training.pretraining import users
from hydroprob.training.pretraining.corpus import Corpus
from hydroprob.training.pretraining.network import FitNetwork
from hydroprob.training.pretraining.parameters import FitPrior
from hydroprob.training.pretraining.weather_errors import WeatherErrors
from hydroprob.training.trainer_options import TrainerOptions
from hydroprob.words import counted

FEWEST_DAYS = 3 * 365  # of a record, of which the first year warms HBV up
FEWEST_FLOW_DAYS = 365


def pretrain(record: Any = None, period: Sequence[Any] | None = None, **keys: Any) -> Path:
    """Learn starting weights from the daily records of many rivers, and return the path of their file.

    `train` takes that path as `pretrained=`. `record` is a path, a DataFrame or a Dataset, with at least three years of
    data. `period` is the first and the last day of the flow to learn from. `keys` are those of
    `hydroprob pretrain --help`, and the file is written to the folder `out`. An interrupted run resumes when it is
    called again with the same keys and rivers.
    """
    config = settings.resolve("pretrain", keys, record, period)
    out = Path(config["out"])
    if config["data"]["path"] is None:
        raise InputError("pretraining needs data.path=..., the records of many rivers")
    if (out / SHIPPED.name).exists() and not config["overwrite"]:
        raise InputError(f"{out / SHIPPED.name}: is already there; choose another out=, or give overwrite=true")
    device = launch(config)
    options = TrainerOptions.checked(config["trainer"], device)
    start = None if config["start"] is None else Weights.load(SHIPPED if config["start"] is True else config["start"])
    weather_errors = WeatherErrors.read(_as_list(config["rain_ensembles"]), device)
    further = [own_record(settings.defaults("pretrain")["data"] | {"path": each}) for each in _as_list(config["more"])]
    parts = [rivers_of(each, config, device) for each in (own_record(config["data"]), *further)]
    corpus = Corpus(parts, whole_number("hold_out_one_in", config["hold_out_one_in"], 2))
    config = settings.storable(config)
    resume, rivers = out / f"resume-{_fingerprint(corpus, config)}", sum(ranks.collect(len(corpus.forcing)))
    if ranks.own() == 0:
        say(f"{'Resuming the pretraining' if resume.is_dir() else 'Pretraining'} on {rivers} rivers")
        with atomic_path(out / "config.yaml", keep_earlier=not config["overwrite"]) as path:
            path.write_text(text.dump(config), encoding="utf-8")
        say(f'Watch it with: tensorboard --logdir "{out}"')
    with compiling.announced(ranks.own() == 0), threads.for_work(corpus.observed.numel(), options.threads):
        trainer = LightningTrainer(config["seed"], out, resume, config["progress"], options, config)
        weights = fit(corpus, weather_errors, start, config, trainer)
    if ranks.own() == 0:
        weights.save(out / SHIPPED.name)
        shutil.rmtree(resume, ignore_errors=True)
        say(f"Weights: {out / SHIPPED.name}")
    return out / SHIPPED.name


def _as_list(paths: Any) -> list[Any]:
    return [] if paths is None else paths if isinstance(paths, list) else [paths]


def _fingerprint(corpus: Corpus, config: dict[str, Any]) -> str:
    """An interrupted run is resumed only with the same keys and rivers."""
    keys = [config[key] for key in ("hold_out_one_in", "parameters", "network", "seed", "start", "rain_ensembles")]
    digest = hashlib.sha256(repr([*keys, config["trainer"]]).encode())
    for values in (corpus.forcing, corpus.observed):
        digest.update(values.cpu().numpy().tobytes())
    return hashlib.sha256("".join(ranks.collect(digest.hexdigest())).encode()).hexdigest()[:12]


def rivers_of(record: xr.Dataset, config: dict[str, Any], device: torch.device) -> RecordTensors:
    """This process's rivers, up to the end of `periods.train` and with no flow before its start."""
    record, source = records.standardise(record), records.source_of(record)
    records.require(record, ["discharge"], "pretraining")
    if record.attrs["step_hours"] != 24:
        raise InputError(f"{source}: is not daily, as pretraining needs; average it with data.step_hours=24")
    period, time = config["periods"]["train"], record["time"].values
    days = slice(0, len(time)) if period is None else periods.resolve(period, time, "periods.train", source)
    if days.stop < FEWEST_DAYS:
        raise InputError(f"{source}: has {days.stop} days to pretrain on; give three years or more")
    flow = record["discharge"].isel(time=slice(max(days.start, 365), days.stop))
    enough = ((flow.count("time") >= FEWEST_FLOW_DAYS) & (flow.max("time") > flow.min("time"))).values
    if min(ranks.collect(int(enough.sum()))) < 2:
        raise InputError(
            f"{source}: pretraining needs at least two rivers for each process with a year of flow after their first "
            "year of weather; give more rivers, or use `hydroprob train` for one"
        )
    if not enough.all():
        left = record["basin"].values[~enough].tolist()
        warn(
            f"{source}: the pretraining leaves out {counted(len(left), 'basin')} with less than a year of flow: "
            f"{listed(left, 4)}"
        )
    record = gaps.filled(record.isel(basin=enough, time=slice(days.stop)))
    pet = pet_source(record)
    series = from_record(record, list(range(record.sizes["basin"])), "mm/d", pet, device, "pretraining")
    series.observed[:, : days.start] = torch.nan
    return series


def fit(
    corpus: Corpus, weather_errors: WeatherErrors, start: Weights | None, config: dict[str, Any],
    trainer: LightningTrainer,
) -> Weights:  # fmt: skip
    """Train the weights with the keys of conf/pretrain.yaml. `start` gives initial weights and their sizes."""
    options: dict[str, Any] = {
        f"{part}.{key}": number_between(f"{part}.{key}", value, 0, 1)
        if key == "learning_rate"
        else whole_number(f"{part}.{key}", value, 1)
        for part in ("parameters", "network")
        for key, value in config[part].items()
    }
    device = corpus.observed.device
    torch.manual_seed(config["seed"])
    sizes = {name: options[f"network.{name}"] for name in ("hidden", "width")}
    sizes["units"] = options["network.body"]
    sizes |= {name: size for name, size in start.network.sizes.items() if size} if start else {}
    prior, network = ParameterPrior(), WaveletQuantileNetwork(**sizes)
    if start:
        prior.load_state_dict(start.prior.state_dict())
        network.load_state_dict(start.network.state_dict(), strict=False)
    prior, network = prior.to(device), network.to(device)

    trainer(FitPrior(prior, corpus, options["parameters.epochs"], options["parameters.steps_per_epoch"]))
    rivers = users.from_tensors(trainer.once(lambda: users.user_rivers(corpus, prior, config["seed"]), device))
    task = FitNetwork(network, corpus, rivers, weather_errors, options["network.batch"], goes_on=start is not None)
    task.epochs = task.patience = options["network.epochs"]
    task.steps_per_epoch, task.learning_rate = options["network.steps_per_epoch"], options["network.learning_rate"]
    trainer(task)

    sources = [each for share in ranks.collect(corpus.sources) for each in share]
    return Weights(prior, network, LearnedFrom.of_sources(sources, start.learned_from if start else None))
