"""This module reads NOAA's daily station records. Archive files are in tenths; ordered files, in metric or US units."""

from hydroprob.errors import InputError
from hydroprob.io.formats.declaration import UNUSED, Format
from hydroprob.io.tables import Table

_UNITS = {"precipitation": "'0.1 mm', mm or in", "temperature": "'0.1 degC', degC or degF"}
_VARIABLES = {"PRCP": "precipitation", "TAVG": "temperature", "TMIN": "temperature", "TMAX": "temperature"}


def _adapt(table: Table) -> None:
    """No file says which it is, so the usual units of weather cannot be assumed."""
    for heading, name in _VARIABLES.items():
        if heading in table.headings and not (name in table.options.units or table.options.leaves_out(name)):
            raise InputError(
                f"{table.source}: NOAA gives {heading} in tenths (the archive's files), or in metric or US units (as "
                f"ordered); set data.units.{name} to {_UNITS[name]}"
            )


FORMAT = Format(
    "GHCN-Daily",
    headings=["(?-i:STATION)", "(?-i:DATE)", "(?-i:NAME|.*_ATTRIBUTES)", "(?-i:PRCP|TMAX)"],
    columns={"SNOW": UNUSED},
    adapt_table=_adapt,
)
