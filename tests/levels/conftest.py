import numpy as np
import pytest

import hydroprob
from hydroprob.data import synthetic

QUICK = {
    "progress": False, "pretrained": False, "leads": 4, "postprocessor": "linear",
    "hydrology": {"zones": 1, "folds": 2, "steps": 5}, "calibration": {"steps": 25},
}  # fmt: skip
TRAINING = ["2001-01-01", "2006-12-31"]


@pytest.fixture(scope="session")
def train():
    return lambda record, **settings: hydroprob.train(record, TRAINING, **(QUICK | settings))


@pytest.fixture(scope="session")
def river():
    return synthetic.river(years=10)


@pytest.fixture(scope="session")
def gauge(river):
    """The synthetic river with levels only, which lie on both sides of zero."""
    level = (-1.2 + 0.35 * river["discharge"] ** 0.55).astype(np.float32).assign_attrs(units="m")
    return river.drop_vars(["discharge", "area"]).assign(level=level)


@pytest.fixture(scope="session")
def of_flow(train, river):
    return train(river)


@pytest.fixture(scope="session")
def of_level(train, gauge):
    return train(gauge, target="level")
