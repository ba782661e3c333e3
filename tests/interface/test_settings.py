"""The Python interface composes conf/ without Hydra, and must agree with it."""

from datetime import date
from pathlib import Path

import hydra
import numpy as np
import pytest
from omegaconf import OmegaConf

from hydroprob import InputError, settings
from hydroprob.commands.configuration import compose
from hydroprob.errors import InputWarning
from hydroprob.settings import text

COMMANDS = sorted(path.stem for path in settings.config_folder().glob("*.yaml"))
SOME_OPTIONS = [{"strategy": "both"}, {"strategy": "raw", "postprocessor": "auto"}, {"weather": "file"}]


@pytest.mark.parametrize(
    ("command", "chosen"), [(name, {}) for name in COMMANDS] + [("train", each) for each in SOME_OPTIONS], ids=str
)
def test_defaults_are_hydras(command, chosen):
    with hydra.initialize_config_dir(str(settings.config_folder()), version_base="1.3"):
        theirs = OmegaConf.to_container(hydra.compose(command, [f"{key}={value}" for key, value in chosen.items()]))
    ours = settings.defaults(command, chosen)
    del ours["choices"]
    assert text.dump(ours).replace("???", "null") == text.dump(theirs).replace("???", "null")


def test_python_and_the_command_line_give_one_config():
    words = ["data.path=a.csv", "data.area_km2=5", "periods.train=[2001-01-01,2002-03-04]", "weather.path=w.nc"]
    words += ["postprocessor=qrnn", "postprocessor.epochs=3", "calibration.steps=7", "seed=4"]
    given = {"area_km2": np.int64(5), "weather": Path("w.nc"), "calibration": {"steps": 7}, "seed": 4}
    given |= {"postprocessor.epochs": 3, "postprocessor": "qrnn"}
    period = (date(2001, 1, 1), np.datetime64("2002-03-04"))
    assert settings.resolve("train", given, Path("a.csv"), period) == compose("train", words)


def test_an_unknown_setting_is_refused():
    with pytest.raises(InputError, match="did you mean leads"):
        settings.resolve("train", {"leadz": 3})


@pytest.mark.parametrize(
    ("words", "postprocessor", "fit_on"),
    [
        ([], {"epochs": 3, "learning_rate": 0.001}, "forecasts"),
        (["postprocessor=qrnn"], {"epochs": 3}, "forecasts"),
        (["postprocessor.epochs=5"], {"epochs": 5, "learning_rate": 0.001}, "forecasts"),
        (["postprocessor=ar1"], {"transform": "nqt"}, "forecasts"),
        (["strategy=both"], {"seasons": False}, "simulation"),
    ],
)
def test_other_keys_override_a_file(tmp_path, words, postprocessor, fit_on):
    file = tmp_path / "Flüsse.yaml"
    file.write_text(
        "postprocessor: qrnn\npostprocessor.epochs: 3\npostprocessor.learning_rate: 1e-3\nfit_on: forecasts\n"
        "data: {path: '${x}.csv', basins: [01013500]}\nperiods: {train: [2001-01-01, 2002]}\n"
    )
    config = compose("train", [f"config={file}", *words])
    assert config["postprocessor"].items() >= postprocessor.items()
    assert (config["fit_on"], config["periods"]["train"]) == (fit_on, ["2001-01-01", 2002])
    assert (config["data"]["path"], config["data"]["basins"]) == ("${x}.csv", ["01013500"])
    assert config == settings.resolve(
        "train", {"config": file} | text.parse("\n".join(words).replace("=", ": ") or "{}", "")
    )


def test_a_trainings_config_gives_evaluate_its_data_but_not_its_start(tmp_path):
    (tmp_path / "config.yaml").write_text(text.dump(compose("train", ["data.path=a.csv", "checkpoint=start.ckpt"])))
    with pytest.warns(InputWarning, match="does not use its hydrology"):
        assert compose("evaluate", [f"config={tmp_path}", "checkpoint=m"])["data"]["path"] == "a.csv"
    with pytest.warns(InputWarning), pytest.raises(InputError, match="needs checkpoint="):
        compose("evaluate", [f"config={tmp_path}"])


@pytest.mark.parametrize(
    ("content", "message"),
    [("leads: [1", r"bad\.yaml, line"), ("- 1", "holds no keys"), ("leadz: 1", "no key leadz"), ("seed: a", "whole")],
)
def test_a_bad_file_is_explained(tmp_path, content, message):
    (tmp_path / "bad.yaml").write_text(content)
    with pytest.raises(InputError, match=message):
        compose("train", [f"config={tmp_path / 'bad.yaml'}"])
