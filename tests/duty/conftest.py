import pytest

import hydroprob
from tests.combinations import rivers


@pytest.fixture(scope="session")
def record():
    record = rivers.network(years=3).drop_vars(["release", "simulated"])
    return record.assign(discharge=record["discharge"].interpolate_na("time"))


@pytest.fixture(scope="session")
def model(record):
    return hydroprob.from_pretrained(record, "2001-12-31", leads=rivers.LEADS)
