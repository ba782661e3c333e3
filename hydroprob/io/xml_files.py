"""This module reads XML safely, one element at a time."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from hydroprob.data import limits
from hydroprob.errors import InputError


def local_name(element: Element) -> str:
    """The tag without its namespace."""
    return element.tag.rpartition("}")[2]


def elements(path: Path) -> Iterator[Element]:
    """Each element once it is complete, so that children come before their parent."""
    limits.check("bytes of text", path.stat().st_size, path)
    try:
        with path.open("rb") as raw:
            declared = re.match(rb"<\?xml[^>]*encoding=.([\w-]+)", raw.peek(200))
            # The parser itself knows no code page of several bytes.
            file = io.TextIOWrapper(raw, declared[1].decode()) if declared else raw
            for _, element in ElementTree.iterparse(file):
                yield element
    except DefusedXmlException as error:
        raise InputError(f"{path}: it declares XML entities, which are not expanded; remove its DOCTYPE") from error
    except (ParseError, LookupError, ValueError) as error:
        raise InputError(f"{path}: this is not whole XML ({error}); get the file again") from error
