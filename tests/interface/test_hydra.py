from pathlib import Path

import pytest
import torch
import yaml

import hydroprob
from hydroprob import InputError, cli
from hydroprob.commands import train


def config_in(folder):
    return yaml.safe_load(Path(folder, "config.yaml").read_text(encoding="utf-8"))


@pytest.fixture
def configs(here, monkeypatch):
    """What the command is called with, in place of any training."""
    seen = []
    monkeypatch.setattr(train, "run", seen.append)
    return seen


def test_a_run_from_its_config_gives_the_same_numbers(here, external, tiny_network):
    cli.run(["train", *external, *tiny_network, "seed=3", "out=first"])
    cli.run(["train", "config=first/config.yaml", "out=again"])
    cli.run(["train", "--config-dir", "first", "--config-name", "config", "out=other", "seed=4"])
    first, again, other = (torch.load(f"{name}/model.ckpt")["weights"] for name in ("first", "again", "other"))
    torch.testing.assert_close(first, again, rtol=0, atol=0, equal_nan=True)
    assert config_in("other") == config_in("first") | {"out": "other", "seed": 4}
    with pytest.raises(AssertionError):
        torch.testing.assert_close(first, other, equal_nan=True)


def test_experiments_and_primary_configs_of_the_users_own(configs):
    Path("mes clés/experiment").mkdir(parents=True)
    Path("mes clés/experiment/mine.yaml").write_text(
        "# @package _global_\ndefaults:\n  - override /postprocessor: emos\nriver: thur\nout: runs/${river}\n"
    )
    Path("mes clés/own.yaml").write_text("defaults:\n  - train\n  - _self_\nleads: 3\n")
    cli.run(["train", "--config-dir=mes clés", "+experiment=mine"])
    cli.run(["train", "-cd", "mes clés", "-cn", "own", "seed=2"])
    cli.run(["train", "config=mes clés/own.yaml", "seed=2"])
    assert (configs[0]["choices"]["postprocessor"], Path(configs[0]["out"])) == ("emos", Path("runs/thur"))
    assert [(each["leads"], each["seed"]) for each in configs[1:]] == [(3, 2)] * 2


def test_cfg_job_prints_the_keys_and_runs_nothing(configs, capsys):
    cli.run(["train", "--cfg", "job", "leads=3"])
    assert yaml.safe_load(capsys.readouterr().out)["leads"] == 3
    assert not configs


def test_hydras_folder_takes_the_place_of_out(configs):
    cli.run(["train", "hydra.run.dir=Läufe/${seed}", "seed=7"])
    assert Path(configs[0]["out"]) == Path("Läufe/7")


def test_multirun_makes_one_folder_per_combination(configs):
    cli.run(["train", "-m", "seed=1,2", "postprocessor=glob(qrnn*)", "data.basins=[1,2]", "out=sweep"])
    found = [(each["seed"], each["choices"]["postprocessor"]) for each in configs]
    assert found == [(1, "qrnn"), (1, "qrnn_bogner"), (2, "qrnn"), (2, "qrnn_bogner")]
    assert [Path(each["out"]) for each in configs] == [Path("sweep", str(n)) for n in range(4)]


def test_joblib_runs_the_jobs_in_other_processes(here, monkeypatch):
    monkeypatch.delattr("hydroprob.commands.inspect.run")  # in this process only
    launcher = ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"]
    cli.run(["inspect", "-m", *launcher, "data.path=river.csv", "data.area_km2=4321", "plots=0", "out=sweep"])
    assert "4321" in Path("sweep/0/record.html").read_text(encoding="utf-8").replace(",", "")


def test_optuna_minimises_the_validation_loss(here, external, tiny_network):
    sweeper = ["-m", "hydra/sweeper=optuna", "hydra.sweeper.n_trials=2", "hydra.sweeper.sampler.seed=0", *external]
    cli.run(["train", *sweeper, *tiny_network, "postprocessor.learning_rate=interval(0.001,0.3)", "out=sweep"])
    trials = [config_in(f"sweep/{n}") for n in range(2)]
    losses = {
        each["postprocessor"]["learning_rate"]: hydroprob.train(config=each, out=None).validation_loss
        for each in trials
    }
    best = yaml.safe_load(Path("sweep/optimization_results.yaml").read_text())
    assert len(set(losses.values())) == 2
    assert best["best_params"]["postprocessor.learning_rate"] == min(losses, key=losses.get)
    assert best["best_value"] == min(losses.values())
    with pytest.raises(InputError, match="needs a loss to minimise"):
        cli.run(["train", *sweeper, "postprocessor=none", "seed=1,2", "out=lossless"])
