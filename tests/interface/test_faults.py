"""Resuming, early stopping, read-only installs, and SLURM's variables."""

import math
import os
import runpy
from pathlib import Path

import numba
import pytest
import torch
from numba.core import caching

import hydroprob
from hydroprob import InputError, compiling
from hydroprob.errors import InputWarning
from hydroprob.method import Task
from hydroprob.training import fitting, launch, loop

EXTERNAL = {"hydrology": "external", "leads": 1, "postprocessor": "qr", "calibrate": False, "progress": False}
ONE_PROCESS = {"device": "cpu", "devices": None, "nodes": 1}
JOB = {"SLURM_JOB_ID": "7", "SLURM_JOB_NAME": "rivers", "SLURM_NTASKS": "4", "SLURM_PROCID": "0", "SLURM_LOCALID": "0"}
SRUN = JOB | {"SLURM_STEP_ID": "0", "SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "3", "SLURM_LOCALID": "1"}


class Scripted(Task):
    name, epochs, steps_per_epoch, learning_rate, patience = "test", 30, 1, 0.1, 3

    def __init__(self, losses):
        super().__init__()
        self.x, self.losses, self.seen = torch.nn.Parameter(torch.zeros(())), losses, []

    def loss(self, generator):
        return -self.x

    def validate(self):
        self.seen.append(float(self.x))
        return {"loss": torch.tensor(self.losses[min(len(self.seen), len(self.losses)) - 1])}


@pytest.mark.parametrize("losses", [[math.nan, 2.0, 1.0, 5.0], [2.0, math.nan, 1.0, 5.0], [3.0, 2.0, 1.0, math.nan, 5]])
def test_one_nan_validation_loss_leaves_early_stopping_on(losses):
    loop.LightningTrainer()(task := Scripted(losses))
    assert len(task.seen) == 6
    assert task.x.item() == task.seen[2]


@pytest.fixture
def resume_folder(frame, tmp_path, monkeypatch):
    """Where a training with these settings looks for an interrupted one."""

    def interrupt(setup, trainer):
        raise InterruptedError(trainer.resume)

    def folder(**settings):
        with monkeypatch.context() as patch:
            patch.setattr(fitting, "fit", interrupt)
            with pytest.raises(InterruptedError) as caught:
                hydroprob.train(frame, out=tmp_path / "run", **settings)
        return caught.value.args[0]

    return folder


@pytest.mark.parametrize("key", ["weather", "forecasts"])
def test_a_changed_archive_is_not_resumed(resume_folder, frame, tmp_path, key):
    columns = frame.columns[:2] if key == "weather" else frame.columns[2:3]
    archive = frame[columns].iloc[1:].reset_index().assign(issue_time=frame.index[:-1])
    settings = {"area_km2": 500, "latitude": 48, "leads": 1} if key == "weather" else EXTERNAL
    folders = []
    for change in (0, 0, 1):
        archive.loc[100, columns[0]] += change
        archive.to_csv(tmp_path / "archive.csv", index=False)
        folders.append(resume_folder(**settings, **{key: tmp_path / "archive.csv"}))
    assert folders[0] == folders[1] != folders[2]


def test_a_changed_starting_checkpoint_is_not_resumed(resume_folder, frame, tmp_path):
    folders = []
    for last in ("2000-12", "2000-12", "2001-06"):
        hydroprob.train(frame, ["2000", last], **EXTERNAL).save(tmp_path / "start.ckpt")
        folders.append(resume_folder(checkpoint=tmp_path / "start.ckpt"))
    assert folders[0] == folders[1] != folders[2]


def doubled(value):
    return 2 * value


def test_with_nowhere_to_keep_compiled_code_it_runs_and_says_so(monkeypatch):
    def refuse(self):
        raise PermissionError("read-only file system")

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(cache=True)(doubled)
    compiling._warn_once.cache_clear()
    with pytest.warns(InputWarning, match="set NUMBA_CACHE_DIR"):
        assert compiling.cached()(doubled)(2) == 4
    sources = {path: path.read_bytes() for path in Path(hydroprob.__file__).parent.rglob("*.py")}
    kernels = [path for path, source in sources.items() if b"njit(" in source or b"cached(" in source]
    assert len(kernels) >= 4
    for path in kernels:
        runpy.run_path(path)


def test_compiling_is_announced_once_and_only_when_it_happens(capsys):
    function = numba.njit(doubled)
    for expected in (1, 0):
        with compiling.announced():
            function(1), function(1.0)
        assert capsys.readouterr().out.count("Compiling") == expected


@pytest.fixture
def slurm(monkeypatch):
    return lambda variables: monkeypatch.setattr(os, "environ", {**os.environ, **variables})


@pytest.mark.parametrize("shell", [{}, {"SLURM_STEP_ID": "4294967290"}, SRUN | {"SLURM_PTY_PORT": "1"}])
def test_one_process_trains_in_a_job_of_four_tasks(slurm, shell):
    slurm(JOB | shell)
    assert launch.launch(ONE_PROCESS).type == "cpu"
    loop.LightningTrainer()(task := Scripted([1.0, 2.0]))
    assert len(task.seen) == 4


def test_sruns_processes_join_each_other(slurm, monkeypatch):
    joined = []
    monkeypatch.setattr(torch.distributed, "init_process_group", lambda backend, **place: joined.append(place))
    slurm(SRUN | {"SLURM_STEP_NODELIST": "127.0.0.[1-2]"})
    launch.launch(ONE_PROCESS)
    assert (joined, os.environ["MASTER_ADDR"]) == ([{"rank": 3, "world_size": 4}], "127.0.0.1")
    with pytest.raises(InputError, match="srun has started 4 processes, but devices=2"):
        launch.launch(ONE_PROCESS | {"devices": 2})


def test_each_process_takes_its_own_gpu(slurm):
    slurm(SRUN)
    assert launch.own_gpu(launch.already_started(), visible=2) == 1
    with pytest.raises(InputError, match="start one for each GPU"):
        launch.own_gpu(launch.already_started(), visible=1)
    slurm({"SLURM_GPUS_PER_TASK": "1"})
    assert launch.own_gpu(launch.already_started(), visible=1) == 0
