"""This module reads the metadata above a table: unit, station, area, location, missing-value code and time zone."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

from hydroprob.data import units
from hydroprob.io import names

_KEYS = {
    "unit": "(ts|data|value)?(units?|einheit|unite|unidad)(name|symbol|ofmeasure(ment)?)?",
    "parameter": "(station|value)?(parameter|parametre|variable|grandeur)(type)?(name)?",
    "statistic": "(ts|timeseries)(short)?name|statistic|measurementtype|method",
    "basin": "(basin|catchment|gau?ge|stations?|site|messstellen?|pegel)(id|no|nr|number|nummer|code)?|codestation",
    "name": "(gau?ge|stations?|site|messstellen?|pegel)(long)?(name)?",
    "area": "(catchment|drainage|basin)?area|.*einzugsgebiet(sflache)?|(surface|superficie)(du)?(bv|bassin.*)",
    "latitude": "(gauge|station)?lat(itude)?",
    "longitude": "(gauge|station)?lon(g|gitude)?",
    "missing": "(missing|nodata|fill|invalid)(data)?(values?)?(code|flag)?s?|fehlwerte?|valeurmanquante",
    "year": "(water|hydrological)?year|jahr|annee|ann?o",
    "seconds": "utcoffsetseconds",
    "zone": "(time)?zone|tz|utcoffset(hours)?|zeitbezug|zeitzone|fuseau(horaire)?",
}
ABOVE = "the lines above the table"
_EXTREME = re.compile(r"(?i)(^|(?<!\d)[\W_]|daily|day|tages)(min|max)(im[a-z]+)?(?![a-z])")
_SEPARATORS = r"[:=;,\t|]"


@dataclass
class Head:
    """The lines above a table, and the `facts` in them by the names of `_KEYS`. A format may add to these."""

    lines: list[str] = field(default_factory=list)
    facts: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, lines: Iterable[str], pairs: Iterable[tuple[str, str]] = ()) -> "Head":
        head = cls([line[:400].replace('"', "").strip("#%!/*;, \t") for line in lines])
        for key, value in (*pairs, *_pairs(head.lines)):
            head.note(key, value)
        titles = {names.split_unit(line) for line in head.lines if _is_title(line)}
        if len(titles) == 1:
            title, unit = titles.pop()
            head.facts = {"parameter": title, "unit": str(unit)} | head.facts
        return head

    def note(self, key: str, value: str) -> None:
        """Keep a value, if its key is one that we know and the first of its kind."""
        name, unit = names.split_unit(key.strip(" :"))
        value = value.strip(" \t:;,=")
        for fact, pattern in _KEYS.items():
            if value and re.fullmatch(pattern, names.plain(name)) and _fits(fact, value):
                self.facts.setdefault(fact, f"{value} {unit}" if fact == "area" and unit else value)
                return

    @property
    def tells_of_extremes(self) -> bool:
        """Whether the values are the highest or the lowest of each step."""
        return bool(_EXTREME.search(self.facts.get("statistic", "")))

    def search(self, pattern: str) -> str | None:
        """What the group of `pattern` holds in the first line that has it."""
        return next((found[1].strip() for line in self.lines if (found := re.search(pattern, line))), None)

    def unit_of(self, name: str) -> str | None:
        """The unit in a line that describes one column, as in `T2M  Temperature (C)` or `17-21 RR: rain in mm`."""
        for line in self.lines if name else ():
            line = re.sub(r"^\d+-\d+ +", "", line)
            if line.startswith(name) and re.match(r"[ \t:=]", rest := line[len(name) :]):
                brackets, ending = re.findall(r"[(\[]([^()\[\]]+)[)\]]", rest), rest.rpartition(" in ")[2]
                said = [*reversed(brackets), ending.strip(" \t:=")]
                if unit := next((each for each in said if units.parse(each)), None):
                    return unit
        return None

    def attributes(self) -> dict[str, tuple[float, str]]:
        """The area, latitude and longitude, with their units. An area with no unit is not taken."""
        found = {}
        area = re.fullmatch(r"(\d+(?:\.\d+|,(?!\d{3}\b)\d+)?) ?(\D.*)", self.facts.get("area", ""))
        if area and (size := float(area[1].replace(",", "."))) > 0 and units.area_factor(area[2]):
            found["area"] = size, area[2]
        for name, most in (("latitude", 90), ("longitude", 360)):
            angle = re.fullmatch(r"([-+]?\d+(?:[.,]\d+)?) ?°? ?([NSEW]?)", self.facts.get(name, ""))
            if angle and abs(degrees := float(angle[1].replace(",", "."))) <= most:
                found[name] = -abs(degrees) if angle[2] in ("S", "W") else degrees, "degrees"
        return found


def _fits(fact: str, value: str) -> bool:
    if fact == "basin":
        return bool(re.fullmatch(r"[\w.-]*\d[\w.-]*", value))
    if fact == "parameter":
        return not value.isdecimal()
    if fact == "missing":
        return bool(re.fullmatch(r"-\d+([.,]\d+)?|9{3,}(\.\d+)?|[^\d\s]+", value))
    return fact != "unit" or units.parse(value) is not None or units.level_factor(value) is not None


def _pairs(lines: list[str]) -> Iterator[tuple[str, str]]:
    """Keys with their values: in a row of keys over one row of values, or on one line."""
    rows = [re.split(r"[;,\t]", line) for line in lines] + [[]]
    tabular = set()
    for n, (keys, values) in enumerate(pairwise(rows)):
        if len(keys) == len(values) > 2 and sum(map(_is_key, keys)) > 1:
            tabular |= {n, n + 1}
            is_one_place = len(rows[n + 2]) != len(keys)
            pairs = zip(keys, values, strict=True)
            yield from ((key, value) for key, value in pairs if is_one_place or "offset" in key)
    for n, line in enumerate(lines):
        if n not in tabular and len(pair := re.split(_SEPARATORS, line, maxsplit=1)) == 2:
            yield pair[0], pair[1]


def _is_key(text: str) -> bool:
    return any(re.fullmatch(pattern, names.plain(text)) for pattern in _KEYS.values())


def _is_title(line: str) -> bool:
    """A line such as `Daily mean flow (m3/s)` or `Durchfluss in m3/s`."""
    unit = names.split_unit(line)[1] if re.fullmatch(r"[^:=;\t()\[\]]+([(\[][^()\[\]]+[)\]]| in \S+)", line) else None
    return units.parse(unit or "") is not None
