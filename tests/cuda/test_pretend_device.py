"""The three main commands on a device that is not the CPU. It has a process of its own, since it changes torch."""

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


@pytest.mark.skipif(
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
