"""What people call their columns and variables."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache

from hydroprob.data import units
from hydroprob.errors import InputError
from hydroprob.io.options import Options

_FLOW = "(q|discharge|streamflow|flow|riverflow|riverdischarge|runoff|inflow|abfluss|durchfluss|debit|caudal|portata)"
_RAIN = (
    "(p|pr|pp|rr|tp|pcp|ppt|prcp|prec|precip|precipitations?|rain|rainfall|niederschlag|pluie|precipitacion|ptot|map)"
)
_HEAT = "(t|ta|tg|tm|tas|tair|temp|temperature?|airtemp(erature)?|lufttemperatur|temperatura|t2m|2t|mat)(2m|air)?"
_MEAN = "(daily)?(mean|avg|ave|average|moy|mittel|daily)"
_SEEN = "(obs|observed|measured|gauged)"
_MODELLED = "(sim|simulated|simulation|mod|model|modell?ed)"
_QUALIFIER = f"{_MEAN}|{_SEEN}|{_MODELLED}|min|max"
# For each role, patterns from the best name to the least; a better name wins over the others in a file.
_PATTERNS = {
    "time": (
        "valid(ity)?(date)?(time|date)|target(time|date)",
        "date(and)?time|timestamp|zeitstempel|datumzeit|(period|interval)?start(time|date)?",
        "dates?|datum|fecha|data|yyyymmdd(hh)?(mm)?|messdatum|obsdate|observationdate",
        "time|zeit|gmt|utc|(period|interval)?end(ing)?(time|date)?|(time|date)end",
    ),
    "clock": ("time|zeit|uhrzeit|heure|hora|timeofday|hhmm",),
    "year": ("year|yr|yyyy|yy|jahr|annee|ano",),
    "month": ("month|mnth|mon|mo|mm|monat|mois|mes",),
    "day": ("day|dy|dd|tag|jour|dia",),
    "day_of_year": ("doy|dayofyear|yday|jday|julianday",),
    "hour": ("hour|hr|hh|stunde",),
    "minute": ("minute|min|mi",),
    "zone": ("tz|tzcd|timezone",),
    "basin": (
        "(basin|catchment|gauge|gage|station|site|location)(id|no|nr|number|code)|staid",
        "basins?|catchment|gauge|gage|stations?|site|location|featurename|pegel",
        "(basin|catchment|gauge|station|site)name|river",
        "id",
    ),
    "issue_time": ("issued?(at|date|time|datetime)?",),
    "reference_time": ("(forecast)?ref(erence)?(time|date)|(forecast|analysis|init|base|run)(time|date)|init|t0",),
    "lead_time": ("lead(time|duration)?(in)?(hours?|days?|minutes?|steps?|h|d)?|forecast(period|hour)|horizon|step",),
    "member": ("(ens|ensemble)?member(id|index)?|ens|ensemble|reali[sz]ation|number|trace",),
    "quantile": ("quantile|probability",),
    "variable": ("variable(name)?|parameter(id)?",),
    "value": (
        "forecast|fcst|predicted|prediction",
        "value|values|wert|valeur",
    ),
    "unit": ("units?|einheit",),
    "area": ("(basin|catchment|drainage)?area(km2)?",),
    "latitude": ("(gauge)?lat(itude)?",),
    "weight": ("(area)?weights?|w|fraction|share", "area(km2)?"),
    "longitude": ("(gauge)?lon(g|gitude)?",),
    "precipitation": (
        "(total)?precip(itation)?",
        f"({_SEEN}|total|daily)?{_RAIN}({_SEEN}|{_MEAN}|sum|total|amount|der|rate|flux)?|totalprecipitationsum",
    ),
    "temperature": (f"({_SEEN}|{_MEAN})?{_HEAT}({_SEEN}|{_MEAN})?",),
    "temperature_min": (f"min(imum)?{_HEAT}|{_HEAT}min(imum)?|tn|mn2t(24)?",),
    "temperature_max": (f"max(imum)?{_HEAT}|{_HEAT}max(imum)?|tx|mx2t(24)?",),
    "pet": (
        "potentialevaporationsumfaopenmanmonteith",
        "(pet|pe|etp|et0|eto|ep|epot|etpot|pev|evspsblpot|(pot|potential|reference)(et|evap[a-z]*))(mean|sum|obs|der)?",
        "potentialevaporationsumera5land",
    ),
    "discharge": (
        "dischargevol(obs)?|watervolumetransportinriverchannel",
        f"({_SEEN}|{_MEAN})?{_FLOW}({_SEEN}|{_MEAN}|m|spec|specobs|der|rate)?|dis(24|06)?|qine|qme|qin",
        _SEEN,
    ),
    "simulated": ("dischargevolsim", f"{_MODELLED}{_FLOW}?|{_FLOW}(spec)?{_MODELLED}|sqin"),
}
_COMPILED = {role: [re.compile(pattern) for pattern in patterns] for role, patterns in _PATTERNS.items()}
TIME_ROLES = ("time", "year", "issue_time", "reference_time")


def plain(name: str) -> str:
    """Lower case, without accents, spaces and punctuation."""
    return re.sub(r"[\W_]", "", "".join(unicodedata.normalize("NFKD", name).casefold().split()))


@lru_cache(maxsize=4096)
def split_unit(heading: str) -> tuple[str, str | None]:
    """The name and the unit in `flow (m3/s)`, `flow [m3/s]`, `flow in m3/s` or `flow_m3s`."""
    heading = " ".join(heading[:200].split())
    brackets = [each for each in re.finditer(r"[(\[{]((?:[^()\[\]{}]|\([^()]*\))*)[)\]}]", heading) if each.start()]
    for each in brackets:
        if units.parse(each[1]):
            return (heading[: each.start()].strip(" _,") + heading[each.end() :]), each[1].strip()
    if brackets and brackets[-1].end() == len(heading) and not re.fullmatch(_QUALIFIER, brackets[-1][1].lower()):
        return heading[: brackets[-1].start()].strip(" _,"), brackets[-1][1].strip() or None
    for cut in re.finditer(r"(?i) in |[ _,./]+|(?=°)", heading):
        name, unit = heading[: cut.start()], heading[cut.end() :]
        if unit.lower() == "in" and not (rank(name, "precipitation") or rank(name, "pet")):
            continue  # Q_in is an inflow.
        if name and unit.lower() not in ("m", "k", "f", "c") and units.parse(unit):
            return name, unit
        if unit.lower() in ("k", "f", "c") and any(rank(name, f"temperature{x}") for x in ("", "_min", "_max")):
            return name, unit
    if found := re.fullmatch(r"(?i)([qp])(mm|ls|m3s)", heading):
        return found[1], found[2]
    return heading, None


def rank(name: str, role: str) -> int:
    """1 for the best names of a role, 2 for the next, and so on; 0 if the name is not one of them."""
    key = plain(name[:200])
    return next((n for n, pattern in enumerate(_COMPILED[role], 1) if pattern.fullmatch(key)), 0)


@lru_cache(maxsize=4096)
def roles(heading: str) -> tuple[str, ...]:
    name = split_unit(heading)[0]
    return tuple(role for role in _PATTERNS if rank(name, role))


def is_observed(name: str) -> bool:
    return bool(re.search(r"(?i)obs|measured|gauged|^q[._]m$", name))


def find(
    role: str, headings: Sequence[str], options: Options, source: object, aliases: Mapping[str, str] | None = None
) -> int | None:
    """Which heading plays `role`: the one that the user names, or else the only one with the best usual name."""
    names = [split_unit(heading)[0] for heading in headings]
    if wanted := options.columns.get(role):
        if wanted.lower() in ("none", "false"):
            return None
        found = [n for n, heading in enumerate(headings) if heading == wanted]
        found = found or [n for n, name in enumerate(names) if plain(wanted) in (plain(name), plain(headings[n]))]
    else:
        taken = {plain(name) for name in options.columns.values()}
        ranks = {
            n: rank(name, role) or 9 * bool(rank((aliases or {}).get(headings[n], ""), role))
            for n, name in enumerate(names)
            if not {plain(name), plain(headings[n])} & taken
        }
        best = min(filter(None, ranks.values()), default=None)
        found = [n for n in ranks if ranks[n] == best]
    if len(found) > 1:
        first, second = (headings[n] for n in found[:2])
        remedy = "rename one" if first == second else f"choose with {options.key}.columns.{role}=..."
        raise InputError(f"{source}: both {first!r} and {second!r} could be the {role}; {remedy}")
    return found[0] if found else None


def listed(headings: Sequence[str], most: int = 12) -> str:
    shown = [heading[:40] for heading in headings if heading]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")
