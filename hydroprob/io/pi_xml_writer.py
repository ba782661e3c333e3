"""This module writes forecasts as PI-XML, for import into Delft-FEWS."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np
import xarray as xr

from hydroprob.data import steps, units
from hydroprob.io.writers import FORECAST_VARIABLES

_OPENING = (
    '<?xml version="1.0" encoding="UTF-8"?>\n'
    '<TimeSeries xmlns="http://www.wldelft.nl/fews/PI" version="1.8">\n  <timeZone>{}</timeZone>\n'
)
_MISSING = "-999.0"


def write_pi_xml(forecasts: xr.Dataset, path: str | Path) -> None:
    """Write forecasts to the PI-XML file `path`, for import into Delft-FEWS.

    `forecasts` is a Dataset as `read_forecasts` returns it. The file has one series for each basin, issue time, and
    member or quantile level. The parameter is `Q.fcst` for flow and `H.fcst` for water level, in the units of the
    Dataset. The series of a quantile has a qualifier such as `q0.05`.

    The time stamp of a mean is the end of its time step. `forecastDate` is the reference time, which is `issue_time`
    plus one step. Missing values are written as -999.0.
    """
    with Path(path).open("w", encoding="utf-8", newline="\n") as file:
        file.write(_OPENING.format(float(forecasts.attrs.get("utc_offset_hours", 0))))
        for name in FORECAST_VARIABLES:
            if name in forecasts:
                file.writelines(_series(forecasts[name], float(forecasts.attrs["step_hours"]), _remarks(forecasts)))
        file.write("</TimeSeries>\n")


def plain_text(text: object) -> str:
    """Replace the characters that XML cannot hold by spaces."""
    return re.sub(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]", " ", str(text))


def _remarks(forecasts: xr.Dataset) -> dict[str, str]:
    """Return, for each basin with manual overrides, the XML comment element that ends each of its series."""
    texts: dict[str, list[str]] = {}
    for each in json.loads(forecasts.attrs.get("overrides", "[]")):
        texts.setdefault(each["basin"], []).append(escape(plain_text(each["text"])))
    return {basin: f"    <comment>{'; '.join(own)}</comment>\n" for basin, own in texts.items()}


def _stamp(time: np.datetime64) -> str:
    date, clock = np.datetime_as_string(time, "s").split("T")
    return f'date="{date}" time="{clock}"'


def _series(flow: xr.DataArray, step_hours: float, remarks: dict[str, str]) -> Iterator[str]:
    if "quantile" in flow.dims:
        labels = [f"<qualifierId>q{level:.9f}".rstrip("0") + "</qualifierId>" for level in flow["quantile"].values]
    else:
        labels = [
            f"<ensembleId>hydroprob</ensembleId><ensembleMemberIndex>{n}</ensembleMemberIndex>"
            for n in range(flow.sizes["member"])
        ]
    flow = (flow if "basin" in flow.dims else flow.expand_dims(basin=["unnamed"])).transpose(
        "basin", "issue_time", ..., "lead_time"
    )
    leads = flow["lead_time"].values
    spacings = set(np.diff(leads) // np.timedelta64(1, "s")) | ({round(step_hours * 3600)} if step_hours else set())
    step = f'unit="second" multiplier="{spacings.pop()}"' if len(spacings) == 1 else 'unit="nonequidistant"'
    is_level = str(flow.name).startswith("level")
    parameter = "H.fcst" if is_level else "Q.fcst"
    unit = escape(flow.attrs["units"]) if is_level else units.canonical_flow(flow.attrs["units"], step_hours)
    for b, basin in enumerate(flow["basin"].values):
        location = escape(plain_text(basin))
        for reference, forecast in zip(
            flow["issue_time"].values + steps.duration(step_hours), flow[b].values, strict=True
        ):
            stamps = [_stamp(each) for each in reference + leads]
            for label, values in zip(labels, forecast, strict=True):
                yield (
                    f"  <series>\n    <header>\n      <type>{'mean' if step_hours else 'instantaneous'}</type>\n"
                    f"      <locationId>{location}</locationId>\n      <parameterId>{parameter}</parameterId>\n"
                    f"      {label}\n      <timeStep {step}/>\n      <startDate {stamps[0]}/>\n"
                    f"      <endDate {stamps[-1]}/>\n      <forecastDate {_stamp(reference)}/>\n"
                    f"      <missVal>{_MISSING}</missVal>\n      <units>{unit}</units>\n    </header>\n"
                )
                for stamp, value in zip(stamps, values, strict=True):
                    text, flag = (str(value), 0) if np.isfinite(value) else (_MISSING, 9)
                    yield f'    <event {stamp} value="{text}" flag="{flag}"/>\n'
                yield f"{remarks.get(basin, '')}  </series>\n"
