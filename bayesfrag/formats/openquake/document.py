"""OpenQuake's XML files, opened safely."""

import os
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from bayesfrag.errors import InputError
from bayesfrag.formats.tables.files import read_bytes
from bayesfrag.formats.tables.guarding import FilePath
from bayesfrag.validation import Floats, floats


def read_xml(path: FilePath) -> Element:
    """The root of a file, with the namespaces taken off its tags."""
    name = os.fspath(path)
    content = read_bytes(path)
    try:
        root = fromstring(content, forbid_dtd=True)
    except DefusedXmlException:
        raise InputError(f"{name} declares a DTD or XML entities, which are refused. Remove the DOCTYPE.") from None
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"{name} is not well-formed XML ({error}). Correct it there.") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root


def numbers_in(element: Element | None, name: str) -> Floats:
    """The numbers that an element lists; none if it is absent."""
    text = "" if element is None else element.text or ""
    return floats(text.replace(",", " ").split(), name)
