"""This module warns of numeric columns with unknown names, which may hold the rain or flow that a record lacks."""

import re
from collections.abc import Sequence

from hydroprob.data import records, units
from hydroprob.errors import warn
from hydroprob.io import candidates, names
from hydroprob.io.candidates import Candidate
from hydroprob.io.options import Options
from hydroprob.io.series import Part

# Headings that are clearly neither rain nor flow.
_SOMETHING_ELSE = re.compile(
    r"(?i)qual|flag|code|status|grade|count|index|valid|unnamed|min|max|lower|upper|uncert|humid|wind|press|rad|snow|swe"
    r"|elev|alti|temp|(?<![a-z])(id|no|nr|cd|qc|rh)(?![a-z])"
)


def unknown_among(unused: Sequence[Candidate]) -> dict[str, str | None]:
    """The unused columns that could be a variable of the record, each with its unit."""
    return {
        each.name: each.unit
        for each in unused[:200]
        if each.meaning.role is None
        and (each.is_generic or not names.roles(each.name))
        and not _SOMETHING_ELSE.search(each.name)
        and each.content() == "numbers"
    }


def warn_of_lost_variables(parts: Sequence[Part], options: Options) -> None:
    """Warn where the record lacks a variable that one of its unread columns may hold."""
    found = {candidates.quantity(role) for part in parts for role in part.series}
    has_river = bool(found & {"discharge", "level"})
    for role in (*records.SERIES, "level"):
        if role in found or role in options.columns:
            continue
        is_expected = role == "precipitation" or (role == "discharge" and not has_river)
        for part in parts:
            if role in options.units:
                cause, columns = f"data.units.{role} is given, but no column", [*part.unknown] or part.unused
            else:
                cause = "no column"
                columns = [name for name, unit in part.unknown.items() if is_expected and _may_be(role, name, unit)]
            if columns:
                likely = next((name for name in columns if names.suggested_role(name) == role), columns[0])
                warn(
                    f"{part.source}: {cause} was recognised as {role}, and {names.listed(columns, 5)} "
                    f"{'is' if len(columns) == 1 else 'are'} not read; name the right one, as in "
                    f"{advice_to_name(role, likely)}, or give data.columns.{role}=none"
                )
                break


def _may_be(role: str, name: str, unit: str | None) -> bool:
    has_other_unit = (
        bool(unit) and not candidates.suits(unit, role) and (units.parse(unit or "") or len(unit or "") < 6)
    )
    return not has_other_unit and names.suggested_role(name) in (None, role)


def advice_to_name(role: str, heading: str) -> str:
    """The key that names a column, in a form that any shell passes on unchanged."""
    name = names.split_unit(heading)[0]
    return f"data.columns.{role}={name if re.fullmatch(r'[A-Za-z0-9_.-]+', name) else names.plain(name) or name}"
