"""This module reports how each warning has changed since the last run, in changes.json and as CAP messages.

`alerts_state.json` holds the active warnings, each with its last message. It is written last, so an interrupted run
sends the same messages under the same identifiers when it is repeated.
"""

import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from hydroprob.data.periods import label
from hydroprob.errors import InputError, warn
from hydroprob.files import atomic_path
from hydroprob.publishing import cap
from hydroprob.report.bulletin import Bulletin, ListedBasin
from hydroprob.report.bulletin_held import FormerWarning
from hydroprob.report.bulletin_state import StandingWarning

CHANGES, STATE, FOLDER = "changes.json", "alerts_state.json", "alerts"
NEWS = ("new", "raised")
Entry = dict[str, Any]
ActiveWarnings = dict[str, dict[str, Entry]]  # the content of `alerts_state.json`, by basin and kind


@dataclass(frozen=True)
class AlertOptions:
    """Holds the options for alert messages, which conf/alerts/default.yaml explains."""

    sender: str | None = None
    sender_name: str | None = None
    instruction: str | None = None
    web: str | None = None
    exit_code: bool = False

    @classmethod
    def checked(cls, keys: Mapping[str, Any] | None) -> Self:
        keys = dict(keys or {})
        if unknown := sorted(keys.keys() - cls.__dataclass_fields__.keys()):
            raise InputError(f"there is no alerts.{unknown[0]}; choose from {', '.join(cls.__dataclass_fields__)}")
        if not isinstance(exit_code := keys.pop("exit_code", False), bool):
            raise InputError(f"there is no alerts.exit_code={exit_code}; choose true or false")
        options = cls(**{key: str(each) for key, each in keys.items() if each is not None}, exit_code=exit_code)
        if options.sender is not None and not re.fullmatch(r"[^\s,<&\x00-\x1f]+", options.sender):
            raise InputError(
                f"alerts.sender={options.sender} may hold no space, comma, < or &; give an address such as "
                "floods@example.org, and the name as alerts.sender_name"
            )
        if options.web is not None and not re.fullmatch(r"https?://[^\s<>\"]+", options.web):
            raise InputError(f"alerts.web={options.web} is no web address; begin it with https://")
        return options


def former_warnings(active: ActiveWarnings, issue_time: np.datetime64) -> dict[str, dict[str, FormerWarning]]:
    """Return, by basin and kind, the warnings that were in force before this run."""
    return {
        basin: {
            kind: FormerWarning(each["warning"]["threshold"], np.datetime64(each["given_at"]))
            for kind, each in kinds.items()
            if each["warning"]["threshold"] is not None and each["issue_time"] <= _stamp(issue_time)
        }
        for basin, kinds in active.items()
    }


def with_standing_warnings(summary: pd.DataFrame, bulletin: Bulletin) -> pd.DataFrame:
    """Return the table `summary` of one run with `warn` set for every warning that the bulletin has.

    The new column `warned_because` gives the reason for those that the forecast itself does not give.
    """
    reasons = {
        (basin.id, risk.name): warning.held_because or "the gauge reads above it"
        for basin in bulletin.basins
        for warning in basin.page.state.standing.values()
        for risk in basin.page.risks
        if warning.risk.implies(risk) and not risk.warned
        if warning.held_because or (warning.is_observed and risk.severity > 0)
    }
    because = pd.Series([reasons.get(key) for key in zip(summary["basin"], summary["threshold"], strict=True)])
    because.index = summary.index
    return summary.assign(warn=summary["warn"].mask(because.notna(), True), warned_because=because)


def send(bulletin: Bulletin, active: ActiveWarnings, out: Path, options: AlertOptions, is_replay: bool) -> None:
    """Write a message for each warning that is new, goes on or has ended, and list the changes. A replay sends none."""
    pairing, state = bulletin.words.pairing, {basin: dict(kinds) for basin, kinds in active.items()}
    issue_time = _stamp(pairing.issues[-1])
    is_replay |= any(
        each["issue_time"] > issue_time for basin in pairing.basins for each in state.get(basin, {}).values()
    )
    changes, standing = list[Entry](), list[Entry]()
    for basin in () if is_replay else bulletin.basins:
        for kind in ("flood", "low"):
            if (entry := _advance(bulletin, basin, kind, state.get(basin.id, {}).get(kind), out, options)) is None:
                state.get(basin.id, {}).pop(kind, None)
                continue
            state.setdefault(basin.id, {})[kind] = entry
            if entry["issue_time"] == issue_time and entry["change"]:
                changes.append({"change": entry["change"], **entry["warning"]})
            if entry["warning"]["threshold"] is not None:
                standing.append(entry["warning"])
    content = {
        "issue_time": issue_time,
        "replay": is_replay,
        "changes": changes,
        "standing": standing,
        "no_forecast": [each.id for each in bulletin.basins if each.page.state.is_missing],
        "flagged_above_threshold": [each.id for each in bulletin.basins if each.page.state.doubted],
    }
    _write_json(content, out / CHANGES)
    if not is_replay:
        _write_json({basin: kinds for basin, kinds in sorted(state.items()) if kinds}, out / STATE)


