"""The manual's commands and tutorials run as they are written, and its reference is current."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from docs.tools import reference, tutorials
from hydroprob import InputError, cli, read_record
from tests.browser import browser  # noqa: F401

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def commands(page):
    shell = "".join(re.findall(r"(?ms)^```(?:sh|bash)\n(.*?)^```", page.read_text(encoding="utf-8")))
    lines = [shlex.split(line, comments=True) for line in shell.replace("\\\n", " ").splitlines()]
    return [
        [word for word in words[1:] if word != "..."]
        for words in lines
        if words[:1] == ["hydroprob"] and words[1] != "--version"
    ]


def compose(words):
    """Of a sweep, the first run."""
    if "--multirun" in words:
        words = [word.split(",")[0] for word in words if word != "--multirun"]
    cli.run([*words, "--cfg", "job"])


@pytest.mark.parametrize(
    "page", [page for page in PAGES if commands(page) and page not in tutorials.PAGES], ids=lambda page: page.stem
)
def test_every_key_exists(page, capsys):
    for words in commands(page):
        compose([word for word in words if not word.startswith("config=")])
        assert "seed:" in capsys.readouterr().out, words


def test_a_wrong_key_would_be_found():
    with pytest.raises(InputError, match="leadz"):
        compose([*commands(ROOT / "README.md")[0], "leadz=3"])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_commands_mean_the_same_in_bash_zsh_and_powershell(page):
    for line in "".join(re.findall(r"(?ms)^```sh\n(.*?)^```", page.read_text(encoding="utf-8"))).splitlines():
        assert not re.search(r"[][{}()*?#'\\$;&|]", re.sub(r'"[^"$`]*"', "", line)), line


@pytest.mark.parametrize("page", tutorials.PAGES, ids=lambda page: page.stem)
def test_a_tutorial_writes_every_file_that_it_names(page, tmp_path, monkeypatch, capsys):
    pytest.importorskip("spotpy")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    tutorials.follow(page)
    named = re.findall(r"`([\w/-]+\.(?:html|csv|json|pt))`", page.read_text(encoding="utf-8"))
    assert named
    if "hydroprob evaluate data.path=river.csv" in page.read_text(encoding="utf-8"):
        assert "a perfect weather forecast" in capsys.readouterr().out
    assert [name for name in named if not Path(name).is_file()] == []


@pytest.mark.parametrize("page", reference.PAGES, ids=lambda page: page.stem)
def test_the_reference_is_current(page):
    assert page.read_text(encoding="utf-8") == reference.current(page), "run `make reference`"


def test_the_site_finds_a_key_when_it_is_opened_from_disk(browser, tmp_path):  # noqa: F811
    pytest.importorskip("mkdocs")
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "-q", "-d", tmp_path], cwd=ROOT, check=True)
    tab = browser.new_context(offline=True).new_page()
    tab.goto((tmp_path / "tutorials" / "your-river.html").as_uri())
    tab.locator("input[name=query]").press_sequentially("day_start_hour")
    assert tab.wait_for_selector(".md-search-result__link[href*='commands.html']", state="attached", timeout=120_000)


def test_the_example_of_a_described_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"(?ms)^```(\w*)\n(.*?)^```", (ROOT / "docs" / "layouts.md").read_text(encoding="utf-8"))
    Path("odd.txt").write_text(next(text for language, text in blocks if not language))
    keys = yaml.safe_load(next(text for language, text in blocks if language == "yaml"))["data"]
    assert read_record(**keys)["discharge"].sel(time="1999-10-01").item() == pytest.approx(23.9)
