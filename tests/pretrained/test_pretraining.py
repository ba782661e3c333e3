import subprocess
import sys

import numpy as np
import pytest
import torch

import hydroprob
from hydroprob import InputError, cli
from hydroprob.checkpoints.weights import Weights
from hydroprob.data import synthetic
from hydroprob.training.pretraining.network import FitNetwork


@pytest.fixture(scope="module")
def rivers():
    return synthetic.river(years=3, basins=4)


@pytest.fixture(scope="module")
def keys(rivers, tmp_path_factory):
    path = tmp_path_factory.mktemp("corpus") / "rivers.nc"
    rivers.drop_attrs(deep=False).to_netcdf(path)
    network = [f"network.{key}" for key in ("hidden=8", "width=8", "batch=4", "epochs=2", "steps_per_epoch=2")]
    prior = ["parameters.epochs=1", "parameters.steps_per_epoch=1"]
    return ["pretrain", f"data.path={path}", "progress=false", *prior, *network]


@pytest.fixture(scope="module")
def weights(keys, tmp_path_factory):
    out = tmp_path_factory.mktemp("weights")
    cli.run([*keys, f"out={out}"])
    return out


def test_a_checkpoint_from_own_weights_needs_them_no_longer(weights, rivers, tmp_path):
    assert list(weights.glob("events.out.tfevents*"))
    assert Weights.load(weights).learned_from == {"rivers": 3, "period": ["2000-12-31", "2002-12-31"]}
    copy, river = tmp_path / "mine.pt", rivers.isel(basin=[0])
    copy.write_bytes((weights / "pretrained.pt").read_bytes())
    own = hydroprob.from_pretrained(river, weights=copy)
    own.save(tmp_path / "model.ckpt")
    copy.unlink()
    models = own, hydroprob.load(tmp_path), hydroprob.from_pretrained(river)
    first, loaded, shipped = (each.forecast(river)["discharge_quantile"] for each in models)
    np.testing.assert_array_equal(first, loaded)
    assert not np.allclose(first, shipped, rtol=0.02)
    with pytest.raises(InputError, match=r"mine\.pt: there is no such file"):
        hydroprob.train(river, pretrained=copy)


def test_an_interrupted_pretraining_resumes_to_the_same_weights(keys, weights, tmp_path, monkeypatch):
    steps, loss = [], FitNetwork.loss

    def counted(task, generator):
        steps.append(None)
        if len(steps) == 4:
            raise OSError
        return loss(task, generator)

    monkeypatch.setattr(FitNetwork, "loss", counted)
    with pytest.raises((OSError, InputError)):
        cli.run([*keys, f"out={tmp_path}"])
    cli.run([*keys, f"out={tmp_path}"])
    assert len(steps) == 6
    torch.testing.assert_close(*(Weights.load(each).network.state_dict() for each in (weights, tmp_path)))


def test_two_processes_share_the_rivers(keys, tmp_path):
    command = [sys.executable, "-m", "hydroprob", *keys, "devices=2", "device=cpu", f"out={tmp_path}"]
    subprocess.run(command, check=True, timeout=400)
    assert Weights.load(tmp_path).learned_from["rivers"] == 2  # each holds one of its two out