def news(out: Path) -> list[Entry]:
    """Return the warnings that the last run in `out` has started or raised."""
    return [
        each for each in json.loads((out / CHANGES).read_text(encoding="utf-8"))["changes"] if each["change"] in NEWS
    ]


def _advance(
    bulletin: Bulletin, basin: ListedBasin, kind: str, before: Entry | None, out: Path, options: AlertOptions
) -> Entry | None:
    """Write the message for one basin and kind of warning, and return its new entry, or None if there is none."""
    pairing, state = bulletin.words.pairing, basin.page.state
    issue_time, warning = _stamp(pairing.issues[-1]), state.standing.get(kind)
    is_repeated = before is not None and before["issue_time"] == issue_time
    stood = before if before is not None and before["warning"]["threshold"] is not None else None
    described = _described(basin, kind, warning)
    signature = hashlib.sha256(
        json.dumps([described, warning and warning.sentence, options.sender]).encode()
    ).hexdigest()
    if is_repeated and before is not None and (before["signature"] == signature or not (warning or stood)):
        return before
    if warning is None and stood is None:
        return None

    rank, former = abs(warning.risk.severity) if warning else 0, stood["warning"]["threshold"] if stood else None
    rank = -warning.risk.exceedance.threshold.value if warning and kind == "low" else rank
    change = "ended" if warning is None else "new" if stood is None else None
    if warning and stood and warning.risk.name != former:
        change = "raised" if rank > stood["rank"] else "lowered"
    elif warning and stood and is_repeated:  # A repeated run keeps the change since the previous run.
        change, former = stood["change"], stood["warning"]["former_threshold"]
    number = before["number"] + 1 if is_repeated and before is not None else 1
    digest = hashlib.sha256(basin.id.encode()).hexdigest()[:8]
    stamp = re.sub("[-:]", "", issue_time)[:13]
    identifier = f"{stamp}-{re.sub(r'[^A-Za-z0-9]+', '_', basin.id)[:40]}-{digest}-{kind}-{number}"
    # A message can refer only to one of the same sender, so a test warning starts again as a real one.
    refers_to = stood["reference"] if stood and stood["sender"] == options.sender else None
    reference = name = None
    if warning or refers_to:
        name = f"{FOLDER}/{identifier}.xml"
        reference = cap.write(out / name, identifier, refers_to, bulletin.words, basin, warning, former, vars(options))
    return {
        "issue_time": issue_time, "number": number, "signature": signature, "rank": rank, "change": change,
        "sender": options.sender, "reference": reference,
        "given_at": stood["given_at"] if stood and warning and warning.held_because else issue_time,
        "warning": described | {"former_threshold": former, "message": name},
    }  # fmt: skip


def _described(basin: ListedBasin, kind: str, warning: StandingWarning | None) -> Entry:
    has_chance = warning is not None and not basin.page.state.is_missing
    return {
        "basin": basin.id,
        "name": basin.name,
        "kind": kind,
        "threshold": warning and warning.risk.name,
        "probability": round(warning.risk.chance, 3) if warning and has_chance else None,
        "observed": bool(warning and warning.is_observed),
        "gauge_above": warning and warning.gauge_above,
        "held_because": warning and warning.held_because,
        "headline": warning and warning.headline,
        "override": " ".join(basin.page.changed) or None,
    }


def _stamp(time: np.datetime64) -> str:
    return str(np.datetime_as_string(time, "s"))


def read_active(out: Path) -> ActiveWarnings:
    """Return the warnings that are active in the folder `out`, each with its last message."""
    path = out / STATE
    if not path.is_file():
        return {}
    try:
        state = json.loads(path.read_text(encoding="utf-8"))
        for entry in (each for kinds in state.values() for each in kinds.values()):
            label(entry["issue_time"])
            label(entry["given_at"])
            _ = entry["warning"]["threshold"], entry["reference"], entry["sender"], entry["signature"], entry["rank"]
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        warn(f"{path}: cannot be read, so all warnings count as new, and no earlier message is cancelled")
        return {}
    return dict(state)


def _write_json(content: Any, path: Path) -> None:
    with atomic_path(path) as partial:
        partial.write_text(json.dumps(content, ensure_ascii=False, indent=1, sort_keys=True) + "\n", encoding="utf-8")
