import subprocess
import sys
from pathlib import Path

import pytest

from hydroprob import InputError, cli
from hydroprob.commands.configuration import compose, compose_runs
from hydroprob.files import atomic_path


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
        (["evaluate"], "needs checkpoint="),
        (["train", "--multirun", "seed=1,2", "devices=2"], "repeat the sweep"),
    ],
)
def test_wrong_arguments_are_explained(arguments, message):
    with pytest.raises(InputError, match=message):
        cli.run(arguments)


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


def test_multirun_makes_one_folder_per_combination():
    runs = compose_runs("train", ["-m", "seed=1,2", "postprocessor=none,qrnn", "data.basins=[1,2]", "out=sweep"])
    assert [(each["seed"], each["choices"]["postprocessor"]) for each in runs] == [
        (1, "none"),
        (1, "qrnn"),
        (2, "none"),
        (2, "qrnn"),
    ]
    assert [Path(each["out"]) for each in runs] == [Path("sweep", str(n)) for n in range(4)]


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
