"""This module recognises the names that people give to their columns and variables."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from hydroprob.data import limits, units
from hydroprob.errors import InputError
from hydroprob.io.options import Options

_FLOW = (
    "(q|discharge|streamflow|flow|riverflow|riverdischarge|watercoursedischarge|runoff|inflow|abfluss|durchfluss|debit"
    "|caudal|portata|vazao|debiet|afvoer|vannf[oø]ring|vattenforing|prutok|pretok|virtaama|przepływ)"
)
_PRECIPITATION = (
    "(p|pr|pp|rr|tp|pcp|ppt|prcp|prec|precip|precipitations?|niederschlag(shohe|ssumme)?|precipitacion|ptot|map"
    "|prectot(corr)?|precipitazion[ei]|precipitacao|neerslag|nederbord(smangd)?|nedbør|opad|srazky)"
)
_RAIN = "(rain|rainfall|liquidprecip(itation)?|pluie|regen|lluvia|pioggia|chuva|prlp)"
_HEAT = "(t|ta|tg|tm|tas|tair|temp|temperature?|airtemp(erature)?|lufttemperatur|temperatura|t2m|2t|mat)(2m|air)?"
_LEVEL = (
    "((water|river)?(level|stage)|gau?ge(height|ht|level)|wasserstand|pegelstand|hauteur(deau)?|niveau(deau)?|nivel"
    "|livello|cota|stanwody|vodostaj|vannstand|waterstand|watercourselevel|watersurfaceheightabovereferencedatum)"
)
_MEAN = "(daily)?(mean|avg|ave|average|moy|moyen(ne)?(journaliere?)?|(tages)?mittel|medi[ao]|daily)"
_SEEN = "(obs|observed|measured|gauged)"
_MODELLED = "(sim|simulated|simulation|mod|model|modell?ed)"
_QUALIFIER = f"{_MEAN}|{_SEEN}|{_MODELLED}|min|max"
_AMOUNT = (
    f"(catchment|basin|areal)?({_SEEN}|{_MEAN}|total)?{{}}({_SEEN}|{_MEAN}|sum|total|amount|der|rate|flux|surface)?"
)
# For each role, patterns from the best name to the worst; a better name wins over the others in a file.
_PATTERNS = {
    "time": (
        "(valid(ity)?|value)(date)?(time|date)|target(time|date)",
        "date(and)?time|timestamp|zeitstempel|datum(uhr)?zeit|dateheure|(period|interval)?start(time|date)?",
        "dates?|datum|fecha|data|(yyyymmdd|aaaammjj|jjjjmmtt)(hh)?(mm)?|messdatum|obsdate|observationdate",
        "time|zeit|gmt|utc|(period|interval)?end(ing)?(time|date)?|(time|date)end",
    ),
    "clock": ("time|zeit|uhrzeit|heure|hora|timeofday|hhmm",),
    "year": ("year|yr|yyyy|yy|jahr|annee|anno|ag?no", "(water|hydro(logic(al)?)?)(year|yr)|wy"),
    "month": ("month|mnth|mon|mo|mm|monat|mois|mes",),
    "day": ("day|dy|dd|tag|jour|dia",),
    "day_of_year": ("doy|dayofyear|yday|jday|julianday",),
    "hour": ("hour|hr|hh|stunde",),
    "minute": ("minute|min|mi",),
    "zone": ("tz|tzcd|timezone",),
    "basin": (
        "(basin|catchment|gauge|gage|stations?|site|location|messstellen?)(id|no|nr|number|nummer|code)|staid",
        "usgssitecode|(nwm)?featureid|comid|codigoestacion|codestation",
        "basins?|catchment|watershed|gauge|gage|stations?|site|location|featurename|pegel",
        "(basin|catchment|gauge|station|site)name|river",
        "id",
    ),
    "name": ("(basin|catchment|gauge|stations?|site|messstellen?)?name",),
    "downstream": ("(next)?down(stream)?(basin|gauge|station)?(id)?|drainsto|flowsto",),
    "issue_time": ("issued?(at|date|time|datetime)?",),
    "reference_time": (
        "(forecast)?ref(erence)?(time|date)|(forecast|analysis|init(iali[sz]ation)?|base|run)(time|date)|init|t0",
    ),
    "lead_time": ("lead(time|duration)?(in)?(hours?|days?|minutes?|steps?|h|d)?|forecast(period|hour)|horizon|step",),
    "member": ("(ens|ensemble)?member(id|index)?|ens|ensemble|reali[sz]ation|number|trace",),
    "ensemble": ("ensemble(name|id)|configuration(name)?",),
    "quantile": ("quantile|probability",),
    "variable": ("(variable|param|parameter|parametre)(name|id|code|cd)?|grandeur|element(id)?",),
    "statistic": ("statistic(id|code)?|statcd",),
    "value": ("forecast|fcst|predicted|prediction", "value|values|(mess)?wert|valeur|valore?|waarde"),
    "mean": (f"{_MEAN}(value)?|(tages|stunden)?mittel(wert)?|einzelwert|moyenne",),
    "unit": ("(measurement|parameter)?(units?|einheit)(name|symbol|ofmeasure(ment)?)?|unite|uom",),
    "area": ("(basin|catchment|drainage)?area(km2)?",),
    "latitude": ("(gauge|station)?lat(itude?)?",),
    "longitude": ("(gauge|station)?lon(g|gitude?)?",),
    "weight": ("(area)?weights?|w|fraction|share", "area(km2)?"),
    "precipitation": ("(total)?precip(itation)?", _AMOUNT.format(_PRECIPITATION), _AMOUNT.format(_RAIN)),
    "snowfall": (_AMOUNT.format("(snow|snowfall|solidprecip(itation)?|prsn|neige|schneefall)"),),
    "showers": (_AMOUNT.format("showers"),),
    "temperature": (f"({_SEEN}|{_MEAN})?{_HEAT}({_SEEN}|{_MEAN})?",),
    "temperature_min": (f"min(imum)?{_HEAT}|{_HEAT}min(imum)?|tn|mn2t(24)?",),
    "temperature_max": (f"max(imum)?{_HEAT}|{_HEAT}max(imum)?|tx|mx2t(24)?",),
    "pet": (
        "potentialevaporationsumfaopenmanmonteith",
        "(pet|pe|etp|et0|eto|ep|epot|etpot|pev|evspsblpot|(pot|potential|reference)(et|evap[a-z]*))(mean|sum|obs|der)?",
        "potentialevaporationsumera5land|et0faoevapotranspiration",
    ),
    "discharge": (
        "dischargevol(obs)?|watervolumetransportinriverchannel",
        f"({_SEEN}|{_MEAN})?{_FLOW}({_SEEN}|{_MEAN}|m|spec|specobs|der|rate)?|dis|qine|qme|qin",
        _SEEN,
    ),
    "simulated": ("dischargevolsim", f"{_MODELLED}{_FLOW}?|{_FLOW}(spec)?{_MODELLED}(historical)?|sqin|sqme"),
    "level": (f"({_SEEN}|{_MEAN})?{_LEVEL}({_SEEN}|{_MEAN})?", f"[hw]({_SEEN}|{_MEAN}|m)?|stg"),
}
_RANKED = [(role, n, re.compile(each)) for role, patterns in _PATTERNS.items() for n, each in enumerate(patterns, 1)]
_for_each_heading = lru_cache(maxsize=2 * limits.LIMITS["columns"])  # large enough for every heading
_BY_ALIAS = 9
TIME_ROLES = ("time", "year", "issue_time", "reference_time")


class Meaning(NamedTuple):
    """What a format says of a column or variable. The role None leaves it to the name, and "" is no role at all.

    `stamps` is `start`, `end`, `instant` or `accumulated` (since the issue). A value covers the `hours` before its
    stamp at most, whatever the spacing; NaN if the format leaves that open. Values are multiplied by `factor`. Of two
    columns with one role, the lower `order` wins.
    """

    role: str | None = None
    unit: str | None = None
    stamps: str | None = None
    hours: float | None = None
    factor: float = 1
    order: int = 0


def plain(name: str) -> str:
    """Lower case, without accents, spaces and punctuation."""
    return re.sub(r"[\W_]", "", "".join(unicodedata.normalize("NFKD", name).casefold().split()))


@_for_each_heading
def split_unit(heading: str) -> tuple[str, str | None]:
    """The name and the unit in `flow (m3/s)`, `flow [m3/s]`, `flow in m3/s` or `flow_m3s`."""
    heading = " ".join(heading[:200].split())
    brackets = [each for each in re.finditer(r"[(\[{]((?:[^()\[\]{}]|\([^()]*\))*)[)\]}]", heading) if each.start()]
    for each in brackets:
        if units.parse(each[1]):
            return (heading[: each.start()].strip(" _,") + heading[each.end() :]), each[1].strip()
    if brackets and brackets[-1].end() == len(heading) and not re.fullmatch(_QUALIFIER, brackets[-1][1].lower()):
        before = heading[: brackets[-1].start()].strip(" _,")
        name, unit = split_unit(before)  # A remark may follow the unit, as in `Temp, °C (logger 12)`.
        return (name, unit) if units.parse(unit or "") else (before, brackets[-1][1].strip() or None)
    for cut in re.finditer(r"(?i) in |[ _,./]+|(?=°)", heading):
        if _is_unit_of(name := heading[: cut.start()], unit := heading[cut.end() :]):
            return name, unit
    if found := re.fullmatch(r"(?i)([qp])(mm|ls|m3s)", heading):
        return found[1], found[2]
    return heading, None


def _is_unit_of(name: str, ending: str) -> bool:
    """Some endings are units only after certain names: Q_in is an inflow, and Q_m and H_m are measured."""
    if re.match(r"\d", ending):  # In `quantile_0.1_mm`, the number is no part of the unit.
        return False
    if ending.lower() == "in":
        return any(rank(name, role) for role in ("precipitation", "pet", "snowfall"))
    if ending.lower() in ("k", "f", "c"):
        return any(rank(name, f"temperature{extreme}") for extreme in ("", "_min", "_max"))
    return rank(name, "level") == 1 if ending.lower() == "m" else bool(name and units.parse(ending))


def rank(name: str, role: str) -> int:
    """1 for the best names of a role, 2 for the next, and so on; 0 if the name is not one of them."""
    return _ranks(name[:200]).get(role, 0)


@_for_each_heading
def _ranks(name: str) -> dict[str, int]:
    """A heading in two languages, such as `Value/Valeur`, has the ranks of the first."""
    key = plain(re.sub(r"(?<=\w),? (GMT|UTC) ?[-+]\d\d?(:?\d\d)?$", "", name))
    first, _, second = name.partition("/")
    ranks: dict[str, int] = {}
    for role, place, pattern in _RANKED:
        if pattern.fullmatch(key):
            ranks.setdefault(role, place)
    return ranks if ranks or min(len(first), len(second)) <= 3 else _ranks(first)


def roles(heading: str) -> tuple[str, ...]:
    return tuple(_ranks(split_unit(heading)[0]))


def suggested_role(heading: str) -> str | None:
    """The variable that a part of an unknown heading points to. It serves for advice, and never for reading."""
    parts = {"precipitation": f"{_RAIN}|prec|nieders", "temperature": "temp", "pet": "evap", "level": "level|stage"}
    parts["discharge"] = "flow|disch|abfl|debit|caudal|vazao"
    return next((role for role, part in parts.items() if re.search(part, plain(heading[:200]))), None)


def is_observed(name: str) -> bool:
    return bool(re.search(r"(?i)obs|measured|gauged|^[qh][._]m$", name))


def is_rain(heading: str) -> bool:
    """Whether a heading names the liquid part of precipitation."""
    return bool(re.search(_RAIN, plain(heading)))


def is_called(heading: str, wanted: str) -> bool:
    return plain(wanted) in (plain(split_unit(heading)[0]), plain(heading))


def declared(meanings: Mapping[str, Meaning], name: str) -> Meaning:
    """The meaning of the first pattern that a name matches, with or without its unit, in any case."""
    for order, (pattern, meaning) in enumerate(meanings.items()):
        if any(re.fullmatch(pattern, each, re.IGNORECASE) for each in (name[:200], split_unit(name)[0])):
            return meaning._replace(order=order)
    return Meaning()


def ranked(
    role: str,
    headings: Sequence[str],
    options: Options,
    meanings: Mapping[int, Meaning] | None = None,
    aliases: Mapping[int, str] | None = None,
) -> list[list[int]]:
    """Return the headings that could have `role`, in groups from the best to the worst.

    The user's choice comes first, then the format's, then the heading's own name, then an alias such as a standard
    name.
    """
    if options.leaves_out(role):
        return []
    if wanted := options.columns.get(role):
        found = [n for n, heading in enumerate(headings) if heading == wanted]
        found = found or [n for n, heading in enumerate(headings) if is_called(heading, wanted)]
        return [found] if found else []
    groups: dict[float, list[int]] = {}
    for n, heading in enumerate(headings):
        meaning, alias = (meanings or {}).get(n, Meaning()), (aliases or {}).get(n, "")
        if meaning.role is not None:
            place = -1 / (1 + meaning.order) if meaning.role == role else 0
        elif role in roles(heading):
            place = rank(split_unit(heading)[0], role)
        else:
            place = _BY_ALIAS if role in roles(alias) and set(roles(heading)) <= {"value", "mean"} else 0
        if place and not any(is_called(heading, name) for name in options.columns.values()):
            groups.setdefault(place, []).append(n)
    return [groups[place] for place in sorted(groups)]


def only(role: str, headings: Sequence[str], options: Options, source: object) -> None:
    """Raise an error if several headings are equally good for a role."""
    if len(headings) > 1:
        first, second = headings[:2]
        remedy = "rename one" if first == second else f"choose with {options.key}.columns.{role}=..."
        if not options.can_name(role):
            remedy = "rename or remove one"
        raise InputError(f"{source}: both {first!r} and {second!r} could be the {role}; {remedy}")


def find(
    role: str, headings: Sequence[str], options: Options, source: object, meanings: Mapping[int, Meaning] | None = None
) -> int | None:
    """Which heading plays `role`: the one that the user names, or else the only one with the best usual name."""
    best = next(iter(ranked(role, headings, options, meanings)), [])
    only(role, [headings[n] for n in best], options, source)
    return best[0] if best else None


def listed(headings: Sequence[str], most: int = 12) -> str:
    shown = [heading[:40] for heading in headings if heading]
    return ", ".join(shown[:most]) + (", ..." if len(shown) > most else "")
