"""This module defines the notes that accompany a forecast, and turns them into sentences."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hydroprob.data.periods import label
from hydroprob.io.names import listed
from hydroprob.words import counted

MOST_LINES = 12  # Of one kind of note. More would push the forecast itself off the bulletin's first page.


@dataclass(frozen=True)
class Note:
    """Holds one caution for the readers of a forecast.

    `text` is a clause without a full stop, such as "the gauge is frozen". `basin` is the id of the basin concerned, or
    None if the note applies to all basins. Notes of the same `kind` are listed together.

    `audience` is "everyone", or "operator" for advice on how to run the model. `remedy` says what the operator can do,
    and follows the text. A bulletin leaves out both the notes for the operator and the remedies.
    """

    text: str
    basin: str | None = None
    kind: str = "other"
    audience: str = "everyone"
    remedy: str = ""


def as_lines(notes: Iterable[Note], basins: list[str]) -> list[str]:
    """Return the notes as sentences, for a forecast of `basins`. Basins with the same note share one sentence."""
    forecast_basins = set(basins)
    by_kind: dict[str, dict[str, list[str | None]]] = {}
    for note in dict.fromkeys(notes):
        if note.basin is None or note.basin in forecast_basins:
            by_kind.setdefault(note.kind, {}).setdefault("; ".join(filter(None, (note.text, note.remedy))), []).append(
                note.basin
            )
    lines = []
    for texts in by_kind.values():
        entries = list(texts.items())
        shown = entries if len(entries) <= MOST_LINES + 1 else entries[:MOST_LINES]
        lines += [_sentence(text, about if len(basins) > 1 else [None]) for text, about in shown]
        if hidden := entries[len(shown) :]:
            others = list(dict.fromkeys(basin for _, about in hidden for basin in about if basin))
            lines.append(f"The same holds in {counted(len(hidden), 'more case')} ({listed(others, 20)}).")
    return lines


def lines_by_basin(notes: Iterable[Note], basins: list[str]) -> dict[str, list[str]]:
    """Return the sentences about each basin, without those that apply to all basins."""
    own: dict[str | None, list[Note]] = {}
    for note in notes:
        own.setdefault(note.basin, []).append(note)
    return {basin: as_lines(own.get(basin, ()), [basin]) for basin in basins}


def operator_clauses(notes: Iterable[Note]) -> list[str]:
    """Return the parts of the notes' sentences that are for the operator alone."""
    clauses = (each for note in notes for each in (note.text * (note.audience == "operator"), note.remedy))
    return [each.removesuffix(".") for each in dict.fromkeys(clauses) if each]


def _sentence(text: str, about: list[str | None]) -> str:
    text = text.removesuffix(".")
    if None in about:
        return f"{text[:1].upper()}{text[1:]}."
    return f"{'Basin' if len(about) == 1 else 'Basins'} {listed([str(each) for each in about], 20)}: {text}."


def describe_steps(time: np.ndarray, first: int, stop: int) -> str:
    """Describe the steps from `first` up to but excluding `stop`, as in "on 2005-08-22" or "from ... to ..."."""
    if stop == first + 1:
        return f"on {label(time[first])}"
    return f"from {label(time[first])} to {label(time[stop - 1])}"
