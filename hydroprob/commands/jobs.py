"""This module runs a command directly, or through `hydra.main` for Hydra's flags, launchers, sweepers and callbacks."""

import argparse
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from hydroprob import console
from hydroprob.commands import configuration
from hydroprob.commands.arguments import key_of
from hydroprob.errors import InputError
from hydroprob.settings import Config, config_folder

# Hydra's own folder is `out`, unless the user names another, which then takes the place of `out`.
_FOLDERS = {"run": {"dir": "${out}"}, "sweep": {"dir": "${out}", "subdir": "${hydra.job.num}"}}
_LOCAL = ("basic", "joblib")  # launchers that start no group of processes for a job


def run(command: str, words: list[str]) -> None:
    with configuration.invocation(command, words) as given:
        if not given.is_plain:
            _through_hydra(given)
            return
        config = given.compose()
    _run_one(command, config)


def _run_one(command: str, config: Config) -> float | None:
    return import_module(f"hydroprob.commands.{command}").run(config)


@dataclass
class _Job:
    """What a launcher calls, perhaps in another process. Its result is what a sweeper minimises."""

    command: str
    argv: list[str]
    failure: Exception | None = None

    def __call__(self, composed: DictConfig) -> float | None:
        own = HydraConfig.get()
        is_sweep = own.mode == RunMode.MULTIRUN
        sys.argv = self.argv  # from which Lightning starts its other processes
        console.set_up()
        try:
            config = configuration.finished(self.command, composed, own.runtime.choices)
            folder = Path(own.sweep.dir, str(own.sweep.subdir)) if is_sweep else Path(own.run.dir)
            self._check_one_folder(own, config["out"], own.sweep.dir if is_sweep else own.run.dir)
            config["out"] = own.runtime.output_dir if own.job.chdir else str(folder)
            if is_sweep and (config.get("devices") or 1) > 1 and own.runtime.choices["hydra/launcher"] in _LOCAL:
                raise InputError("--multirun with several processes would repeat the sweep in each; use devices=1")
            result = _run_one(self.command, config)
        except Exception as error:
            with suppress(OSError):
                Path(own.runtime.output_dir).rmdir()  # Hydra has made it, and it is empty
            if is_sweep:
                raise
            self.failure = error  # Hydra would add lines of its own
            return None
        if is_sweep and result is None and own.runtime.choices["hydra/sweeper"] != "basic":
            raise InputError(
                "this sweeper needs a loss to minimise, and only the training of a network has one; sweep `train` "
                "with such a method, or use hydra/sweeper=basic"
            )
        return result

    @staticmethod
    def _check_one_folder(own: Any, out: str, folder: str) -> None:
        if "out" in map(key_of, own.overrides.task) and Path(out) != Path(folder):
            raise InputError(f"out={out} and Hydra's own folder {folder} both say where to write; give only one")


def _through_hydra(given: configuration.Invocation) -> None:
    ConfigStore.instance().store("hydroprob", _FOLDERS, "hydra/output", "hydra", provider="hydroprob")
    ours = {"hydra/output": "hydroprob", "hydra/job_logging": "none", "hydra.output_subdir": "null"}
    if "--multirun" not in given.flags:
        ours["hydra/hydra_logging"] = "none"
    theirs = set(map(key_of, given.overrides))
    overrides = [*given.overrides, *(f"{key}={value}" for key, value in ours.items() if key not in theirs)]
    job = _Job(given.command, sys.argv)

    def task(composed: DictConfig) -> float | None:
        return job(composed)

    with _command_line([f"hydroprob {given.command}", *overrides, *given.flags]):
        try:
            hydra.main(str(config_folder()), given.config_name, version_base="1.3")(task)()
        except SystemExit as stop:  # as after --hydra-help
            if stop.code:
                raise
    if job.failure:
        raise job.failure


@contextmanager
def _command_line(argv: list[str]) -> Iterator[None]:
    """`hydra.main` reads `sys.argv`, and raises its errors only with HYDRA_FULL_ERROR."""
    argv_before, was_set = sys.argv, os.environ.get("HYDRA_FULL_ERROR")
    sys.argv, os.environ["HYDRA_FULL_ERROR"] = argv, "1"
    # From Python 3.14 on, argparse refuses the help of one of Hydra 1.3's flags, which is no string.
    check_help = getattr(argparse.ArgumentParser, "_check_help", None)
    if check_help:
        argparse.ArgumentParser._check_help = lambda *_: None  # type: ignore[attr-defined]
    try:
        yield
    finally:
        sys.argv = argv_before
        if check_help:
            argparse.ArgumentParser._check_help = check_help  # type: ignore[attr-defined]
        if was_set is None:
            del os.environ["HYDRA_FULL_ERROR"]
        else:
            os.environ["HYDRA_FULL_ERROR"] = was_set
