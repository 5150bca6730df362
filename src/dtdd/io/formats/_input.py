"""What a format's signature and readers are given."""

import functools
from typing import Any
from xml.etree.ElementTree import Element

from dtdd.io._source import Source
from dtdd.io.formats._json import is_json, parse_json
from dtdd.io.formats._xml import parse_xml, starts_with_tag
from dtdd.io.tabular._headers import HeaderTest


class FormatInput:
    """A file of sites, links or buildings. It is decoded and parsed once, when a signature first needs that.

    is_known_header: tells the columns that the caller could use.
    wants_lines: the caller reads links, so a file of several layers should give that of lines.
    """

    def __init__(self, source: Source, is_known_header: HeaderTest, wants_lines: bool = False) -> None:
        self.source = source
        self.is_known_header = is_known_header
        self.wants_lines = wants_lines

    @staticmethod
    def from_json(name: str, data: Any, is_known_header: HeaderTest) -> "FormatInput":
        """The input for JSON that the user has already parsed. It has no bytes and no text."""
        file = FormatInput(Source(name, b""), is_known_header)
        file.text = ""
        file.json = data
        return file

    @functools.cached_property
    def text(self) -> str:
        """The decoded file. Asking for it refuses a binary one."""
        return self.source.text()

    @functools.cached_property
    def json(self) -> Any:
        """The parsed JSON, or None if the text does not start like JSON."""
        return parse_json(self.source, self.text) if is_json(self.text) else None

    @functools.cached_property
    def xml(self) -> Element:
        """The root of the parsed XML."""
        return parse_xml(self.source, self.text)

    @property
    def root_tag(self) -> str | None:
        """The tag of the XML's root, or None if the text does not start like XML."""
        return self.xml.tag if starts_with_tag(self.text) else None
