"""Tables whose format fixes the units: USGS RDB, HBV-light, Caravan, CAMELS-DE and the pairs of WRES."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from hydroprob.errors import InputError
from hydroprob.io import dates, names, numbers, tables, text
from hydroprob.io.options import Options
from hydroprob.io.series import Part, Series
from hydroprob.io.tables import Table

CARAVAN_UNITS = {
    "streamflow": "mm/d",
    "total_precipitation_sum": "mm/d",
    "temperature_2m_mean": "degC",
    "potential_evaporation_sum": "mm/d",
    "potential_evaporation_sum_ERA5_LAND": "mm/d",
    "potential_evaporation_sum_FAO_PENMAN_MONTEITH": "mm/d",
}
_CAMELS_DE_UNITS = {
    "discharge_vol_obs": "m3/s",
    "discharge_spec_obs": "mm/d",
    "precipitation_mean": "mm/d",
    "temperature_mean": "degC",
}
_HBV_LIGHT_UNITS = {"precipitation": "mm", "temperature": "degC", "discharge": "mm"}
_USGS_PARAMETERS = {
    "00060": "discharge (cfs)",
    "00060_00003": "discharge (cfs)",
    "00045": "precipitation (in)",
    "00045_00006": "precipitation (in)",
    "00020": "temperature (degC)",
    "00020_00003": "temperature (degC)",
}


def is_caravan(headings: list[str]) -> bool:
    return {"streamflow", "totalprecipitationsum"} <= set(map(names.plain, headings))


def is_hbv_light(path: Path) -> bool:
    return path.name.lower().startswith("ptq") and path.suffix.lower() in (".txt", ".dat")


def load_hbv_light(path: Path, options: Options) -> Table:
    """The lines above the data may name the columns, or hold anything; then the format's own order counts."""
    content, is_guess = text.read_text(path, options)
    first = re.search(r"(?m)^ *\d{6}(\d\d)?(?: *([\t,;])| )", content)
    if first is None:
        return tables.parse(content, is_guess, path, options)
    with suppress(InputError):
        table = tables.parse(content, is_guess, path, options)
        if all(table.find(role) is not None for role in _HBV_LIGHT_UNITS):
            return table
    header = (first[2] or " ").join(["date", *_HBV_LIGHT_UNITS])
    blank = "\n" * (content.count("\n", 0, first.start()) - 1)
    return tables.parse(f"{blank}{header}\n{content[first.start() :]}", is_guess, path, options)


def adapt(table: Table, path: Path) -> str:
    """Write into the table what its format implies, and return the format's name."""
    headings = [names.plain(heading) for heading in table.headings]
    if is_caravan(headings):
        _add_units(table, CARAVAN_UNITS)
        return "Caravan"
    if "dischargevolobs" in headings:
        _add_units(table, _CAMELS_DE_UNITS)
        return "CAMELS-DE"
    if {"agencycd", "siteno"} <= set(headings):
        table.subheadings.clear()
        _name_usgs_columns(table)
        return "USGS RDB"
    if wres_window(table) is not None:
        _name_wres_observations(table)
        return "WRES pairs"
    if is_hbv_light(path) and len(headings) >= 4:
        found = {table.find(role): unit for role, unit in _HBV_LIGHT_UNITS.items()}
        table.subheadings.append(["" if table.unit(n) else found.get(n, "") for n in range(len(headings))])
        return "HBV-light"
    return "table"


def _add_units(table: Table, units: dict[str, str]) -> None:
    known = {names.plain(name): unit for name, unit in units.items()}
    table.subheadings.append(
        ["" if table.unit(n) else known.get(names.plain(each), "") for n, each in enumerate(table.headings)]
    )


def _name_usgs_columns(table: Table) -> None:
    meanings = [_USGS_PARAMETERS.get(heading.replace(" ", "_").partition("_")[2], "") for heading in table.headings]
    table.subheadings.append([names.split_unit(meaning)[1] or "" for meaning in meanings])
    chosen = dict(table.options.columns)
    for meaning in set(meanings) - {""}:
        role = names.split_unit(meaning)[0]
        columns = [heading for heading, each in zip(table.headings, meanings, strict=True) if each == meaning]
        if len(columns) > 1 and role not in chosen:
            raise InputError(f"{table.source}: {names.listed(columns)} all hold {role}; give data.columns.{role}=...")
        if role not in chosen:
            table.headings[table.headings.index(columns[0])] = meaning


def wres_window(table: Table) -> float | None:
    """The hours that the values in a pairs file of WRES are means over; None for any other table."""
    for heading in table.headings:
        if found := re.fullmatch(r"(?i)LEAD DURATION \[(?:INSTANTANEOUS|MEAN OVER PAST PT(\d{1,4})H)\]", heading):
            return float(found[1] or 0)
    return None


def _name_wres_observations(table: Table) -> None:
    """Keep the basin, the observation, and the start of its step."""
    basin, time = table.find("basin"), table.find("time")
    observed = next((n for n, each in enumerate(table.headings) if each.upper().startswith("OBSERVED IN")), None)
    if basin is None or time is None or observed is None:
        raise InputError(f"{table.source}: pairs of WRES need FEATURE NAME, VALID TIME and OBSERVED columns")
    starts = dates.column_times(table, time).values - np.timedelta64(int(wres_window(table) or 0), "h")
    table.cells[:, time] = np.datetime_as_string(starts, "s")
    table.cells, table.headings = table.cells[:, [basin, time, observed]], ["basin", "time", table.headings[observed]]


def add_sidecars(part: Part, path: Path, options: Options) -> Part:
    """HBV-light keeps PET in `evap.txt`: 12 monthly or 365 daily means, or a value for every row."""
    beside = (
        [each for each in path.parent.iterdir() if each.stem.lower() == "evap"] if part.format == "HBV-light" else []
    )
    if not beside or options.columns.get("pet", "").lower() == "none":
        return part
    lines = text.read_text(beside[0], options)[0].split("\n")
    texts = [line.strip() for line in lines if numbers.is_number(line.strip())]
    try:
        values = numbers.parse(texts, options, lambda: None)
    except numbers.Unreadable as error:
        raise InputError(f"{beside[0]}: {error}") from error
    time = pd.DatetimeIndex(part.time)
    day = time.dayofyear.to_numpy() - (time.is_leap_year & (time.dayofyear > 59))
    if len(values) == len(time):
        pet, unit = values, "mm"
    elif len(values) == 365:
        pet, unit = values[day - 1], "mm/d"
    elif len(values) == 12:
        middles = pd.date_range("2001-01-01", periods=12, freq="MS").dayofyear + 14
        pet, unit = np.interp(day, middles, values, period=365), "mm/d"
    else:
        raise InputError(
            f"{beside[0]}: {len(values)} values are neither 12, 365 nor one for each of {len(time)} steps; correct "
            "the file, or leave it out with data.columns.pet=none"
        )
    part.series["pet"] = Series(pet[None], unit, beside[0].name)
    return part
