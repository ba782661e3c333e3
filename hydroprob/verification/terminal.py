"""This module tabulates the main scores by lead time, for the terminal and for the report."""

import numpy as np
import pandas as pd

from hydroprob.verification.result import Verification
from hydroprob.verification.sources import BUILT_IN


def lead_label(hours: float, lead_hours: np.ndarray) -> str:
    """Format a lead time: in days if all of `lead_hours` are whole days, and otherwise in hours."""
    return f"{hours:g} h" if (lead_hours % 24).any() else f"{hours / 24:g} d"


def references(result: Verification) -> list[str]:
    """Return the names of the references that have a case in common with the verified forecast."""
    return [name for name in (*result.forecasts[1:], *BUILT_IN) if len(result.select(f"crpss:{name}"))]


def headline_table(result: Verification, basin: str | None = None) -> pd.DataFrame:
    """One row per detailed lead: of one basin, or the median over all."""
    columns = {f"CRPS {name}".replace("_climatology", " climatology"): ("crps", name) for name in references(result)}
    columns = {f"CRPS {result.subject}": ("crps", result.subject), **columns}
    columns |= {"90 % interval holds": ("coverage:90", result.subject), "NSE": ("nse", result.subject)}
    found = {label: result.by_lead(score, forecast=name, basin=basin) for label, (score, name) in columns.items()}
    table = pd.DataFrame({label: rows["value"] for label, rows in found.items() if len(rows)})
    table["cases"] = next(iter(found.values()))["count"]
    table = table[table.index.isin(result.detail_hours)]
    table.insert(0, "lead", [lead_label(hours, result.lead_hours) for hours in table.index])
    if "90 % interval holds" in table:
        table["90 % interval holds"] = (100 * table["90 % interval holds"]).map("{:.0f} %".format)
    return table.reset_index(drop=True)


def summary(result: Verification) -> None:
    """Print a table of the main scores in `result`, with one row per lead time that was verified in detail.

    It gives the CRPS of each forecast and reference in `result.units`, and the verified forecast's coverage of the 90 %
    interval and NSE. With several basins, each score is the median of the basins.
    """
    frame = headline_table(result)
    over = f", median of {len(result.basins)} basins" if len(result.basins) > 1 else ""
    columns = []
    for name, cells in frame.items():
        label = "".join(letter for letter in str(name).removeprefix("CRPS ") if letter.isprintable())
        top, _, bottom = label.replace("interval ", "").rpartition(" ")
        shown = [f"{it:.3f}" if name == "NSE" else f"{it:.4g}" if isinstance(it, float) else str(it) for it in cells]
        width = max(map(len, (top, bottom, *shown)))
        columns.append([text.rjust(width) for text in (top, bottom, *shown)])
    print(f"CRPS in {result.units} (lower is better), the share of observations in the 90 % interval, and NSE{over}")
    print(*("  ".join(row).rstrip() for row in zip(*columns, strict=True)), sep="\n", end="\n\n")
