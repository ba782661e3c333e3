"""Draw the manual's pictures and run its notebooks: `make pictures`. It needs chromium on the PATH."""

import contextlib
import io
import shutil
import sys
import tempfile
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import xarray as xr
from nbclient import NotebookClient
from PIL import Image
from playwright.sync_api import sync_playwright
from tutorials import PAGES, follow

from hydroprob import report

ROOT = Path(__file__).resolve().parents[2]
COLOURS = 128
OFFLINE = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


# For each tutorial: the name of a picture, the page that it shows, and the element down to which it does.
SHOWN = {
    "your-river": [
        ("inspect", "check/record.html", ".plot"),
        ("no-weather", "first/bulletin.html", ".chart"),
        ("bulletin", "second/bulletin.html", ".chart"),
        ("report", "model/report.html", ".hindcast .plot"),
    ],
    "your-model": [
        ("corrected", "corrected/bulletin.html", ".chart"),
        ("corrected-report", "model/report.html", ".hindcast .plot"),
    ],
    "every-day": [
        ("daily", "daily/bulletin.html", ".chart"),
        ("scenario", "daily/scenarios/wet/bulletin.html", ".chart"),
    ],
    "your-network": [("comparison", "comparison/report.html", ".hindcast .plot")],
}


def tutorials() -> None:
    for page in PAGES:
        Path(page.stem).mkdir()
        with contextlib.chdir(page.stem):
            follow(page)
            for name, shown, down_to in SHOWN[page.stem]:
                _photograph(shown, name, down_to, width=800 if down_to == ".chart" else 1000)
            for drawn in Path().glob("*.png"):
                shutil.copy(drawn, ROOT / "docs" / "pictures")


def overview() -> None:
    """Synthetic basins under one storm."""
    random, count = np.random.default_rng(0), 18
    latitude, longitude = random.uniform(46, 47.2, count), random.uniform(6, 11, count)
    storm = 450 * np.exp(-((longitude - 9.3) ** 2) / 2 - (latitude - 46.7) ** 2)
    flow = 30 + storm[:, None, None] * np.outer([0.1, 0.4, 1, 0.6, 0.3], random.lognormal(0, 0.25, 30))
    forecast = xr.Dataset(
        {"discharge": (("basin", "issue_time", "lead_time", "member"), flow[:, None], {"units": "m3/s"})},
        {
            "basin": [f"B{number + 1}" for number in range(count)],
            "issue_time": pd.to_datetime(["2020-06-01"]),
            "lead_time": pd.to_timedelta(range(1, 6), "D"),
        },
        {"notes": "The data are synthetic."},
    ).assign(latitude=("basin", latitude), longitude=("basin", longitude))
    thresholds = {"watch": 120, "alert": 220, "alarm": 350}
    report.write_bulletin(forecast, None, "overview.html", warnings={"thresholds": thresholds})
    _photograph("overview.html", "overview", down_to="#basins tbody tr:nth-child(4)")


def notebooks() -> None:
    """They keep text and pictures. What is printed beside those tells of this machine."""
    for path in sorted(ROOT.glob("notebooks/*.ipynb")):
        notebook = nbformat.read(path, as_version=4)
        NotebookClient(notebook, record_timing=False, resources={"metadata": {"path": "."}}).execute()
        for cell in (each for each in notebook.cells if each.cell_type == "code"):
            cell.outputs = [each for each in cell.outputs if each.get("name") != "stderr"]
            for output in cell.outputs:
                output.get("data", {}).pop("text/html", None)
        nbformat.write(notebook, path)


def _photograph(page: str, name: str, down_to: str, width: int = 800) -> None:
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
        tab = browser.new_page(viewport={"width": width, "height": 1400}, offline=True)
        tab.goto(Path(page).resolve().as_uri(), timeout=0)
        tab.wait_for_function("[...document.querySelectorAll('.hindcast .plot')].every(it => it.querySelector('svg'))")
        box = tab.locator(down_to).first.bounding_box()
        assert box is not None
        picture = tab.screenshot(
            full_page=True, clip={"x": 0, "y": 0, "width": width, "height": box["y"] + box["height"] + 4}
        )
    few_colours = Image.open(io.BytesIO(picture)).convert("RGB").quantize(COLOURS, Image.Quantize.MAXCOVERAGE, kmeans=2)
    (ROOT / "docs" / "pictures").mkdir(exist_ok=True)
    few_colours.save(ROOT / "docs" / "pictures" / f"{name}.png", optimize=True)


if __name__ == "__main__":
    parts = {each.__name__: each for each in (tutorials, overview, notebooks)}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for part in sys.argv[1:] or parts:
            parts[part]()
