"""The released models of the synthetic river serve here, so that nothing is trained."""

from pathlib import Path

import pytest

from hydroprob.checkpoints.checkpoint import Checkpoint
from hydroprob.data import synthetic
from hydroprob.forecasting import hindcasting, issuing, state_files
from hydroprob.forecasting.request import Request

RELEASED = Path(__file__).parents[1] / "released" / "format-1"


class Desk:
    """Forecasts and hindcasts of the 5, 50 and 95 % quantiles."""

    def __init__(self, name):
        self.checkpoint = Checkpoint.load(RELEASED / name / "model.ckpt")

    def request(self, weather, quantiles=(0.05, 0.5, 0.95), traces=0, **more):
        return Request(weather, None, None, quantiles, traces, None, 0, **more)

    def forecast(self, record, issue_time=None, weather="climatology", state=None, **more):
        """With `state`, that file is read if it is there, and written."""
        saved = state if state and state.exists() else None
        issued = issuing.forecast(self.checkpoint, record, issue_time, saved, self.request(weather, **more))
        if state:
            state_files.save(issued.state, self.checkpoint, state)
        return issued.forecast

    def hindcast(self, record, period, weather="observed", **more):
        return hindcasting.hindcast(self.checkpoint, record, period, self.request(weather, **more))


@pytest.fixture(scope="session")
def desk():
    return Desk("hbv")


@pytest.fixture(scope="session")
def regional_desk():
    return Desk("regional")


@pytest.fixture(scope="session")
def river():
    return synthetic.river(years=8).sel(time=slice("2005-06-01", None))
