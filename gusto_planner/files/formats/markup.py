"""XML that expands no entity and loads nothing else."""

from __future__ import annotations

import re
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np

from gusto_planner.arrays import Array

MAX_DEPTH = 128
MAX_ELEMENTS = 1_000_000

LINE = "line"
"""The attribute in which each element is given its line."""

_COMMENT_OR_CDATA = re.compile(rb"(?s)<!--.*?(?:-->|\Z)|<!\[CDATA\[.*?(?:\]\]>|\Z)")
_LATE_DECLARATION = re.compile(rb"\A(?:\xef\xbb\xbf)?(\s*)(<\?xml\s[^>]*>)")
_BARE_AMPERSAND = re.compile(rb"&(?![#\w]{1,40};)")


def well_formed(data: bytes) -> bytes:
    """XML without the slips that TinyXML, and so Gazebo and ROS, pass over. Lines keep their place.

    Those are `--` in a comment, comments or space before `<?xml`, and a bare `&`.
    """

    def blank(found: re.Match[bytes]) -> bytes:
        is_comment = found[0].startswith(b"<!--") and found[0].endswith(b"-->")
        return b"\n" * found[0].count(b"\n") if is_comment else found[0]

    if b"\0" in data[:4]:  # In UTF-16, these bytes may be halves of other characters.
        return data
    data = _BARE_AMPERSAND.sub(b"&amp;", _COMMENT_OR_CDATA.sub(blank, data))
    return _LATE_DECLARATION.sub(rb"\2\1", data)


def parse_xml(data: bytes) -> Element:
    """The root element. Namespaces are not looked up: a tag keeps the prefix that it was given."""
    parser, builder = expat.ParserCreate(), TreeBuilder()
    depth = count = 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth, count
        depth, count = depth + 1, count + 1
        if depth > MAX_DEPTH or count > MAX_ELEMENTS:
            refuse(f"it passes the limit of {MAX_DEPTH} levels or {MAX_ELEMENTS:,} elements")
        builder.start(tag, attributes | {LINE: str(parser.CurrentLineNumber)})

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(tag)

    def refuse(cause: str) -> None:
        raise ValueError(f"line {parser.CurrentLineNumber}: {cause}")

    def on_entity(*_: Any) -> None:
        refuse("XML entities are not allowed")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler, parser.EntityDeclHandler = builder.data, on_entity
    parser.buffer_text = True
    try:
        parser.Parse(well_formed(data), True)
    except expat.ExpatError as error:
        raise ValueError(f"line {error.lineno}: {expat.ErrorString(error.code)}") from None
    except LookupError as error:
        raise ValueError(f"line 1: {error}") from None
    return builder.close()


def fault(element: Element, cause: str) -> ValueError:
    """An error at an element."""
    return ValueError(f"line {element.get(LINE)}: {element.tag}: {cause}")


def numbers(element: Element, name: str, size: int, default: str | None = None) -> Array:
    """The `size` numbers in an attribute, or else in a child, or for no `name` in the text."""
    text = element.get(name, element.findtext(name)) if name else element.text
    text = (text or "").strip() or default
    if text is None:
        raise fault(element, f"lacks its {name}")
    try:
        values = np.array([float(word) for word in text.split()])
    except ValueError:
        values = np.empty(0)
    if len(values) != size or not (np.abs(values) < 1e15).all():
        what = f"{size} number{'s' * (size > 1)}{name and ' for ' + name}"
        hint = "; run xacro on the file first" if "$" in text else ""
        raise fault(element, f"expected {what}, got {text[:60]!r}{hint}")
    return values
