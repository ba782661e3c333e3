"""The three main commands on a device that is not the CPU. It has a process of its own, since it changes torch."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from torch.utils import backend_registration

import hydroprob
from hydroprob.data import synthetic

NETWORK = " ".join(
    f"postprocessor.network.{key}" for key in ("epochs=1", "steps_per_epoch=2", "networks=2", "hidden=4")
)
SMALL = "hydrology.zones=1 hydrology.folds=2 hydrology.steps=2 calibration.steps=2 calibration.candidates=8 leads=2"
COMMANDS = f"""
train periods.train=[2000,2002] progress=false {SMALL} {NETWORK}
evaluate checkpoint=run periods.test=[2003-03,2003-06] verification.resamples=20
forecast checkpoint=run
"""


pytestmark = pytest.mark.skipif(
    not hasattr(backend_registration, "_setup_privateuseone_for_python_backend"),
    reason="this torch takes no device that is written in Python",
)


def test_train_evaluate_and_forecast_keep_to_their_device(tmp_path):
    (record := synthetic.river(years=4)).to_netcdf(tmp_path / "river.nc")
    lines = "".join(f"{line} data.path=river.nc out=run\n" for line in COMMANDS.strip().splitlines())
    script = [sys.executable, Path(__file__).with_name("pretend_device.py")]
    done = subprocess.run(script, input=lines, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-4000:]

    found = (line.partition(" on the device: ") for line in done.stdout.splitlines())
    packages = {command: set(names.split()) for command, _, names in found}
    assert {"hbv", "calibration", "postprocess"} <= packages["train"]
    assert {"postprocess", "scores", "verification"} <= packages["evaluate"]
    assert {"postprocess", "distributions"} <= packages["forecast"]
    there = hydroprob.read_forecasts(tmp_path / "run" / "forecast.nc")
    here = hydroprob.load(tmp_path / "run", "cpu").forecast(record)
    np.testing.assert_allclose(there["discharge_quantile"], here["discharge_quantile"], rtol=1e-3)


def test_the_host_waits_at_most_once_in_a_training_step_and_no_more_for_more_basins():
    script = [sys.executable, "-m", "tests.cuda.count_waits"]
    done = subprocess.run(script, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-4000:]
    waits = json.loads(done.stdout.splitlines()[-1])
    assert len(waits["steps"]) >= 5
    assert all(sum(step.values()) <= 1 for step in waits["steps"]), waits["steps"]
    few, many = waits["forecast of 2"], waits["forecast of 6"]
    assert any("correction" in place for place in few)
    assert {place: count for place, count in many.items() if count > few.get(place, 0)} == {}


def test_the_gpu_benchmark_finds_agreement():
    script = [sys.executable, "-m", "benchmarks.gpu", "--device", "pretend"]
    done = subprocess.run(script, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr[-4000:]
    assert done.stdout.count(" yes ") == 3
