"""This module reads ZRXP, the exchange format of WISKI: blocks of rows, each below lines of keywords and values."""

import re
from pathlib import Path

from hydroprob.io.formats.declaration import Format
from hydroprob.io.tables.head import Head
from hydroprob.io.tables.layout import Block

_BLOCK = re.compile(r"(?m)((?:^#.*\n+)++)((?:^[^#].*\n*)++)?")
_FACTS = {"SANR": "basin", "SNAME": "name", "CUNIT": "unit", "RINVAL": "missing", "TZ": "zone", "CNAME": "parameter"}
_FACTS |= {"RTYPE": "statistic"}
# In a forecast, the first time stamp is the issue time.
_FORECAST = {"timestamp": "reference_time", "forecast": "valid_time"}
_PARAMETERS = {"N": "precipitation", "NS": "precipitation", "LT": "temperature", "S": "level", "SG": "level"}


def _split(content: str, path: Path) -> list[Block]:
    if not re.match(r"\s*(##.*\n)*#.*[|;]\*[|;]", content[:2000]):
        return []
    blocks, lines, position, zone = [], 0, 0, dict[str, str]()
    for found in _BLOCK.finditer(content):
        said = dict(re.findall(rf"(?:^#|\n#|\*[|;]) *({'|'.join(_FACTS)}|LAYOUT)(.*?)(?=[|;]\*|\n)", found[1]))
        facts = zone | {fact: said[key].strip() for key, fact in _FACTS.items() if said.get(key)}
        facts["parameter"] = _PARAMETERS.get(facts.get("parameter", ""), facts.get("parameter", ""))
        zone = {"zone": facts["zone"]} if "zone" in facts else {}
        headings = re.findall(r"\w+", said.get("LAYOUT", "")) or ["timestamp", "value"]
        headings = [_FORECAST.get(each, each) for each in headings] if "forecast" in headings else headings
        if found[2]:
            lines, position = lines + content.count("\n", position, found.start(2)), found.start(2)
            blocks.append(Block(found[2], lines, headings, " ", Head([], facts)))
    return blocks


FORMAT = Format("ZRXP", split=_split)
