"""This module records the rivers used in pretraining, so that a report can say whether its river was among them."""

import re
from dataclasses import asdict, dataclass, field
from typing import Any, Self

SHORTEST_NUMBER = 4  # Shorter numbers, such as that of basin 1, name no particular gauge.


def _gauge_number(basin: str) -> str:
    """Return the gauge number, which is the same for `us_01048000`, `USGS-01048000` and `1048000`."""
    last = re.split(r"[_-]", basin)[-1].lstrip("0")
    return last if len(last) >= SHORTEST_NUMBER and last[0].isdigit() else basin


@dataclass(frozen=True)
class LearnedFrom:
    """Holds the number of pretraining `rivers`, and their first and last day. Older weights have no `sources`."""

    rivers: int
    period: list[str]
    sources: list[dict[str, Any]] = field(default_factory=list)  # of each record, the `period` and the `ids`

    @classmethod
    def of_sources(cls, sources: list[dict[str, Any]], earlier: "LearnedFrom | None") -> Self:
        """Combine the records of a pretraining with those of the `earlier` weights that it started from."""
        sources = [*(each for each in (earlier.sources if earlier else ()) if each not in sources), *sources]
        days = [day for each in sources for day in each["period"]] + (earlier.period if earlier else [])
        count = len({basin for each in sources for basin in each["ids"]})
        return cls(max(count, earlier.rivers if earlier else 0), [min(days), max(days)], sources)

    def as_plain_values(self) -> dict[str, Any]:
        """Return the fields as a dictionary, as files store them."""
        return asdict(self)

    def matches(self, basins: list[str]) -> dict[str, tuple[str, list[str]]]:
        """Map each of `basins` that has the id or gauge number of a pretraining river to that river's id and period."""
        known = {_gauge_number(name): (name, each["period"]) for each in self.sources for name in each["ids"]}
        return {basin: known[_gauge_number(basin)] for basin in basins if _gauge_number(basin) in known}
