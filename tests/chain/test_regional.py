import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import torch

import hydroprob
from hydroprob import InputError, cli, io, scores
from hydroprob.data import synthetic
from hydroprob.data.tensors import from_record
from hydroprob.hydrology import descriptors

pytestmark = pytest.mark.xdist_group("regional")
JOB_OF_ONE_TASK = {"SLURM_JOB_ID": "7", "SLURM_JOB_NAME": "rivers", "SLURM_NTASKS": "1", "SLURM_PROCID": "0"}
SMALL = [
    "hydrology=regional", "hydrology.zones=2", "hydrology.folds=2", "hydrology.hidden=16", "leads=3", "progress=false",
    "periods.train=[2000,2002]", "postprocessor.network.networks=2", "postprocessor.network.hidden=16",
    "pretrained=false",
]  # fmt: skip


@pytest.fixture(scope="module")
def rivers():
    return synthetic.river(years=5, basins=15)


@pytest.fixture(scope="module")
def folder(rivers, tmp_path_factory):
    out = tmp_path_factory.mktemp("regional")
    rivers.isel(basin=slice(12)).assign(q_mean=("basin", np.arange(12.0))).to_netcdf(out / "rivers.nc")
    length = [
        "hydrology.epochs=4",
        "hydrology.steps_per_epoch=25",
        "hydrology.learning_rate=0.02",
        "hydrology.joint_epochs=1",
    ]
    cli.run(
        ["train", f"data.path={out / 'rivers.nc'}", f"out={out}", *SMALL, *length, "postprocessor.network.epochs=2"]
    )
    return out


@pytest.fixture(scope="module")
def regional(folder):
    return hydroprob.load(folder / "model.ckpt")


def inside_and_nse(hindcast, truth):
    hindcast = hindcast.sel(issue_time=slice("2004-12-20"))
    observed, bounds = truth["discharge"].sel(time=hindcast["valid_time"]), hindcast["discharge_quantile"]
    flows = (
        torch.tensor(each.sel(time=slice("2003", None)).values) for each in (truth["discharge"], hindcast["simulated"])
    )
    return float(((bounds[..., 0] <= observed) & (observed <= bounds[..., -1])).mean()), scores.nse(*flows)


def test_forecasts_for_basins_with_no_gauge_that_it_never_saw(regional, rivers):
    new = rivers.isel(basin=slice(12, None))
    inside, nse = inside_and_nse(regional.hindcast(new.drop_vars("discharge"), quantiles=[0.05, 0.95]), new)
    assert 0.75 < inside < 0.99
    assert nse.min() > 0.6


def test_a_new_basin_is_not_scaled_by_its_gauge_and_uses_no_gauge_attribute(regional, rivers):
    new = rivers.isel(basin=[13])
    tripled = new.assign(discharge=new["discharge"].copy(data=3 * new["discharge"].values))
    assert regional.hindcast(new)["raw"].equals(regional.hindcast(tripled)["raw"])
    assert regional._checkpoint.chain.hydrology.attributes == ["area", "elevation_mean", "latitude", "soil_depth"]


def test_a_missing_attribute_is_named_with_its_basin(regional, rivers):
    lacking = rivers.copy(deep=True)
    lacking["soil_depth"][13] = np.nan
    with pytest.raises(InputError, match="basin synthetic-14 has no attribute soil_depth"):
        regional.forecast(lacking)


def test_state_and_hindcast_agree_for_known_and_new_basins(regional, rivers, tmp_path):
    mixed = rivers.isel(basin=[13, 2])
    regional.forecast(mixed.sel(time=slice("2004-05-01")), save_state=tmp_path / "state.pt")
    issued = regional.forecast(mixed.sel(time=slice("2004-05-02", "2004-05-09")), state=tmp_path / "state.pt")
    replayed = regional.hindcast(mixed, ["2004-05", "2004-05"], "climatology").sel(issue_time=["2004-05-09"])
    np.testing.assert_allclose(issued["discharge_quantile"], replayed["discharge_quantile"], rtol=1e-3)


def test_varying_parameters_keep_the_balance_and_read_no_later_weather(regional, rivers):
    checkpoint = regional._checkpoint
    series, hydrology = checkpoint.series(checkpoint.matched(rivers.isel(basin=[0])), 0), checkpoint.chain.hydrology
    with torch.no_grad():
        forcing = hydrology.model_inputs(series.stats, series.forcing).forcing
        earlier = hydrology.model_inputs(series.stats, series.forcing[:, :500]).forcing
        torch.testing.assert_close(forcing[:, :, :500], earlier)
        run = hydrology.model.simulate(forcing.double(), series.stats.parameters[:, 0])
    assert forcing[..., 3].std() > 0.01
    gained = (run.fluxes["rain"] + run.fluxes["snowfall"] - run.fluxes["evaporation"] - run.flow).sum(-1)
    torch.testing.assert_close(run.state.sum(-1), gained)
    assert run.stores.min() > -1e-9


