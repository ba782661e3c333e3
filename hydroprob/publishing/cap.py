"""This module writes one message of the Common Alerting Protocol, version 1.2 (OASIS 2010)."""

import math
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from hydroprob.files import atomic_path
from hydroprob.io.pi_xml_writer import plain_text
from hydroprob.report.bulletin import ListedBasin
from hydroprob.report.bulletin_risk import LIKELY
from hydroprob.report.bulletin_state import StandingWarning
from hydroprob.report.bulletin_words import Wording

_NAMESPACE = "urn:oasis:names:tc:emergency:cap:1.2"
_TEST_SENDER = "hydroprob"
_SEVERITIES = {"red": "Extreme", "orange": "Severe", "yellow": "Moderate", "low": "Minor"}
_SOON = np.timedelta64(1, "h")  # The protocol's limit between "Expected" and "Future".

Content = Mapping[str, Any]


def write(
    path: Path, identifier: str, refers_to: str | None, words: Wording, basin: ListedBasin,
    warning: StandingWarning | None, former: str | None, options: Content,
) -> str:  # fmt: skip
    """Write an alert, an update of the message `refers_to`, or with no `warning` its cancellation.

    `former` names the threshold of that message. Returns the text by which a later message refers to this one.
    """
    sender, sent = options["sender"] or _TEST_SENDER, f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%S}-00:00"
    alert = Element("alert", xmlns=_NAMESPACE)
    _add(alert, {
        "identifier": identifier,
        "sender": sender,
        "sent": sent,
        "status": "Actual" if options["sender"] else "Test",
        "msgType": "Cancel" if warning is None else "Update" if refers_to else "Alert",
        "scope": "Public",
        "references": refers_to,
    })  # fmt: skip
    info = SubElement(alert, "info")
    _add(info, _ended(basin, former, options) if warning is None else _warning(words, basin, warning, options))
    for name, value in (("basin", basin.id), ("threshold", warning.risk.name if warning else former)):
        _add(SubElement(info, "parameter"), {"valueName": name, "value": value})
    latitude, longitude = basin.place
    circle = f"{latitude:.4f},{(longitude + 180) % 360 - 180:.4f} 0" if math.isfinite(latitude + longitude) else None
    _add(SubElement(info, "area"), {"areaDesc": basin.label, "circle": circle})
    ElementTree.indent(alert)
    with atomic_path(path) as partial:
        ElementTree.ElementTree(alert).write(partial, encoding="UTF-8", xml_declaration=True)
    return f"{sender},{identifier},{sent}"


def _warning(words: Wording, basin: ListedBasin, warning: StandingWarning, options: Content) -> Content:
    pairing, risk = words.pairing, warning.risk
    begins = pairing.issues[-1] + pairing.step
    hours = float(pairing.forecasts.attrs.get("utc_offset_hours") or 0)
    certainty = "Likely" if risk.chance >= LIKELY or risk.is_raised else "Possible"
    certainty = "Observed" if warning.is_observed else "Unknown" if warning.held_because else certainty
    is_under_way = warning.is_observed or warning.gauge_above is not None
    return {
        "language": "en",
        "category": "Met",
        "event": "Low flow" if risk.severity < 0 else "Flood",
        "urgency": "Immediate" if is_under_way else "Expected" if warning.onset - begins <= _SOON else "Future",
        "severity": _SEVERITIES[risk.grade_at(1)],
        "certainty": certainty,
        "onset": _time(warning.onset, hours),
        "expires": _time(pairing.valid[-1, -1] + pairing.step, hours),
        "senderName": options["sender_name"],
        "headline": f"{basin.name}: {warning.headline}",
        "description": " ".join([warning.sentence, *basin.page.changed]),
        "instruction": options["instruction"],
        "web": options["web"],
    }


def _ended(basin: ListedBasin, former: str | None, options: Content) -> Content:
    """Describe the end of a warning. It is an all-clear only if the model's own forecast and the gauge agree."""
    state = basin.page.state
    is_clear = not (basin.page.changed or state.is_missing or state.passed or state.failure)
    remarks = [] if is_clear else [f"{headline}. {sentence}" for headline, sentence in state.headlines]
    remarks += [f"No reading confirms this, as {state.failure}."] * bool(state.failure)
    is_withdrawn = any(each.is_withdrawn for each in basin.page.risks)
    return {
        "language": "en",
        "category": "Met",
        "event": "End of a river warning",
        "responseType": "AllClear" if is_clear else "Monitor",
        "urgency": "Past",
        "severity": "Minor",
        "certainty": "Unlikely" if is_clear else "Unknown",
        "senderName": options["sender_name"],
        "headline": f"{basin.name}: {former} {'is withdrawn by the forecaster' if is_withdrawn else 'has ended'}",
        "description": " ".join([f"The warning {former} is no longer in force.", *remarks, *basin.page.changed]),
        "web": options["web"],
    }


def _time(time: np.datetime64, hours_ahead: float) -> str:
    """Format a time with its offset from UTC. The protocol writes UTC as -00:00."""
    minutes = round(abs(hours_ahead) * 60)
    return f"{np.datetime_as_string(time, 's')}{'+' if hours_ahead > 0 else '-'}{minutes // 60:02}:{minutes % 60:02}"


def _add(parent: Element, children: Content) -> None:
    for tag, text in children.items():
        if text is not None:
            SubElement(parent, tag).text = plain_text(text)
