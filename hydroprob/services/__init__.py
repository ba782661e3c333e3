"""Weather, flow and outlines from open services, kept as ordinary files. It needs the extra `services`.

Nothing is contacted until `fetch` or `check` is called.
"""

from hydroprob.services.checking import check
from hydroprob.services.fetching import Fetched, fetch

__all__ = ["Fetched", "check", "fetch"]
