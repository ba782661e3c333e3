"""This module reads the CSV files of the California Nevada River Forecast Center and of HEFS, in kcfs and GMT.

A row of site ids, each repeated for its members, stands over a row of variable codes. Hourly rows are instants, and a
daily row is the mean of the 24 hours before it.
"""

import re

import numpy as np
import xarray as xr

from hydroprob.data import steps
from hydroprob.errors import InputError
from hydroprob.io import names, runs
from hydroprob.io.formats.declaration import Format
from hydroprob.io.tables import Table, dates

_ORIGIN = "the format CNRFC CSV"


def _read_runs(table: Table) -> list[xr.Dataset]:
    if not table.subheadings:
        return []
    options, codes = table.options, table.subheadings[0]
    valid = dates.table_times(table)[0].settled(table, keep=False)[0]
    reference = runs.given_issue_time(options)
    reference = runs.time_in_name(table.source, valid) if reference is None else reference
    if reference is None:
        raise InputError(f"{table.source}: its name does not begin with the issue time; give {options.key}.issue_time")
    wanted = options.columns.get("discharge")
    flows = [n for n, code in enumerate(codes) if n and (code == wanted if wanted else re.match("S?Q[IM]", code))]
    if not flows or len({(table.headings[n], codes[n]) for n in flows}) > len({table.headings[n] for n in flows}):
        known = names.listed(sorted(set(codes)))
        raise InputError(f"{table.source}: which code is the flow? Set forecasts.columns.discharge to one of {known}")
    is_daily = len(valid) > 1 and (np.diff(valid) == steps.DAY).all()
    stamps, origin = options.stamps_or("end" if is_daily else "instant", _ORIGIN)
    found = []
    for site in dict.fromkeys(table.headings[n] for n in flows):
        values = np.stack([table.numbers(n) for n in flows if table.headings[n] == site], axis=1)
        rows = {"basin": np.full(len(valid), site, dtype=object), "issue_time": np.full(len(valid), reference)}
        rows["lead_time"] = valid - reference
        array = runs.from_rows(rows, values, "member", np.arange(values.shape[1]), lambda n: table.place(n, 0))
        run = xr.Dataset({"discharge": array.assign_attrs(units="kcfs", units_from=_ORIGIN, column=codes[flows[0]])})
        run.attrs = {"source": table.source, "format": table.format, "time_zone": f"UTC (from {_ORIGIN})"}
        found.append(runs.in_agency_form(run, stamps, True, options.window_hours, origin))
    return found


FORMAT = Format("CNRFC CSV", headings=["(?-i:GMT)"], read_runs=_read_runs)
