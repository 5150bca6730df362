"""XML: telling it from other text, and parsing it without entities and within the limits on size and depth."""

import io
import re
from xml.etree.ElementTree import Element, ParseError

from dtdd.core._limits import MAX_NESTING
from dtdd.io._source import Source

_DECLARATION = re.compile(r"\s*<\?xml[^>]{0,200}\?>")
_MAX_ELEMENTS = 3_000_000


def starts_with_tag(text: str) -> bool:
    """Whether text starts with any tag, declaration or comment."""
    return re.match(r"\s*<[?!a-zA-Z]", text) is not None


def is_surely_xml(text: str) -> bool:
    """Whether text starts with an XML declaration, a comment or DOCTYPE, or the root of KML or GraphML."""
    return re.match(r"\s*<(\?xml|!|(\w+:)?(kml|graphml|Document)\b)", text) is not None


def parse_xml(source: Source, text: str) -> Element:
    """Parse a file's text as XML, and return its root, with namespaces stripped from every tag."""
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import iterparse

    if text.count("<") - text.count("</") > _MAX_ELEMENTS:
        raise source.error(f"it has more than the limit of {_MAX_ELEMENTS:,} elements; split it.")
    if declaration := _DECLARATION.match(text):  # It may name an encoding that the text has left behind.
        text = "\n" * declaration[0].count("\n") + text[declaration.end() :]
    depth = 0
    element: Element
    try:
        for event, element in iterparse(io.StringIO(text), ("start", "end")):
            depth += 1 if event == "start" else -1
            element.tag = element.tag.rpartition("}")[2]
            if depth > MAX_NESTING:
                raise source.error(f"it nests deeper than the limit of {MAX_NESTING} levels; flatten it.")
    except DefusedXmlException:
        raise source.error("it defines XML entities, which are not read; export it without them.") from None
    except (ParseError, UnicodeError) as error:
        raise source.error(f"it is not valid XML ({error}); correct it or export it again.") from None
    return element  # The last to end is the root.
