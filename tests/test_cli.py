import os
import subprocess
import sys
from pathlib import Path

import pytest

from hydroprob import InputError, cli
from hydroprob.commands.configuration import compose
from hydroprob.files import atomic_path

CP1252 = {"PYTHONIOENCODING": "cp1252"}


def test_help_loads_no_heavy_library():
    script = (
        "import sys; from hydroprob import cli; cli.run(['--help']); cli.run(['train', '--help']); print(*sys.modules)"
    )
    words = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "evaluate" in words
    assert not {"torch", "xarray", "pandas"} & set(words)


@pytest.mark.parametrize("command", cli.COMMANDS)
def test_every_command_lists_its_keys(command, capsys):
    cli.run([command, "--help"])
    assert {"out:", "seed:"} <= set(capsys.readouterr().out.split())


def test_bad_input_is_one_line_and_a_failure(tmp_path):
    script = Path(__file__).parents[1] / "evaluate.py"
    done = subprocess.run([sys.executable, script, "chekpoint=x"], capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 2
    assert done.stderr.count("\n") == 1
    assert "did you mean checkpoint?" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["trian"], "no command"),
        (["train", "river.csv"], "key=value"),
        (["train", "hydrology=sacramento"], "choose from external, hbv"),
        (["train", "seed=first"], "whole number"),
        (["train", "seed=null"], "seed= from 0"),
        (["train", "periods.train=[2001"], "cannot read"),
        (["train", "--data.path=x"], "no dashes, so write data.path=x"),
        (["train", "--cfg", "jobs"], "invalid choice"),
        (["train", "+leadz=3"], "no key leadz.*did you mean leads"),
        (["train", "+data.are=3"], "no key data.are"),
        (["train", "+postprocessor.network.epoch=3"], "did you mean postprocessor.network.epochs"),
        (["train", "~seed"], "needs the key seed"),
        (["train", "periods=2001"], "one of its own keys"),
        (["train", "seed=1,2"], "with --multirun"),
        (["train", "-m", "seed=interval(1,2)"], "does not support"),
        (["train", "lé=3"], "cannot read lé=3"),
        (["train", "+experiment=mine"], "no key experiment.*--config-dir"),
        (["train", "hydra/launcher=rocket"], "install its plug-in"),
        (["train", "hydra.run.dir=a", "out=b"], "give only one"),
        (["train", "config=none.yaml"], "none.yaml: there is no such file"),
        (["train", "device=mps"], "mps has no float64"),
        (["evaluate"], "needs checkpoint="),
        (["train", "--multirun", "seed=1,2", "devices=2"], "repeat the sweep"),
    ],
)
def test_wrong_arguments_are_explained(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message) as caught:
        cli.run(arguments)
    assert "Lexer" not in str(caught.value)


def test_users_text_stays_text():
    path = r"C:\Flüsse\Thur (2020), neu\${a}.csv"
    data = compose(
        "train", [f"data.path={path}", "data.basins=[01013500,20_44,1e3]", "data.columns.discharge=Q [m3/s]"]
    )["data"]
    assert (data["path"], data["basins"], data["columns"]["discharge"]) == (
        path,
        ["01013500", "20_44", "1e3"],
        "Q [m3/s]",
    )


def test_any_value_may_have_accents_and_spaces():
    keys = ["weather.path=été 2020.nc", "weather.weights=Thür.csv", "data.missing=[-1,é]", "data.timezone=São Paulo"]
    config = compose("forecast", ["checkpoint=m", *keys, "warnings.thresholds={Gefährlich: 500}", "out=a/${seed}"])
    assert [config["weather"][key] for key in ("source", "path", "weights")] == ["file", "été 2020.nc", "Thür.csv"]
    assert (config["data"]["missing"], config["data"]["timezone"]) == ([-1, "é"], "São Paulo")
    assert (config["warnings"]["thresholds"], config["out"]) == ({"Gefährlich": 500}, "a/0")


def test_a_letter_that_the_terminal_lacks_is_escaped():
    script = "from hydroprob import cli, console; console.say('Łeba'); cli.usage = lambda: 'Łeba'; cli.main()"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, env=os.environ | CP1252, check=True)
    assert done.stdout.split() == [rb"\u0141eba"] * 2


def test_earlier_results_are_named_by_their_label(tmp_path):
    for text in "abc":
        with atomic_path(tmp_path / "bulletin.html", keep_earlier=True, label="2005-08-20 06:00") as path:
            path.write_text(text)
    kept = {path.name: path.read_text() for path in (tmp_path / "earlier").iterdir()}
    assert kept == {"bulletin-2005-08-20T0600.html": "a", "bulletin-2005-08-20T0600-2.html": "b"}


def test_an_earlier_result_is_kept(tmp_path):
    for text in ("old", "new", "new"):
        with atomic_path(tmp_path / "scores.csv", keep_earlier=True) as path:
            path.write_text(text)
    assert sorted(path.read_text() for path in tmp_path.rglob("*.csv")) == ["new", "old"]


def test_a_killed_writer_leaves_the_file_whole(tmp_path):
    (tmp_path / "state").write_text("whole")
    script = "import os\nfrom hydroprob.files import atomic_path\n"
    script += "with atomic_path('state') as path: path.write_text('half'); os._exit(9)"
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 9
    assert (tmp_path / "state").read_text() == "whole"
