"""This module parses and converts units of flow, precipitation and temperature, however they are spelled."""

import re
import unicodedata
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from hydroprob.errors import InputError

_FOOT3 = 0.3048**3
_VOLUMES = {"m3": 1.0, "l": 1e-3, "ML": 1e3, "GL": 1e6, "hm3": 1e6, "ft3": _FOOT3, "kft3": 1e3 * _FOOT3}
_VOLUMES["af"] = 43560 * _FOOT3
_DEPTHS = {"mm": 1.0, "cm": 10.0, "m": 1e3, "in": 25.4, "ft": 304.8}
_SECONDS = {"s": 1, "min": 60, "h": 3600, "d": 86400}
_WORDS = {
    r"cubic ?(met(er|re)s?|m)|cbm|mc": "m3",
    r"ac(re)?[ -]?(feet|foot|ft)": "af",
    r"cubic ?(feet|foot|ft)": "ft3",
    r"mega ?lit(er|re)s?": "ml",
    r"lit(er|re)s?": "l",
    r"millimet(er|re)s?|kg ?/ ?m2|kg[ .]?m-2": "mm",
    r"met(er|re)s?|m of water equivalent": "m",
    r"inch(es)?": "in",
    r"feet|foot": "ft",
    r"sec(ond)?s?|se[kg]": "s",
    r"min(ute)?s?": "min",
    r"hours?|hrs?|std": "h",
    r"days?|tag|jour|j|dia": "d",
    r"cmsd?|cumecs?|m3s": "m3/s",
    r"cfsd?|cusecs?|ft3s": "ft3/s",
    r"kcfs": "kft3/s",
    r"lps|ls": "l/s",
    r"mld": "ml/d",
    r"mmd|mmday": "mm/d",
    r"mmh": "mm/h",
}
_TEMPERATURES = {"c": "degC", "celsius": "degC", "k": "K", "kelvin": "K", "f": "degF", "fahrenheit": "degF"}
_TENTHS = re.compile(r"(?:0[.,]1|1/10|tenths?(?: of(?: an?)?)?) ?(\D.*)")  # as weather services keep whole numbers
_CYRILLIC = str.maketrans("мсл", "msl")
_AREAS = {"km2": 1, "sqkm": 1, "m2": 1e-6, "sqm": 1e-6, "ha": 0.01, "mi2": 2.589988110336, "sqmi": 2.589988110336}
_FLOW_EXAMPLES = "m3/s, l/s, cfs, kcfs, ML/d, mm/d, mm/h, in/d or mm (per step)"


class Unit(NamedTuple):
    """Describes a unit. `size` is in m3, mm or degrees, by its `kind`. If `seconds` is None, it is per time step."""

    name: str
    kind: str
    size: float = 1.0
    seconds: float | None = None


@lru_cache(maxsize=1024)
def parse(text: str) -> Unit | None:
    """Return the unit that `text` spells, or None."""
    text = unicodedata.normalize("NFKC", text[:80]).lower().replace("−", "-").strip().strip("()[]{} ")
    text = re.sub(r"^(in|en) (?=\D|0[.,]1)(?![dh]\b|day|per |/)", "", text).translate(_CYRILLIC)
    text = text.replace("ø", "°").replace("ü", "3")  # What the code page of DOS makes of the two.
    if (tenths := _TENTHS.fullmatch(text)) and (whole := parse(tenths[1])) and whole.kind != "volume":
        return whole._replace(name=f"0.1 {whole.name}", size=whole.size / 10)
    if scale := _TEMPERATURES.get(re.sub(r"^(deg(rees?)?|grad(en)?|°|o(?=[cf]$))[ _.]*", "", text)):
        return Unit(scale, "temperature")
    text = re.sub(r"\^|\*\*", "", text).replace("_", " ")
    text = re.sub(r" ?\((\d+ ?[a-z]+)\)-1$", r"/\1", text)  # UDUNITS writes a depth in three hours as mm (3 h)-1.
    text = text.replace("1000 ft3", "kft3").replace("l s-1 km-2", "l/s/km2").replace("/(", "/")
    for spelled, short in _WORDS.items():
        text = re.sub(rf"(?<![a-z])({spelled})(?![a-z0-9]|-1(?<=3s-1))", short, text)
    text = re.sub(r"[ .*·]*(?<![a-z])(s|min|h|d|km2) ?-1$", r"/\1", re.sub(r" per ", "/", text))
    text = re.sub(r"^(m3|ft3|mm|ml|l) (s|h|d)$", r"\1/\2", text).replace(" ", "")
    text = re.sub(r"/(time)?step$|/dt$", "", text)
    if text in ("l/s/km2", "l/skm2"):
        return Unit("l/s/km2", "depth", 1e-6, 1)
    found = re.fullmatch(r"([a-z]+3?)(?:/([1-9]\d{0,3})?(s|min|h|d))?", text)
    if not found:
        return None
    amount = {"ml": "ML", "gl": "GL"}.get(found[1], found[1])
    seconds = int(found[2] or 1) * _SECONDS[found[3]] if found[3] else None
    name = f"{amount}/{_period(seconds)}" if seconds else amount
    if amount in _DEPTHS:
        return Unit(name, "depth", _DEPTHS[amount], seconds)
    if amount in _VOLUMES and seconds:
        return Unit({"ft3/s": "cfs", "kft3/s": "kcfs"}.get(name, name), "volume", _VOLUMES[amount], seconds)
    return None


