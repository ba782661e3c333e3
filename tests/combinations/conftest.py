"""The default model in each of its forms. Its searches are shortened, and nothing else is changed."""

from functools import cache

import numpy as np
import pytest

import hydroprob
from tests.combinations import rivers

SHORT_SEARCH = {"hydrology": {"zones": 1, "folds": 2, "steps": 10}, "calibration": {"steps": 20, "candidates": 32}}
SHORT_NETWORK = {"postprocessor": {"network": {"epochs": 2, "networks": 2, "hidden": 16}}}


@cache
def record_of(form):
    record = rivers.network(years=2, step_hours=6) if "hourly" in form else rivers.network()
    return rivers.as_levels(record) if "level" in form else record


@cache
def model_of(form):
    """`form` is daily, level, hourly, hourly external, untrained, or untrained hourly external."""
    record = record_of(form)
    period = ["2000-03-01", "2001-02-28"] if "hourly" in form else ["2000-07-01", "2002-12-31"]
    levels = {"target": "level"} if form == "level" else {"rating": rivers.rating()}
    if "untrained" in form:
        keys = {"hydrology": "external", "leads": rivers.LEADS} if "external" in form else {}
        return hydroprob.from_pretrained({"path": record, "inputs": ["release"]}, period[1], **levels, **keys)
    keys = {"known_ahead": ["release"], "leads": rivers.LEADS, "progress": False, **SHORT_NETWORK, **levels}
    if "external" not in form:
        return hydroprob.train(record, period, **keys, **SHORT_SEARCH)
    archive = rivers.runs_of(record, ["simulated"], record["time"].values[: -rivers.LEADS : 3], members=4)
    return hydroprob.train(record, period, hydrology="external", forecasts=archive, **keys)


@pytest.fixture(scope="session")
def forms():
    """A function that gives the model of a form, and its record."""
    return lambda form: (model_of(form), record_of(form))


@pytest.fixture(scope="session")
def model():
    return model_of("daily")


@pytest.fixture(scope="session")
def record():
    return record_of("daily").drop_vars("simulated")


@pytest.fixture(scope="session")
def step_of(record):
    return lambda day: int(np.searchsorted(record["time"].values, np.datetime64(day)))
