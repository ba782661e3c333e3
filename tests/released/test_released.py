"""What a release promises. Never change or remove a file under `format-N`, or a line of surface.txt."""

from pathlib import Path

import numpy as np
import pytest

import hydroprob
from hydroprob.checkpoints import storage
from tests.released.surface import listed, surface

FORMATS = sorted(path.parent for path in Path(__file__).parent.glob("format-*/*/model.ckpt"))


def test_no_public_name_or_config_key_has_vanished():
    assert not listed() - surface()


def test_new_public_names_are_deliberate():
    assert not surface() - listed(), "if these are meant to be public, run tests/released/surface.py"


def test_there_are_files_of_every_format():
    assert {f"{path.parent.name}/{path.name}" for path in FORMATS} == {
        "format-1/hbv", "format-1/regional", "format-2/pretrained", "format-2/regional",
        "format-2/linked", "format-2/levels", "format-2/rated",
        "format-3/linked", "format-3/levels", "format-3/rated", "format-3/wavelet", "format-3/varying", "format-3/lstm",
    }  # fmt: skip
    assert max(len(steps) + 1 for steps in storage.MIGRATIONS.values()) == len({path.parent for path in FORMATS})


@pytest.mark.parametrize("folder", FORMATS, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_released_files_open_and_give_the_same_forecast(folder):
    """Each folder has a model of synthetic rivers, its state, the next days, and the forecast made from them."""
    forecast = hydroprob.load(folder / "model.ckpt").forecast(folder / "days.nc", state=folder / "state.pt", traces=5)
    written = hydroprob.read_forecasts(folder / "forecast.nc")
    quantities = {"levels": ["level"], "rated": ["discharge", "level"], "wavelet": ["discharge", "level"]}.get(
        folder.name, ["discharge"]
    )
    np.testing.assert_allclose(forecast["raw"], written["raw"], rtol=1e-3)
    for name in quantities:
        np.testing.assert_allclose(forecast[f"{name}_quantile"], written[f"{name}_quantile"], rtol=1e-3, atol=1e-4)
        np.testing.assert_allclose(np.sort(forecast[name]), np.sort(written[name]), rtol=1e-3, atol=1e-4)
        assert written[name].units == {"discharge": "m3/s", "level": "m"}[name]
    assert (forecast["issue_time"] == written["issue_time"]).all()
