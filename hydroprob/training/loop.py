"""Running a `Task` in Lightning: schedule, early stopping, progress, TensorBoard, and resuming."""

import logging
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.fabric.plugins.environments import LightningEnvironment
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.strategies import DDPStrategy
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from torch import Tensor

from hydroprob import ranks
from hydroprob.checkpoints import storage
from hydroprob.errors import InputError
from hydroprob.method import Task
from hydroprob.training.joined import JoinedGroup

LEVEL = 0.01  # a validation loss within this share of the lowest is no worse, and the later, annealed weights win


class Learner(lightning.LightningModule):
    """Each step's batch depends on the seed and the step alone, so a resumed run equals an unbroken one."""

    def __init__(self, task: Task, seed: int) -> None:
        super().__init__()
        self.task, self.seed = task, seed
        self.best: dict[str, Any] = {"loss": math.inf, "epoch": 0, "weights": {}}
        self.summed_loss: Tensor | float = 0.0

    def configure_optimizers(self) -> Any:
        task, steps = self.task, self.task.epochs * self.task.steps_per_epoch
        optimiser = task.optimiser()
        schedule = torch.optim.lr_scheduler.LambdaLR(
            optimiser, lambda step: min((step + 1) / (0.03 * steps), 1, 1.5 * (1 - step / steps))
        )
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def training_step(self, _: int) -> Tensor:
        loss = self.task.loss(torch.Generator().manual_seed((self.seed * 1_000_003 + self.global_step) % 2**32))
        self.summed_loss = self.summed_loss + loss.detach()
        return loss * ranks.count()  # DDP averages the gradients, and the processes' parts must add up

    def on_before_optimizer_step(self, optimizer: Any) -> None:
        torch.nn.utils.clip_grad_norm_(self.parameters(), 1.0, foreach=True)

    def on_train_epoch_end(self) -> None:
        with torch.no_grad():
            scores = {name: float(value) for name, value in self.task.validate().items()}
        training_loss = float(ranks.total(torch.as_tensor(self.summed_loss))) / self.task.steps_per_epoch
        self.summed_loss = 0.0
        if not math.isfinite(training_loss) or not all(bool(each.isfinite().all()) for each in self.parameters()):
            raise InputError(
                f"the {self.task.name}'s loss diverged in epoch {self.current_epoch + 1}. The data passed their "
                f"checks, so the cause is the optimiser: lower its learning_rate, now {self.task.learning_rate:g}"
            )
        loss = scores.pop("loss")
        if self.logger:
            scores |= {"loss/validation": loss, "loss/training": training_loss}
            self.logger.log_metrics({f"{self.task.name}/{k}": v for k, v in scores.items()}, step=self.global_step)
        lowest = self.best["loss"]
        if lowest == math.inf or loss < lowest + LEVEL * abs(lowest):  # NaN is the best only until there is a number
            weights = {name: value.detach().cpu().clone() for name, value in self.task.named_parameters()}
            self.best = {"loss": min(lowest, loss), "epoch": self.current_epoch, "weights": weights}
        self.trainer.should_stop = self.current_epoch - self.best["epoch"] >= self.task.patience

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
        note = f"validation loss {learner.best['loss']:.4f}" if learner.best["weights"] else ""
        self.progress.update(self.bar, completed=trainer.global_step, note=note)


class _Save(lightning.pytorch.callbacks.Checkpoint):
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
    logger: TensorBoardLogger | None = None
    resume: Path | None = None
    progress: bool = False
    tasks_run: int = field(default=0, init=False)
    validation_losses: list[float] = field(default_factory=list, init=False)  # the lowest of each task

    def __call__(self, task: Task) -> None:
        self.tasks_run += 1
        path = self.resume / f"{self.tasks_run}-{task.name}.ckpt" if self.resume else None
        saved = storage.read(path) if path and path.is_file() else None
        learner, device = Learner(task, self.seed), next(task.parameters()).device
        if saved and saved["finished"]:
            learner.best = saved["best"]
        else:
            self._fit(learner, device, path, resuming=saved is not None)
        if math.isfinite(learner.best["loss"]):
            self.validation_losses.append(learner.best["loss"])
        with torch.no_grad():
            for name, parameter in task.to(device).named_parameters():
                parameter.copy_(learner.best["weights"][name])

    def once(self, calibrate: Callable[[], dict[str, Tensor]], device: torch.device) -> dict[str, Tensor]:
        """The result of HBV's calibration, which an interrupted run need not repeat."""
        path = self.resume / f"calibration-{ranks.own()}.ckpt" if self.resume else None
        if path and path.is_file():
            return {name: values.to(device) for name, values in storage.read(path).items()}
        with self.status("Calibrating HBV"):
            stats = calibrate()
        if path:
            storage.write(dict(stats), path)
        return stats

    @contextmanager
    def status(self, text: str) -> Iterator[None]:
        """Show that a stage of unknown length is under way."""
        with self._bars() as bars:
            bar = bars.add_task(text, total=None, note="")
            yield
            bars.update(bar, total=1, completed=1)

    def _bars(self) -> Progress:
        quiet = not self.progress or ranks.own() > 0
        name, note = TextColumn("{task.description:<26}"), TextColumn("{task.fields[note]}")
        columns = name, BarColumn(20), TaskProgressColumn(), TimeElapsedColumn(), note
        return Progress(*columns, console=Console(stderr=True, quiet=quiet), disable=quiet, refresh_per_second=4)

    def _fit(self, learner: Learner, device: torch.device, path: Path | None, resuming: bool) -> None:
        for name in ("lightning.pytorch", "lightning.fabric"):
            logging.getLogger(name).setLevel(logging.ERROR)
        shared = ranks.count() > 1
        own_device: Any = [device.index or 0] if device.type == "cuda" else 1
        with self._bars() as bars, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="lightning")
            trainer = lightning.Trainer(
                accelerator=device.type,
                devices=own_device,
                num_nodes=ranks.count(),
                strategy=DDPStrategy(broadcast_buffers=False) if shared else "auto",
                max_epochs=learner.task.epochs,
                logger=self.logger or False,
                callbacks=[_Bar(bars, learner.task), *([_Save(path)] if path else [])],
                plugins=[_AtomicIO(), JoinedGroup() if shared else LightningEnvironment()],  # never SLURM's guess
                enable_checkpointing=path is not None,
                enable_progress_bar=False,
                enable_model_summary=False,
                use_distributed_sampler=False,
            )
            trainer.fit(learner, range(learner.task.steps_per_epoch), ckpt_path=path if resuming else None)
