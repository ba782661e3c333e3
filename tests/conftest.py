import sys
from pathlib import Path

import pytest
import torch
from hypothesis import settings
from jaxtyping import install_import_hook

from tests import loopback

loopback.refuse_other_hosts()

# Shapes in annotations are checked here, and only here. jaxtyping's hook does not work on Python 3.15.
if sys.version_info < (3, 15):
    install_import_hook(
        ["hydroprob.scores", "hydroprob.wavelets", "hydroprob.hbv.pet", "hydroprob.hbv.model"],
        "beartype.beartype",
    )

settings.register_profile("quick", max_examples=25, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


# The tests in each of these share models that take long to train, so one process runs them all.
SHARING_MODELS = (
    "chain/test_no_future.py", "links/", "levels/", "weather/test_strategies.py", "pretrained/", "test_external.py",
    "test_qrnn.py", "hbv/", "research/test_models.py", "research/test_own_loop.py", "duty/",
)  # fmt: skip


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        group = next((each for each in SHARING_MODELS if item.nodeid.startswith(f"tests/{each}")), None)
        if group and not item.get_closest_marker("xdist_group"):
            item.add_marker(pytest.mark.xdist_group(group))


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public data beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
    return folder