def test_joint_training_reaches_the_wavelets(regional):
    assert (regional._checkpoint.chain.postprocessor.network.wavelet.taps != 0.5).any()


def test_fine_tuning_keeps_the_scalers(folder, regional, rivers, tmp_path):
    new = rivers.isel(basin=[14])
    new = new.assign(discharge=new["discharge"].copy(data=0.6 * new["discharge"].values))
    new.to_netcdf(tmp_path / "new.nc")
    keys = [f"data.path={tmp_path / 'new.nc'}", "periods.train=[2002,2002]", "progress=false", f"out={tmp_path}"]
    cli.run(["train", f"checkpoint={folder / 'model.ckpt'}", *keys])
    before, after = (torch.load(path / "model.ckpt")["weights"] for path in (folder, tmp_path))
    for name in ("hydrology.centre", "hydrology.gain", "stages.postprocessing.method.network.network.centre"):
        assert torch.equal(before[name], after[name])
    tuned = hydroprob.load(tmp_path / "model.ckpt")
    assert inside_and_nse(tuned.hindcast(new), new)[1] > inside_and_nse(regional.hindcast(new), new)[1] + 0.02


def test_zones_are_bands_of_equal_area(rivers):
    alpine = rivers.isel(basin=[0]).assign(elevation_min=("basin", [1000.0]), elevation_max=("basin", [3000.0]))
    cooling = descriptors.zone_cooling(from_record(alpine, [0], "mm/d", "hamon", torch.device("cpu"), ""), 4)
    torch.testing.assert_close(cooling[0], 0.0065 * torch.tensor([-750.0, -250, 250, 750]))


def test_two_processes_equal_one(folder, tmp_path):
    """A few steps of every stage: equal weights after them mean equal gradients in them."""
    steps = ["hydrology.epochs=2", "hydrology.steps_per_epoch=2", "hydrology.joint_epochs=1", "calibrate=false"]
    steps += ["postprocessor.network.epochs=1", "postprocessor.network.steps_per_epoch=3"]
    data = [
        f"data.path={folder / 'rivers.nc'}",
        "data.basins=[" + ",".join(f"synthetic-{n}" for n in range(1, 12)) + "]",
    ]
    test = [
        "evaluate",
        f"checkpoint={folder / 'model.ckpt'}",
        *data,
        "periods.test=[2004,2004]",
        "verification.detail=[]",
    ]
    for arguments in (["train", *data, *SMALL, *steps], test):
        cli.run([*arguments, f"out={tmp_path / 'one'}"])
        shared = [sys.executable, "-m", "hydroprob", *arguments, "devices=2", "device=cpu", f"out={tmp_path / 'two'}"]
        subprocess.run(shared, check=True, timeout=400, env=os.environ | JOB_OF_ONE_TASK)
    one, two = (torch.load(tmp_path / name / "model.ckpt") for name in ("one", "two"))
    assert one["about"] == two["about"]
    learned = [name for name in one["weights"] if name.endswith(("weight", "bias", "embedding", "taps"))]
    assert len(learned) > 15
    for name in learned:
        torch.testing.assert_close(one["weights"][name], two["weights"][name], atol=2e-4, rtol=1e-3, msg=name)
    pd.testing.assert_frame_equal(
        *(pd.read_csv(tmp_path / name / "scores.csv") for name in ("one", "two")), rtol=1e-3, atol=1e-3
    )
    assert io.read_forecasts(tmp_path / "two" / "hindcast.nc").sizes["basin"] == 11


def test_two_processes_equal_one_from_the_pretrained_start(folder, rivers, tmp_path):
    keys = ["train", f"data.path={folder / 'rivers.nc'}", "data.basins=[synthetic-1,synthetic-2]", "progress=false"]
    keys += ["periods.train=[2000,2001]", "leads=2", "hydrology.zones=1", "hydrology.folds=2", "hydrology.steps=2"]
    keys += ["calibration.steps=2", "postprocessor.network.epochs=1", "postprocessor.network.steps_per_epoch=2"]
    shared = [sys.executable, "-m", "hydroprob", *keys, "devices=2", "device=cpu", f"out={tmp_path / 'two'}"]
    subprocess.run(shared, check=True, timeout=600)
    cli.run([*keys, f"out={tmp_path / 'one'}"])
    one, two = (hydroprob.load(tmp_path / name).forecast(rivers.isel(basin=[0, 1])) for name in ("one", "two"))
    np.testing.assert_allclose(one["discharge_quantile"], two["discharge_quantile"], rtol=0.02)
