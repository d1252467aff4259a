"""Parses XML with entities off, within limits on size and nesting."""

from __future__ import annotations

import re
from xml.etree.ElementTree import Element, TreeBuilder

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser, ParseError

from gridcast_schemas.errors import GridcastError

MAX_CHARACTERS = 1 << 27
"""Less than for other files, since a tree takes many times the memory of its text."""
MAX_DEPTH = 64
_START = re.compile(r"\s*<(\?xml|!DOCTYPE|!--|[\w:.-]+(\s+[\w:.-]+=|>\s*<[\w:.-]+[\s>].*?</))", re.DOTALL)


class _Builder(TreeBuilder):
    """Drops the namespaces, which differ between versions of one standard."""

    depth = 0

    def start(self, tag: str, attributes: dict[str, str], /) -> Element:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise GridcastError(f"the XML is nested deeper than the limit of {MAX_DEPTH} levels")
        return super().start(tag.rpartition("}")[2], attributes)

    def end(self, tag: str, /) -> Element:
        self.depth -= 1
        return super().end(tag.rpartition("}")[2])


def xml_root(text: str) -> Element | None:
    """The root, with tags that have no namespace. None if the text is not XML; `GridcastError` if it is bad XML."""
    if not _START.match(text[:4096]):
        return None
    if len(text) > MAX_CHARACTERS:
        raise GridcastError(f"the XML is larger than the limit of {MAX_CHARACTERS >> 20} MB; export a shorter span")
    parser = DefusedXMLParser(target=_Builder())
    try:
        parser.feed(text.strip())
        root: Element = parser.close()
    except DefusedXmlException:
        raise GridcastError("the XML declares entities, which gridcast does not expand") from None
    except ParseError as error:
        raise GridcastError(f"the XML is damaged or cut short: {error}") from None
    return root


def text_at(element: Element, path: str) -> str:
    """The trimmed text of the first element at `path`; empty if there is none."""
    return (element.findtext(path) or "").strip()


def whole_number_at(element: Element, path: str) -> int:
    """The integer at `path`. Raises `GridcastError` if there is none."""
    text = text_at(element, path)
    if not re.fullmatch(r"[+-]?[0-9]{1,15}", text):
        raise GridcastError(f"the XML's {element.tag}/{path} is {text[:40]!r}, and not a whole number")
    return int(text)
