"""This module runs a `Task` in Lightning, with a schedule, early stopping, progress, logging and resuming."""

import logging
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast

import lightning
import torch
from lightning.fabric.plugins.environments import LightningEnvironment
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.strategies import DDPStrategy
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from torch import Tensor

from hydroprob import ranks
from hydroprob.calibration import curves
from hydroprob.checkpoints import storage
from hydroprob.errors import InputError
from hydroprob.method import HeldOutSample, Task
from hydroprob.settings import flat
from hydroprob.training import board
from hydroprob.training.joined import JoinedGroup
from hydroprob.training.trainer_options import TrainerOptions

LOSS_TOLERANCE = 0.01  # within this share of the lowest validation loss, the later, annealed weights are kept
# The hyperparameters that TensorBoard shows: those of the task, and these of the training's config.
TASK_KEYS = ("learning_rate", "epochs", "steps_per_epoch", "batch", "weight_decay", "patience")
SHOWN_KEYS = ("hydrology", "calibration", "postprocessor", "network", "trainer", "pretrained", "leads", "seed")


class Learner(lightning.LightningModule):
    """Each step's batch depends on the seed and the step alone, so a resumed run equals an unbroken one."""

    def __init__(self, task: Task, seed: int, options: TrainerOptions, run: board.BoardRun | None = None) -> None:
        super().__init__()
        self.task, self.seed, self.options, self.run = task, seed, options, run
        self.best: dict[str, Any] = {"loss": math.inf, "epoch": 0, "weights": {}}
        self.best_sample: HeldOutSample | None = None
        self.summed_loss: Tensor | float = 0.0
        self.summed_steps, self.last_loss = 0, math.nan

    def configure_optimizers(self) -> Any:
        optimiser, steps = self.task.optimiser(), self.task.epochs * self.task.steps_per_epoch
        schedule = torch.optim.lr_scheduler.LambdaLR(optimiser, lambda step: self.options.rate_factor(step, steps))
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def on_train_epoch_start(self) -> None:
        self.task.train()

    def training_step(self, _: int) -> Tensor:
        seed = (self.seed * 1_000_003 + self.global_step) % 2**32
        torch.default_generator.manual_seed(seed + 1)  # A user's module, such as a dropout, draws from this one.
        loss = self.task.loss(torch.Generator().manual_seed(seed))
        self.summed_loss, self.summed_steps = self.summed_loss + loss.detach(), self.summed_steps + 1
        return loss * ranks.count()  # DDP averages the gradients, and the processes' parts must add up

    def on_before_optimizer_step(self, optimizer: Any) -> None:
        if (most := self.options.gradient_clip_val) is not None:
            # With float16, a fused optimiser takes gradients that are still scaled up.
            scaler = getattr(self.trainer.precision_plugin, "scaler", None)
            is_scaled = scaler is not None and getattr(optimizer, "_step_supports_amp_scaling", False)
            scale = scaler.get_scale() if scaler is not None and is_scaled else 1
            torch.nn.utils.clip_grad_norm_(self.parameters(), most * scale, foreach=True)

    def on_train_epoch_end(self) -> None:
        with torch.no_grad():
            scores = {name: float(value) for name, value in self.task.eval().validate().items()}
        training_loss = float(ranks.total(torch.as_tensor(self.summed_loss))) / max(self.summed_steps, 1)
        self.summed_loss, self.summed_steps = 0.0, 0
        are_finite = torch.stack([each.isfinite().all() for each in self.parameters()]).all()
        if not math.isfinite(training_loss) or not are_finite:
            raise InputError(
                f"the {self.task.name}'s loss diverged in epoch {self.current_epoch + 1}. The data passed their "
                f"checks, so the cause is the optimiser: lower its learning_rate, now {self.task.learning_rate:g}"
            )
        loss, self.last_loss = scores.pop("loss", None), training_loss
        self._log(scores | {"loss/training": training_loss} | ({} if loss is None else {"loss/validation": loss}))
        lowest, patience = self.best["loss"], self.task.patience
        # NaN is the best only until there is a number.
        if loss is None or patience is None or lowest == math.inf or loss < lowest + LOSS_TOLERANCE * abs(lowest):
            weights = {name: value.detach().clone() for name, value in self.task.named_parameters()}
            lowest = lowest if loss is None else min(lowest, loss)
            self.best = {"loss": lowest, "epoch": self.current_epoch, "weights": weights}
            self.best_sample = self.task.sample
        self.trainer.should_stop |= patience is not None and self.current_epoch - self.best["epoch"] >= patience

    def _log(self, scores: dict[str, float]) -> None:
        """Log to this fit's TensorBoard run and to the user's loggers, and expose the scores to callbacks."""
        if self.run:
            self.run.add_scores(scores, self.global_step)
        for logger in self.loggers:
            logger.log_metrics({f"{self.task.name}/{name}": each for name, each in scores.items()}, self.global_step)
        self.log_dict(scores, logger=False)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        last = self.trainer.should_stop or self.current_epoch + 1 >= self.task.epochs
        checkpoint |= {"best": self.best, "finished": last}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.best = checkpoint["best"]


class _Bar(lightning.Callback):
    def __init__(self, progress: Progress, task: Task) -> None:
        self.progress = progress
        self.bar = progress.add_task(f"Training the {task.name}", total=task.epochs * task.steps_per_epoch, note="")

    def on_train_batch_end(self, trainer: lightning.Trainer, learner: Any, *_: Any) -> None:
        note = f"validation loss {learner.best['loss']:.4f}" if math.isfinite(learner.best["loss"]) else ""
        self.progress.update(self.bar, completed=trainer.global_step, note=note)


