"""This module chooses the notes that each page of a bulletin shows. Advice for the operator is left out."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from hydroprob.data.pairing import Pairing

_CAVEATS = {
    "observed": "Not a real forecast: it is driven by the weather that was later observed, a perfect weather forecast.",
    "climatology": "Driven by the weather of these dates in other years: it knows nothing of rain that is on its way.",
    "none": "Made from the gauge alone: it knows nothing of rain that has just fallen or is on its way.",
}
_ABOUT_BASINS = re.compile(r"Basins? .*?: |The same holds in \d+ more case")
_IN_THE_BANNER = re.compile(r"(Basins? .*?: )?([Cc]hanged by the forecaster: |This is the scenario )")


@dataclass
class Cautions:
    """Sentences for every page, and for each basin's own."""

    general: list[str] = field(default_factory=list)
    by_basin: dict[str, list[str]] = field(default_factory=dict)


def cautions_of(pairing: Pairing, further: Sequence[str], weather: str) -> Cautions:
    """Collect the cautions from the forecast's attributes and the `further` notes.

    In notes from other sources, a basin is recognised by its id.
    """
    advice = pairing.lines("operator_advice")
    lines, by_basin = [*pairing.lines("notes"), *further], pairing.noted("basin_notes")
    if isinstance(by_basin, dict):
        general = [line for line in lines if line in further or not _ABOUT_BASINS.match(line)]
        own = {basin: list(by_basin.get(basin, ())) for basin in pairing.basins}
    else:
        own = {basin: _naming(basin, lines) for basin in pairing.basins}
        named = {line for each in own.values() for line in each}
        general = [line for line in lines if line not in named]
    general = _with_caveat(_for_readers(general, advice), weather)
    return Cautions(general, {basin: _for_readers(each, advice) for basin, each in own.items()})


def _for_readers(lines: Sequence[str], advice: Sequence[str]) -> list[str]:
    shown = []
    for line in (each for each in lines if not _IN_THE_BANNER.match(each)):
        for clause in advice:
            if line.endswith(f"; {clause}."):
                line = line.removesuffix(f"; {clause}.") + "."
        if line and not any(line.lower().endswith(f"{clause}.".lower()) for clause in advice):
            shown.append(line)
    return list(dict.fromkeys(shown))


def _with_caveat(cautions: list[str], weather: str) -> list[str]:
    """Add the caveat about the weather that drove the forecast, unless a caution already gives it."""
    if weather == "observed" and any("perfect weather" in each for each in cautions):
        return [f"Not a real forecast. {each}" if "perfect weather" in each else each for each in cautions]
    return [*cautions, _CAVEATS[weather]] if weather in _CAVEATS else cautions


def _naming(basin: str, cautions: Sequence[str]) -> list[str]:
    """Return the cautions that name this basin. A bare id does not count, since it may be a day of the month."""
    pattern = rf"([Bb]asin|gauge of) {re.escape(basin)}(?![\w-])"
    return [each for each in cautions if basin in each and re.search(pattern, each)]
