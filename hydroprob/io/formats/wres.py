"""This module reads the input CSV and the output pairs of NOAA's Water Resources Evaluation Service."""

import re

import numpy as np

from hydroprob.errors import InputError
from hydroprob.io.formats.declaration import UNUSED, Format
from hydroprob.io.names import Meaning
from hydroprob.io.tables import Table, dates

_LEAD = r"LEAD DURATION \[(?:INSTANTANEOUS|MEAN OVER PAST PT(\d{1,4})H)\]"


def _adapt_input(table: Table) -> None:
    """Values are instants, unless a time scale makes them means or sums up to their time."""
    if "timescale_in_minutes" in table.headings:
        minutes = table.numbers(table.headings.index("timescale_in_minutes"))[0]
        if 1 < minutes < 1e6:
            table.stamps = "end"
            table.declare(window_hours=minutes / 60)


def _adapt_pairs(table: Table) -> None:
    hours = next(float(found[1] or 0) for each in table.headings if (found := re.match(_LEAD, each, re.IGNORECASE)))
    if table.options.key != "data":
        table.stamps = "end" if hours else "instant"
        table.declare(window_hours=hours)
        return
    basin, time = table.find("basin"), table.find("time")
    observed = next((n for n, each in enumerate(table.headings) if each.upper().startswith("OBSERVED IN")), None)
    if basin is None or time is None or observed is None:
        raise InputError(f"{table.source}: pairs of WRES need FEATURE NAME, VALID TIME and OBSERVED columns")
    # The observations' window may be shorter than their spacing, so that `stamps` would not do.
    starts = dates.column_times(table, time).settled(table)[0] - np.timedelta64(int(hours), "h")
    table.columns = [table.columns[basin], np.datetime_as_string(starts, "s").astype(object), table.columns[observed]]
    table.headings, table.subheadings, table.meanings = ["basin", "time (UTC)", table.headings[observed]], [], {}


INPUT = Format(
    "WRES CSV",
    headings=["value_date", "variable_name", "measurement_unit"],
    columns={"start_date": Meaning("reference_time")},
    stamps="instant",
    adapt_table=_adapt_input,
)
PAIRS = Format("WRES pairs", headings=[_LEAD], columns={"VARIABLE NAME": UNUSED}, adapt_table=_adapt_pairs)