class _Save(Checkpoint):
    """Lightning calls a `Checkpoint` after the module has ended its epoch."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def on_train_epoch_end(self, trainer: lightning.Trainer, _: Any) -> None:
        trainer.save_checkpoint(self.path, weights_only=False)


class _AtomicIO(lightning.pytorch.plugins.TorchCheckpointIO):
    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None) -> None:
        storage.write(checkpoint, Path(path))

    def load_checkpoint(self, path: Any, *_: Any, **__: Any) -> dict[str, Any]:
        return storage.read(Path(path))


@dataclass
class LightningTrainer:
    """A `method.Trainer`. With a `resume` folder it saves each epoch there, and goes on from what it finds."""

    seed: int = 0
    out: Path | None = None  # where TensorBoard's runs go
    resume: Path | None = None
    progress: bool = False
    options: TrainerOptions = field(default_factory=TrainerOptions)
    config: Mapping[str, Any] = field(default_factory=dict)  # the keys that TensorBoard shows as hyperparameters
    names: list[str] = field(default_factory=list, init=False)  # of the tasks so far
    validation_losses: list[float] = field(default_factory=list, init=False)  # the lowest of each task

    def __call__(self, task: Task) -> None:
        self.names.append(task.name)
        path = self.resume / f"{len(self.names)}-{task.name}.ckpt" if self.resume else None
        saved = storage.read(path) if path and path.is_file() else None
        learner, device = Learner(task, self.seed, self.options), next(task.parameters()).device
        if saved and saved["finished"]:
            learner.best = saved["best"]
        else:
            repeats = self.names.count(task.name)
            learner.run = self._run(task.name if repeats == 1 else f"{task.name} {repeats}")
            with torch.random.fork_rng(devices=[]):
                self._fit(learner, device, path, resuming=saved is not None)
            self._close_run(learner)
        if math.isfinite(learner.best["loss"]):
            self.validation_losses.append(learner.best["loss"])
        with torch.no_grad():
            for name, parameter in task.to(device).eval().named_parameters():
                parameter.copy_(learner.best["weights"].get(name, parameter))

    def once(self, calibrate: Callable[[], dict[str, Tensor]], device: torch.device) -> dict[str, Tensor]:
        """The result of HBV's calibration, which an interrupted run need not repeat."""
        path = self.resume / f"calibration-{ranks.own()}.ckpt" if self.resume else None
        if path and path.is_file():
            return {name: values.to(device) for name, values in storage.read(path).items()}
        with self.status("Calibrating HBV"), curves.recording(self.out is not None) as recorded:
            stats = calibrate()
        if recorded and (run := self._run("HBV calibration")):
            last: dict[str, float] = {}
            for name, step, value in curves.medians(recorded):
                run.add_scores({name: value}, step)
                last[f"last/{name}"] = value
            run.close(self._shown_keys(), last)
        if path:
            storage.write(dict(stats), path)
        return stats

    def _run(self, name: str) -> board.BoardRun | None:
        return board.BoardRun(self.out, name) if self.out and ranks.own() == 0 else None

    def _shown_keys(self) -> dict[str, Any]:
        return dict(flat({key: self.config[key] for key in SHOWN_KEYS if key in self.config}))

    def _close_run(self, learner: Learner) -> None:
        if learner.run is None:
            return
        task, lowest = learner.task, learner.best["loss"]
        if learner.best_sample is not None:
            learner.run.add_sample(learner.best_sample, (learner.best["epoch"] + 1) * task.steps_per_epoch)
        own = {name: getattr(task, name) for name in TASK_KEYS if hasattr(task, name)}
        own["trained_weights"] = sum(each.numel() for each in task.parameters() if each.requires_grad)
        results = {"loss/lowest_validation": lowest} if math.isfinite(lowest) else {"loss/last": learner.last_loss}
        learner.run.close(own | self._shown_keys(), results)

    @contextmanager
    def status(self, text: str) -> Iterator[None]:
        """Show that a stage of unknown length is under way."""
        with self._bars() as bars:
            bar = bars.add_task(text, total=None, note="")
            yield
            bars.update(bar, total=1, completed=1)

    def _bars(self) -> Progress:
        quiet = not self.progress or ranks.own() > 0
        name, note = TextColumn("{task.description:<36}"), TextColumn("{task.fields[note]}")
        columns = name, BarColumn(20), TaskProgressColumn(), TimeElapsedColumn(), note
        return Progress(*columns, console=Console(stderr=True, quiet=quiet), disable=quiet, refresh_per_second=4)

    def _fit(self, learner: Learner, device: torch.device, path: Path | None, resuming: bool) -> None:
        for name in ("lightning.pytorch", "lightning.fabric"):
            logging.getLogger(name).setLevel(logging.ERROR)
        shared = ranks.count() > 1
        own_device: Any = [device.index or 0] if device.type == "cuda" else 1
        with self._bars() as bars, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="lightning")
            callbacks = [_Bar(bars, learner.task), *self.options.new_callbacks(), *([_Save(path)] if path else [])]
            trainer = lightning.Trainer(
                accelerator=device.type,
                devices=own_device,
                num_nodes=ranks.count(),
                strategy=DDPStrategy(broadcast_buffers=False) if shared else "auto",
                max_epochs=learner.task.epochs,
                logger=list(self.options.loggers) or False,
                precision=cast(Any, self.options.precision),
                callbacks=callbacks,
                plugins=[_AtomicIO(), JoinedGroup() if shared else LightningEnvironment()],  # never SLURM's guess
                enable_checkpointing=any(isinstance(each, Checkpoint) for each in callbacks),
                enable_progress_bar=False,
                enable_model_summary=False,
                use_distributed_sampler=False,
            )
            trainer.fit(learner, range(learner.task.steps_per_epoch), ckpt_path=path if resuming else None)
