"""This module handles the run file, state descriptions and diagnostics of Delft-FEWS's Published Interface."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, ParseError, SubElement

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import parse

from hydroprob.data import limits
from hydroprob.errors import InputError
from hydroprob.files import atomic_path
from hydroprob.io.pi_xml_writer import plain_text

NAMESPACE = "http://www.wldelft.nl/fews/PI"
FATAL, WARNING, INFO = 0, 2, 3  # The severity of a diagnostic line. At 0 or 1, Delft-FEWS takes the run as failed.


def read_root(path: Path, tag: str) -> Element:
    """Return the file's root element, which must be `tag`. Namespaces are removed from all tags."""
    try:
        limits.check("bytes of text", path.stat().st_size, path)
        root = parse(path).getroot()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the General Adapter's exports") from error
    except (ParseError, DefusedXmlException, LookupError) as error:
        raise InputError(f"{path}: is not plain XML ({error}); export it again") from error
    assert root is not None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag != tag:
        raise InputError(
            f"{path}: holds a {root.tag}, not the {tag} of Delft-FEWS's Published Interface; check its path"
        )
    return root


def write_root(root: Element, path: Path) -> None:
    root.set("xmlns", NAMESPACE)
    ElementTree.indent(root)
    with atomic_path(path) as partial:
        ElementTree.ElementTree(root).write(partial, encoding="UTF-8", xml_declaration=True)


def time_of(element: Element | None, name: str, source: Path) -> np.datetime64:
    """Return the time in an element's attributes `date` and `time`."""
    try:
        assert element is not None
        return np.datetime64(f"{element.attrib['date']}T{element.get('time', '00:00:00')[:8]}", "s")
    except (AssertionError, KeyError, ValueError) as error:
        raise InputError(f"{source}: has no valid {name}; export it again") from error


def stamp(time: np.datetime64) -> dict[str, str]:
    return dict(zip(("date", "time"), np.datetime_as_string(time, "s").split("T"), strict=True))


def zone_of(root: Element, source: Path) -> float:
    """Return the file's time zone, in hours ahead of UTC."""
    if root.find("daylightSavingObservingTimeZone") is not None:
        raise InputError(f"{source}: its clock has summer time; give the General Adapter a fixed timeZone")
    try:
        return float(root.findtext("timeZone") or 0)
    except ValueError as error:
        raise InputError(f"{source}: its timeZone is no number of hours; export it again") from error


@dataclass(frozen=True)
class RunFile:
    """Holds the run file that `exportRunFileActivity` writes. Its times are `zone_hours` ahead of UTC."""

    path: Path
    zone_hours: float
    time0: np.datetime64
    end: np.datetime64
    work_folder: Path
    inputs: list[Path]
    output: Path | None
    input_state: Path | None
    output_state: Path | None
    diagnostics: Path
    properties: dict[str, str]

    @classmethod
    def read(cls, path: Path) -> Self:
        root = read_root(path, "Run")
        work = path.parent / (root.findtext("workDir") or "").strip()

        def files(tag: str) -> list[Path]:
            return [work / each.text.strip() for each in root.findall(tag) if each.text and each.text.strip()]

        def first(tag: str) -> Path | None:
            return next(iter(files(tag)), None)

        return cls(
            path=path,
            zone_hours=zone_of(root, path),
            time0=time_of(root.find("time0"), "time0", path),
            end=time_of(root.find("endDateTime"), "endDateTime", path),
            work_folder=work,
            inputs=files("inputTimeSeriesFile"),
            output=first("outputTimeSeriesFile"),
            input_state=first("inputStateDescriptionFile"),
            output_state=first("outputStateDescriptionFile"),
            diagnostics=first("outputDiagnosticFile") or work / "diag.xml",
            properties={
                each.get("key", ""): each.get("value", "") for each in root.findall("properties/*") if each.get("key")
            },
        )

    def state_locations(self) -> tuple[Path | None, Path | None]:
        """Return the path of the state to continue from (None for a cold start), and the path for the new state."""
        usual = self.output_state and self.output_state.with_name("state.pt")
        if self.input_state is None:
            return None, usual
        root = read_root(self.input_state, "State")
        texts = [(root.findtext(f"stateLoc/{tag}") or "").strip() for tag in ("readLocation", "writeLocation")]
        read, write = (self.input_state.parent / each if each else None for each in texts)
        return read if read and read.is_file() and read.stat().st_size else None, write or usual

    def describe_state(self, state: Path, time: np.datetime64) -> None:
        """Write the description by which Delft-FEWS imports the file `state`, if the run file asks for one."""
        if self.output_state is None:
            return
        root = Element("State", version="1.2")
        SubElement(root, "stateId").text = "hydroprob"
        SubElement(root, "timeZone").text = str(self.zone_hours)
        SubElement(root, "dateTime", stamp(time))
        location = SubElement(root, "stateLoc", type="file")
        for tag in ("readLocation", "writeLocation"):
            SubElement(location, tag).text = str(state.resolve())
        write_root(root, self.output_state)


def write_diagnostics(lines: Sequence[tuple[int, str]], path: Path) -> None:
    """Write the diagnostics file. Each of the `lines` is a severity and a text."""
    root = Element("Diag", version="1.2")
    for level, text in lines:
        SubElement(root, "line", level=str(level), description=plain_text(text))
    write_root(root, path)
