"""Trainings here correct a given simulation by a cheap method, so that each takes a fraction of a second."""

import numpy as np
import pandas as pd
import pytest

from hydroprob.data import synthetic


@pytest.fixture(scope="session")
def frame():
    """Two years of the synthetic river as a user's table, with a biased simulation."""
    record = synthetic.river(years=2)
    table = record[["precipitation", "temperature", "discharge"]].isel(basin=0, drop=True).to_dataframe()
    table = table.rename(columns=lambda name: f"{name} ({record[name].units})")
    noise = np.random.default_rng(0).lognormal(0.2, 0.1, len(table))
    return pd.DataFrame(table.assign(**{"simulated (m3/s)": table["discharge (m3/s)"].interpolate() * noise}))


@pytest.fixture
def here(frame, tmp_path, monkeypatch):
    """An empty working folder, but for river.csv."""
    monkeypatch.chdir(tmp_path)
    frame.to_csv("river.csv")
    return tmp_path


@pytest.fixture(scope="session")
def external():
    return ["data.path=river.csv", "hydrology=external", "leads=2", "calibrate=false", "progress=false"]


@pytest.fixture(scope="session")
def tiny_network():
    sizes = {"epochs": 2, "steps_per_epoch": 2, "networks": 2, "hidden": 4}
    return ["postprocessor=qrnn", *(f"postprocessor.{key}={value}" for key, value in sizes.items())]
