"""This package downloads weather, flow and catchment outlines from open services, and stores them as ordinary files.

It needs the optional dependencies of the extra `services`. No service is contacted until `fetch` or `check` is called.
"""

from hydroprob.services.checking import check
from hydroprob.services.fetching import Fetched, fetch

__all__ = ["Fetched", "check", "fetch"]