def _period(seconds: float) -> str:
    letter = next(letter for letter in ("d", "h", "min", "s") if round(seconds) % _SECONDS[letter] == 0)
    count = round(seconds) // _SECONDS[letter]
    return letter if count == 1 else f"{count}{letter}"


def _flow_unit(text: str, step_hours: float | None, source: str) -> Unit:
    unit = parse(str(text))
    where = f"{source}: " if source else ""
    if unit is None or unit.kind == "temperature" or is_level(unit.name):
        raise InputError(f"{where}{text!r} is not a known unit of flow; use {_FLOW_EXAMPLES}")
    if unit.seconds:
        return unit
    if not step_hours:
        raise InputError(f"{where}flow in {unit.name} needs a time step; give the unit as a rate, such as mm/d")
    return unit._replace(name=f"{unit.name}/{_period(step_hours * 3600)}", seconds=step_hours * 3600)


def canonical_flow(unit: str, step_hours: float | None = None, source: str = "") -> str:
    """Return the standard spelling of a unit of flow. A depth per step becomes a rate, such as `mm/d`."""
    return _flow_unit(unit, step_hours, source).name


def is_canonical(unit: str) -> bool:
    """Return whether a unit has the standard spelling, and needs no time step."""
    parsed = parse(unit)
    return parsed is not None and parsed.name == unit and (parsed.kind == "temperature" or bool(parsed.seconds))


def is_volume(unit: str) -> bool:
    parsed = parse(unit)
    return parsed is not None and parsed.kind == "volume"


def level_factor(unit: str) -> float | None:
    """Return the factor from a unit of water level to m, or None. A datum may follow, as in `m a.s.l.` or `mAOD`."""
    found = re.fullmatch(
        r"(?i)(.+?)(?:\W*(?:a\.?\s?[ms]\.?s?\.?l|a[osh]d|msl|nap|ngf|n[ahg][nv]|nn|ü|above)[^/]*)?", unit
    )
    parsed = parse(found[1]) if found else None
    return parsed.size / 1000 if parsed and parsed.kind == "depth" and not parsed.seconds else None


def is_level(unit: str) -> bool:
    """Return whether a unit can only be a water level. Millimetres and inches count as flow per step."""
    return level_factor(unit) in (1, 0.01, _DEPTHS["ft"] / 1000)


def area_factor(unit: str) -> float | None:
    """Return the factor from a unit of area to km2, or None if the unit is unknown."""
    spelled = "".join(filter(str.isalnum, unit.lower().replace("²", "2")))
    return _AREAS.get(re.sub("miles?$", "mi", re.sub("kilomet(er|re)s?$", "km", spelled.replace("square", "sq"))))


def flow_factor(
    from_unit: str, to_unit: str, area_km2: Any = None, step_hours: float | None = None, source: str = ""
) -> np.ndarray:
    """Return the factor between two units of flow: a scalar, or one per area between a depth and a volume."""
    old, new = (_flow_unit(unit, step_hours, source) for unit in (from_unit, to_unit))
    assert old.seconds
    assert new.seconds
    factor = np.asarray(old.size / old.seconds / (new.size / new.seconds))
    if old.kind == new.kind:
        return factor
    area = np.asarray(np.nan if area_km2 is None else area_km2, dtype=float)
    if not (area > 0).all():
        raise InputError(
            f"{source + ': ' if source else ''}converting flow from {old.name} to {new.name} needs the catchment's "
            "area; give data.area_km2=..."
        )
    return np.asarray(factor * (area * 1e3) ** (1 if old.kind == "depth" else -1))


def depth_unit(unit: str, source: str) -> Unit:
    """Parse a unit of precipitation or evaporation, and raise if it is not a depth."""
    parsed = parse(str(unit))
    if parsed is None or parsed.kind != "depth":
        raise InputError(f"{source}: {unit!r} is not a known unit of depth; use mm/d, mm/h, or mm, in or m per step")
    return parsed


def rate_factor(unit: str, step_hours: float, source: str) -> float:
    """Return the factor from a unit of precipitation or evaporation to mm/d."""
    parsed = depth_unit(unit, source)
    return parsed.size * 86400 / (parsed.seconds or step_hours * 3600)


def to_celsius(values: np.ndarray, unit: str, source: str) -> np.ndarray:
    parsed = parse(str(unit))
    if parsed is None or parsed.kind != "temperature":
        raise InputError(f"{source}: {unit!r} is not a known unit of temperature; use degC, K or degF")
    if parsed.name == "degC":
        return values
    degrees = values.astype(float) * parsed.size
    if parsed.name.endswith("degF"):
        return (degrees - 32) / 1.8
    return degrees - 273.15 if parsed.name.endswith("K") else degrees


def cf_spelling(unit: str) -> str:
    """Return a unit of flow as UDUNITS spells it."""
    special = {"cfs": "ft3 s-1", "kcfs": "1000 ft3 s-1", "l/s/km2": "L s-1 km-2", "af/d": "acre_foot d-1"}
    amount, _, period = unit.partition("/")
    if unit in special or not period:
        return special.get(unit, unit)
    return f"{amount} {period}-1" if period in _SECONDS else f"{amount}/({period})"
