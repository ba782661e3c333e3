"""This module reads GloFAS and EFAS, whose flow is the mean over the period that ends at the valid time."""

from hydroprob.io.formats.declaration import Format
from hydroprob.io.names import Meaning

FORMAT = Format(
    "GloFAS",
    headings=["dis24|dis06|avg_dis"],
    columns={
        "dis24": Meaning("discharge", "m3/s", "end", hours=24),
        "dis06": Meaning("discharge", "m3/s", "end", hours=6),
        "avg_dis": Meaning("discharge", "m3/s", "end"),
    },
)
