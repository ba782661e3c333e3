import pytest

import hydroprob
from hydroprob.data import synthetic

TRAINING = ["2000", "2002"]
QUICK_HBV = {"hydrology": {"zones": 2, "folds": 2, "steps": 5}, "calibration": {"steps": 10}}


@pytest.fixture(scope="session")
def river():
    return synthetic.river(years=4)


@pytest.fixture(scope="session")
def rivers():
    return synthetic.river(years=4, basins=4)


@pytest.fixture(scope="session")
def untrained(river):
    return hydroprob.from_pretrained(river, "2002-12-31")
