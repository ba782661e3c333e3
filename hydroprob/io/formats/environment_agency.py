"""This module reads files of England's Environment Agency. Each row's measure gives its station, parameter and unit."""

import re

import numpy as np

from hydroprob.io.formats.declaration import UNUSED, Format
from hydroprob.io.names import Meaning
from hydroprob.io.tables import Table

_MEASURE = re.compile(r"([^/]+?)-((?:flow|level|rainfall)-[^/]*)$")


def _adapt(table: Table) -> None:
    codes, measures = table.distinct([heading.lower() for heading in table.headings].index("measure"))
    found = [_MEASURE.search(each[-300:]) for each in measures]
    if not all(found):
        return
    for group, role in ((1, "basin"), (2, "variable")):
        table.add(role, np.array([each[group] for each in found if each], dtype=object)[codes], Meaning(role))
    table.head.facts["zone"] = "GMT"


FORMAT = Format(
    "Environment Agency",
    headings=["measure", "date(Time)?", "value"],
    columns={"measure": UNUSED},
    parameters={
        ".*-(min|max)-.*": UNUSED,
        "flow-m-86400-m3s.*": Meaning("discharge", "m3/s"),
        "flow-.*-m3_?s(-.*)?": Meaning("discharge", "m3/s"),
        "level-(?!downstage).*-m(A[OS]D)?(-.*)?": Meaning("level", "m"),
        "rainfall-.*-mm(-.*)?": Meaning("precipitation", "mm"),
    },
    adapt_table=_adapt,
)
