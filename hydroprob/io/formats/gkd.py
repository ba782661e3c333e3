"""This module reads files of Bavaria's Gewässerkundlicher Dienst.

A title names the parameter, above columns of daily means and extremes.
"""

from hydroprob.io.formats.declaration import UNUSED, Format
from hydroprob.io.names import Meaning
from hydroprob.io.tables import Table

_UNITS = {"Abfluss": "m3/s", "Wasserstand": "cm", "Niederschlag": "mm"}


def _adapt(table: Table) -> None:
    if parameter := table.head.search(rf"^Tageswerte ({'|'.join(_UNITS)})$"):
        table.head.facts = {"parameter": parameter, "unit": _UNITS[parameter]} | table.head.facts
    if "Mittelwert" in table.headings and len(table.headings) > 5:  # Older files have a heading too many.
        table.meanings[4] = UNUSED
    if table.separator == ";" and not any("." in each for each in table.columns[1]):
        table.declare(decimal="comma")


FORMAT = Format(
    "GKD Bayern",
    headings=["Datum", "Pr.+fstatus"],
    says="Messstellen-N",
    columns={"Mittelwert|Summe": Meaning("value"), "Maximum|Minimum": UNUSED},
    adapt_table=_adapt,
)
