"""The manual's commands are accepted as they are written."""

import re
import shlex
from pathlib import Path

import pytest

from hydroprob import InputError, cli

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def commands(page):
    shell = "".join(re.findall(r"(?ms)^```(?:sh|bash)\n(.*?)^```", page.read_text(encoding="utf-8")))
    lines = [shlex.split(line, comments=True) for line in shell.replace("\\\n", " ").splitlines()]
    return [[word for word in words[1:] if word != "..."] for words in lines if words[:1] == ["hydroprob"]]


def compose(words):
    """Of a sweep, the first run."""
    if "--multirun" in words:
        words = [word.split(",")[0] for word in words if word != "--multirun"]
    cli.run([*words, "--cfg", "job"])


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=lambda page: page.stem)
def test_every_key_exists(page, capsys):
    for words in commands(page):
        compose(words)
        assert "seed:" in capsys.readouterr().out, words


def test_a_wrong_key_would_be_found():
    with pytest.raises(InputError, match="leadz"):
        compose([*commands(ROOT / "docs" / "tutorial.md")[1], "leadz=3"])
