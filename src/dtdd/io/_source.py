"""A user's file as bytes, text, JSON or XML, within the limits on size. Every reader starts here."""

import codecs
import io
import json
import os
import re
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import numpy as np

from dtdd.core._errors import InputError, quote, warn
from dtdd.core._limits import MAX_FILE_BYTES, MAX_NESTING, MAX_VALUES
from dtdd.core._paths import PathLike
from dtdd.io._foreign import binary_refusal

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ALPHABETS = ["cp1251", "cp1253", "cp1255", "cp1256"]
_TOO_BIG = f"past the limit of {MAX_FILE_BYTES // 2**20} MiB; split it, or remove what dtdd does not need."
_XML_DECLARATION = re.compile(r"\s*<\?xml[^>]{0,200}\?>")
_MAX_ELEMENTS = 3_000_000
_MAX_CONTAINERS = 3_000_000


def _legacy_encoding(data: bytes) -> str:
    if declared := re.match(rb"""\s*<\?xml[^>]{0,100}encoding=["']([\w.-]+)""", data):
        name = declared[1].decode()
        if not name.lower().startswith("utf"):
            return name
    # A detector misjudges short Western files, whose few accents stand alone among plain letters.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", data):
        return "cp1252"
    from charset_normalizer import from_bytes

    # Plain letters only distract the detector. Two-byte codes seldom have most of their bytes so high.
    runs = re.findall(rb"[\x80-\xff]+", data[:200_000])
    high = b"".join(runs)
    alphabetic = 2 * sum(byte >= 0xE0 for byte in high) > len(high)
    guess = (from_bytes(b" ".join(runs), cp_isolation=_ALPHABETS) if alphabetic else from_bytes(data[:200_000])).best()
    return guess.encoding if guess else "utf-8"


@dataclass(frozen=True)
class Source:
    name: str
    data: bytes
    sheet: str | None = None

    @staticmethod
    def read(path: PathLike) -> "Source":
        """`book.xlsx#Sites` names a sheet, and `map.gpkg#poles` or `shapes.zip#poles` a layer."""
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"{quote(path)} is not a file name; give a path.")
        name = os.fspath(path)
        sheet = None
        try:
            if (match := re.fullmatch(r"(.+\.(?:xls[xm]|gpkg|zip))#(.+)", name, re.IGNORECASE)) and not Path(
                name
            ).exists():
                name = match[1]
                sheet = match[2]
            with Path(name).open("rb") as file:
                too_big = os.fstat(file.fileno()).st_size > MAX_FILE_BYTES
                data = b"" if too_big else file.read(MAX_FILE_BYTES + 1)
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(f"{name}: cannot be read ({reason}); check the name and the folder.") from None
        if too_big or len(data) > MAX_FILE_BYTES:
            raise InputError(f"{name}: the file is {_TOO_BIG}")
        return Source(name, data, sheet)

    def error(self, message: str) -> InputError:
        return InputError(f"{self.name}: {message}")

    @property
    def is_zip(self) -> bool:
        return self.data.startswith(b"PK\x03\x04")

    def members(self) -> dict[str, bytes]:
        try:
            with zipfile.ZipFile(io.BytesIO(self.data)) as archive:
                entries = archive.infolist()
                if sum(entry.file_size for entry in entries) > MAX_FILE_BYTES:
                    raise self.error(f"the archive expands {_TOO_BIG}")
                if any(entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for entry in entries):
                    raise zipfile.BadZipFile("unusual compression")
                # Reading a stated length keeps an entry that lies about its size from expanding further.
                return {entry.filename: archive.open(entry).read(entry.file_size + 1) for entry in entries}
        except InputError:
            raise
        except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, ValueError, OSError) as error:
            raise self.error(f"the archive is damaged or locked ({error}); save it again.") from None

    def text(self) -> str:
        data = self.data
        if refusal := binary_refusal(data):
            raise self.error(refusal)
        if self.is_zip:
            raise self.error("this is not text, and not a kind of file that is read here; save it as CSV or xlsx.")
        encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
        if encoding is None and data[:400].count(0) > len(data[:400]) // 4:
            encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeDecodeError as error:
            text = self._legacy_text(error.start, guess=encoding is None)
        text = text.replace("\ufeff", "").rstrip("\x00\x1a")
        if "\x00" in text:
            raise self.error("this is not a text file; save it as UTF-8.")
        if not text.strip():
            raise self.error("the file is empty; check that it was saved.")
        return text

    def _legacy_text(self, first_bad: int, guess: bool) -> str:
        line = self.data.count(b"\n", 0, first_bad) + 1
        # Sound UTF-8 beside bytes that are not means two encodings, and one of them would be misread.
        mixed = re.search(rb"\xc3[\x80-\xbf]", self.data) and not re.search(rb"[\x80-\xff]{4}", self.data)
        try:
            encoding = _legacy_encoding(self.data) if guess and not mixed else "utf-8"
            text = self.data.decode(encoding)
        except (ValueError, LookupError):
            raise self.error(f"line {line} is in an unknown or mixed encoding; save the file as UTF-8.") from None
        sample = re.search(r"\w{0,15}[^\x00-\x7f]\w{0,15}", text)
        if sample and "\x00" not in text:
            warn(
                f"{self.name} is not UTF-8, and was read as {encoding}. If {quote(sample[0])} is wrong, "
                "save it as UTF-8."
            )
        return text


def parse_json(source: Source, text: str) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            key = next(key for key, value in pairs if found.pop(key, found) is found)
            raise source.error(f"the key {quote(key)} appears twice in {quote(dict(pairs))}; keep one.")
        return found

    # Size and depth are read off the brackets outside strings, before anything is built.
    marks = text.encode(errors="replace").replace(b"\\\\", b"").replace(b'\\"', b"")
    codes = np.frombuffer(marks.translate(None, bytes(set(range(256)) - set(b'"[]{},'))), np.uint8)
    codes = codes[~np.bitwise_xor.accumulate(codes == ord('"'))]
    if np.count_nonzero(codes == ord(",")) > MAX_VALUES or np.count_nonzero(codes | 32 == ord("{")) > _MAX_CONTAINERS:
        raise source.error(f"it is past the limit of {MAX_VALUES:,} values or {_MAX_CONTAINERS:,} objects; split it.")
    brackets = codes[codes > ord(",")][: 2 * _MAX_CONTAINERS] | 32
    if np.cumsum(np.where(brackets == ord("{"), 1, -1)).max(initial=0) > MAX_NESTING:
        raise source.error(f"it nests deeper than the limit of {MAX_NESTING} levels; flatten it.")
    try:
        return json.loads(text.strip(), object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        line = error.lineno + text[: len(text) - len(text.lstrip())].count("\n")
        near = quote(error.doc[max(error.pos - 20, 0) : error.pos + 20])
        raise source.error(f"line {line} is not valid JSON ({error.msg}) near {near}; correct it there.") from None
    except InputError:
        raise
    except (ValueError, RecursionError):
        raise source.error("a number has thousands of digits, or the nesting is too deep; correct it.") from None


def parse_xml(source: Source, text: str) -> Element:
    """The root, with namespaces stripped from every tag."""
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import iterparse

    if text.count("<") - text.count("</") > _MAX_ELEMENTS:
        raise source.error(f"it has more than the limit of {_MAX_ELEMENTS:,} elements; split it.")
    declaration = _XML_DECLARATION.match(text)
    depth = 0
    if declaration:  # It may name an encoding that the text has left behind.
        text = "\n" * declaration[0].count("\n") + text[declaration.end() :]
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
    return element
