import subprocess
import sys

import numpy as np
import pytest
import torch

import hydroprob
from hydroprob import InputError, cli
from hydroprob.checkpoints.weights import Weights
from hydroprob.data import synthetic
from hydroprob.postprocess.pretrained.faults import Faults
from hydroprob.training.pretraining import sub_daily
from hydroprob.training.pretraining.network import FitNetwork
from hydroprob.training.pretraining.weather_errors import RainArchive, WeatherErrors


@pytest.fixture(scope="module")
def rivers():
    return synthetic.river(years=3, basins=4)


@pytest.fixture(scope="module")
def keys(rivers, tmp_path_factory):
    path = tmp_path_factory.mktemp("corpus") / "rivers.nc"
    rivers.drop_attrs(deep=False).to_netcdf(path)
    network = [
        f"network.{key}" for key in ("hidden=8", "width=8", "body=8", "batch=4", "epochs=2", "steps_per_epoch=2")
    ]
    prior = ["parameters.epochs=1", "parameters.steps_per_epoch=1"]
    return ["pretrain", f"data.path={path}", "progress=false", *prior, *network]


@pytest.fixture(scope="module")
def weights(keys, tmp_path_factory):
    out = tmp_path_factory.mktemp("weights")
    cli.run([*keys, f"out={out}"])
    return out


def test_a_checkpoint_from_own_weights_needs_them_no_longer(weights, rivers, tmp_path):
    assert list(weights.rglob("events.out.tfevents*"))
    learned = Weights.load(weights).learned_from
    assert learned.sources == [{"period": ["2000-12-31", "2002-12-31"], "ids": rivers["basin"].values[1:].tolist()}]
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
    assert Weights.load(tmp_path).learned_from.rivers == 2  # each holds one of its two out


def test_it_goes_on_from_earlier_weights_with_a_record_of_other_years(keys, weights, rivers, tmp_path):
    other = rivers.drop_vars("temperature").assign_coords(
        basin=list("abcd"), time=rivers["time"] - np.timedelta64(3653, "D")
    )
    other.drop_attrs(deep=False).to_netcdf(tmp_path / "other.nc")
    cli.run(
        [*keys, f"more=[{tmp_path / 'other.nc'}]", f"start={weights}", "network.learning_rate=1e-6", f"out={tmp_path}"]
    )
    first, second = Weights.load(weights), Weights.load(tmp_path)
    torch.testing.assert_close(first.network.state_dict(), second.network.state_dict(), atol=1e-4, rtol=0)
    assert [each["period"][1][:4] for each in second.learned_from.sources] == ["2002", "1992"]
    with pytest.raises(InputError, match=r"other\.nc: holds no rain ensembles"):
        cli.run([*keys, f"rain_ensembles=[{tmp_path / 'other.nc'}]", f"out={tmp_path / 'again'}"])


def test_weights_of_the_first_format_still_serve_daily_rivers(weights, rivers, tmp_path):
    content = torch.load(weights / "pretrained.pt")
    network = {name[10:]: each for name, each in content["network"].items() if name.startswith("recurrent.")}
    former = {"network": network, "sizes": {"hidden": 8, "width": 8}, "format_version": 1}
    torch.save(content | former | {"learned_from": {"rivers": 3, "period": ["2000", "2002"]}}, tmp_path / "old.pt")
    river = rivers.isel(basin=[0])
    assert hydroprob.from_pretrained(river, weights=tmp_path / "old.pt").forecast(river)["discharge"].notnull().all()
    with pytest.raises(InputError, match="these weights are from an earlier version"):
        hydroprob.from_pretrained(river, weights=tmp_path / "old.pt", hydrology="none")


def test_borrowed_forecasts_have_the_bias_of_their_archive():
    faults = Faults(torch.Generator().manual_seed(0), torch.device("cpu"))
    fallen, rain = faults.uniform(4000, 3) ** 4, 30 * faults.uniform(2, 500, 3) ** 4
    heavy = fallen.quantile(0.97)
    errors = WeatherErrors([RainArchive(1.5 * fallen[..., None] / heavy, fallen / heavy)])
    weather = torch.stack([rain, rain * 0, rain * 0], dim=-1)
    forecast = errors.forecast_of(weather, rain.flatten(1), torch.tensor([1.0, 0.0]), faults)
    assert forecast[0, ..., 0].mean() / rain[0].mean() == pytest.approx(1.5, rel=0.05)
    assert np.corrcoef(forecast[0, ..., 0].flatten(), rain[0].flatten())[0, 1] > 0.95
    torch.testing.assert_close(forecast[1], weather[1])


def test_disaggregated_weather_keeps_its_daily_sums_and_means():
    faults = Faults(torch.Generator().manual_seed(0), torch.device("cpu"))
    daily = 10 * faults.uniform(3, 20, 3)
    hourly = sub_daily.disaggregated(daily, sub_daily.storm_patterns(faults, 3, 20, 24), torch.tensor(4.0))
    torch.testing.assert_close(hourly.unflatten(1, (20, 24)).sum(2) / torch.tensor([1, 24, 1]), daily)
