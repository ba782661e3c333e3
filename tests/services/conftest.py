import os
import time
from types import SimpleNamespace

import pytest

from tests.services.server import Services


@pytest.fixture(autouse=True)
def _plain_environment(monkeypatch):
    """No key or proxy of the user's is used."""
    for name in ("httpx", "shapely", "pyproj", "pyogrio", "tzfpy"):
        pytest.importorskip(name)
    for name in list(os.environ):
        if name.lower().endswith("_proxy") or name in ("API_USGS_PAT", "OPEN_METEO_API_KEY"):
            monkeypatch.delenv(name)


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    """The seconds that the services would have waited."""
    waited = []
    clock = SimpleNamespace(sleep=waited.append, monotonic=time.monotonic)
    for module in ("client", "open_meteo"):
        monkeypatch.setattr(f"hydroprob.services.{module}.time", clock)
    return waited


@pytest.fixture
def server():
    services = Services()
    yield services
    services.shutdown()
    services.server_close()
