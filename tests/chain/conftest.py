import pytest

import hydroprob
from hydroprob import cli
from hydroprob.data import synthetic

QUICK = [
    "progress=false", "leads=5", "hydrology.zones=2", "hydrology.folds=2", "hydrology.steps=20", "calibration.steps=25",
    "postprocessor.network.epochs=3", "postprocessor.network.networks=2", "postprocessor.network.hidden=16",
]  # fmt: skip


def write_table(record, path):
    table = record[["precipitation", "temperature", "discharge"]].isel(basin=0, drop=True).to_dataframe()
    table.rename(columns=lambda name: f"{name} ({record[name].units})").to_csv(path)
    return path


@pytest.fixture(scope="session")
def save():
    return write_table


@pytest.fixture(scope="session")
def record():
    return synthetic.river(years=8)


@pytest.fixture(scope="session")
def table(record, tmp_path_factory):
    return write_table(record, tmp_path_factory.mktemp("a folder (é)") / "river.csv")


@pytest.fixture(scope="session")
def train(table):
    """A quick training on 2001 to 2005."""

    def run(out, *overrides, path=table):
        place = [f"data.path={path}", "data.area_km2=500", "data.latitude=48", "periods.train=[2001-01-01,2005-12-31]"]
        cli.run(["train", f"out={out}", *place, *QUICK, *overrides])
        return out / "model.ckpt"

    return run


@pytest.fixture(scope="session")
def checkpoint(train, tmp_path_factory):
    return train(tmp_path_factory.mktemp("trained"))


@pytest.fixture(scope="session")
def forecaster(checkpoint):
    return hydroprob.load(checkpoint)
