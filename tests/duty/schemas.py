"""Checks that are written from the schemas of CAP 1.2 and of Delft-FEWS's Published Interface.

Each rule gives an element's children in their order, as a regular expression over their tags, or the form of its text.
"""

import re
from xml.etree import ElementTree

CAP_TIME = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d[-+]\d\d:\d\d"
CAP_CHILDREN = {
    "alert": "identifier sender sent status msgType source? scope restriction? addresses? code* note? references? "
    "incidents? info*",
    "info": "language? category+ event responseType* urgency severity certainty audience? eventCode* effective? onset? "
    "expires? senderName? headline? description? instruction? web? contact? parameter* resource* area*",
    "parameter": "valueName value",
    "area": "areaDesc polygon* circle* geocode* altitude? ceiling?",
}
CAP_TEXTS = {
    **dict.fromkeys(("identifier", "sender"), r"[^\s,<&]+"),
    **dict.fromkeys(("sent", "effective", "onset", "expires"), CAP_TIME),
    "status": "Actual|Exercise|System|Test|Draft",
    "msgType": "Alert|Update|Cancel|Ack|Error",
    "scope": "Public|Restricted|Private",
    "references": rf"[^\s,]+,[^\s,]+,{CAP_TIME}",
    "category": "Geo|Met|Safety|Security|Rescue|Fire|Health|Env|Transport|Infra|CBRNE|Other",
    "responseType": "Shelter|Evacuate|Prepare|Execute|Avoid|Monitor|Assess|AllClear|None",
    "urgency": "Immediate|Expected|Future|Past|Unknown",
    "severity": "Extreme|Severe|Moderate|Minor|Unknown",
    "certainty": "Observed|Likely|Possible|Unlikely|Unknown",
    "circle": r"-?\d+\.\d+,-?\d+\.\d+ \d+",
}
PI_CHILDREN = {
    "TimeSeries": "timeZone? series+",
    "series": "header properties? event* comment?",
    "header": "type locationId parameterId qualifierId* ensembleId? ensembleMemberIndex? timeStep startDate endDate "
    "forecastDate? missVal units?",
    "Diag": "line*",
    "State": "stateId stateName? timeZone? dateTime stateLoc+ comment?",
    "stateLoc": "readLocation writeLocation",
}
PI_TEXTS = {"type": "accumulative|instantaneous|mean", "timeZone": r"-?\d+\.\d+", "ensembleMemberIndex": r"\d+"}
PI_STAMP = {"date": r"\d{4}-\d\d-\d\d", "time": r"\d\d:\d\d:\d\d"}
PI_ATTRIBUTES = {
    **dict.fromkeys(("startDate", "endDate", "forecastDate", "dateTime"), PI_STAMP),
    "event": PI_STAMP | {"value": r"-?[\d.e+-]+", "flag": r"\d"},
    "line": {"level": "[0-4]", "description": ".+"},
    "stateLoc": {"type": "file|directory"},
}


def _checked(path, namespace, children, texts, attributes):
    root = ElementTree.parse(path).getroot()
    for element in root.iter():
        assert element.tag.startswith(f"{{{namespace}}}")
        element.tag = element.tag.partition("}")[2]
    for element in root.iter():
        order = re.sub(r"(\w+)([?*+]?) ?", r"(\1 )\2", children.get(element.tag, ""))
        assert re.fullmatch(order, "".join(f"{each.tag} " for each in element)), element.tag
        assert re.fullmatch(texts.get(element.tag, "(?s).*"), element.text or ""), element.tag
        for name, form in attributes.get(element.tag, {}).items():
            assert re.fullmatch(form, element.attrib[name]), (element.tag, name)
    return root


def cap(path):
    """The message's tree, with no namespace, if it is valid."""
    return _checked(path, "urn:oasis:names:tc:emergency:cap:1.2", CAP_CHILDREN, CAP_TEXTS, {})


def pi(path):
    return _checked(path, "http://www.wldelft.nl/fews/PI", PI_CHILDREN, PI_TEXTS, PI_ATTRIBUTES)
