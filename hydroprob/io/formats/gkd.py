"""Bavaria's Gewässerkundlicher Dienst. A title names the parameter, over columns of daily means and extremes."""

from hydroprob.io.formats.declaration import UNUSED, Format
from hydroprob.io.names import Meaning
from hydroprob.io.tables import Table


def _adapt(table: Table) -> None:
    if table.separator == ";" and not any("." in each for each in table.columns[1]):
        table.declare(decimal="comma")


FORMAT = Format(
    "GKD Bayern",
    headings=["Datum", "Pr.+fstatus"],
    says="Messstellen-N",
    columns={"Mittelwert|Summe": Meaning("value"), "Maximum|Minimum": UNUSED},
    adapt_table=_adapt,
)
