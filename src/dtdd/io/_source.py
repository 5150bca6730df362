"""A user's file as bytes, text or an archive, within the limit on size. Every reader starts here."""

import codecs
import functools
import io
import os
import re
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path

from dtdd.core._errors import InputError, quote, warn
from dtdd.core._limits import MAX_FILE_BYTES
from dtdd.core._paths import PathLike
from dtdd.io._foreign import binary_refusal
from dtdd.io._in_use import note_input

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ALPHABETIC_CODE_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256"]  # Cyrillic, Greek, Hebrew and Arabic.
_WITH_SHEET_OR_LAYER = re.compile(r"(.+\.(?:xls[xm]|gpkg|zip))#(.+)", re.IGNORECASE)
_TOO_BIG = f"past the limit of {MAX_FILE_BYTES // 2**20} MiB; split it, or remove what dtdd does not need."


def _unicode_encoding(data: bytes) -> str | None:
    """The encoding that a byte order mark shows, or UTF-16 if many bytes are zero, or else None."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:400]
    if start.count(0) > len(start) // 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return None


def legacy_encoding(data: bytes) -> str:
    """The code page of text that is not Unicode: as its XML declaration says, or else a guess."""
    if declaration := re.match(rb"""\s*<\?xml[^>]{0,100}encoding=["']([\w.-]+)""", data):
        name = declaration[1].decode()
        if not name.lower().startswith("utf"):
            return name
    # A detector misjudges short Western files, whose few accents stand alone among plain letters.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", data):
        return "cp1252"
    from charset_normalizer import from_bytes

    sample = data[:200_000]
    high_runs = re.findall(rb"[\x80-\xff]+", sample)
    high_bytes = b"".join(high_runs)
    # Two-byte codes seldom have most of their bytes so high.
    is_alphabetic = 2 * sum(byte >= 0xE0 for byte in high_bytes) > len(high_bytes)
    if is_alphabetic:  # Plain letters only distract the detector.
        guess = from_bytes(b" ".join(high_runs), cp_isolation=_ALPHABETIC_CODE_PAGES).best()
    else:
        guess = from_bytes(sample).best()
    return guess.encoding if guess else "utf-8"


@dataclass(frozen=True)
class Source:
    """A file's bytes, with its name for messages and any sheet or layer that the user named in it."""

    name: str
    data: bytes
    sheet_or_layer: str | None = None

    @staticmethod
    def read(path: PathLike) -> "Source":
        """Read a whole file. `book.xlsx#Sites` names a sheet, and `map.gpkg#poles` or `shapes.zip#poles` a layer."""
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"{quote(path)} is not a file name; give a path.")
        name = os.fspath(path)
        sheet_or_layer = None
        try:
            match = _WITH_SHEET_OR_LAYER.fullmatch(name)
            if match and not Path(name).exists():
                name, sheet_or_layer = match.groups()
            with Path(name).open("rb") as file:
                is_too_big = os.fstat(file.fileno()).st_size > MAX_FILE_BYTES
                data = b"" if is_too_big else file.read(MAX_FILE_BYTES + 1)
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(f"{name}: cannot be read ({reason}); check the name and the folder.") from None
        note_input(name)
        if is_too_big or len(data) > MAX_FILE_BYTES:
            raise InputError(f"{name}: the file is {_TOO_BIG}")
        return Source(name, data, sheet_or_layer)

    def error(self, message: str) -> InputError:
        """An error that starts with the file's name, for the caller to raise."""
        return InputError(f"{self.name}: {message}")

    @property
    def is_zip(self) -> bool:
        """Whether the file is a ZIP archive, as xlsx and KMZ files are too."""
        return self.data.startswith(b"PK\x03\x04")

    def members(self) -> dict[str, bytes]:
        """Expand a ZIP archive, and return each member's bytes by name."""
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
        """Decode the file, whatever its encoding. A binary or empty file is refused."""
        return self._decoded

    @functools.cached_property
    def _decoded(self) -> str:
        """The text, which is kept so that any warning about its encoding is given once."""
        if refusal := binary_refusal(self.data):
            raise self.error(refusal)
        if self.is_zip:
            raise self.error("this is not text, and not a kind of file that is read here; save it as CSV or xlsx.")
        encoding = _unicode_encoding(self.data)
        try:
            text = self.data.decode(encoding or "utf-8")
        except UnicodeDecodeError as error:
            text = self._legacy_text(error.start, may_guess=encoding is None)
        text = text.replace("\ufeff", "").rstrip("\x00\x1a")
        if "\x00" in text:
            raise self.error("this is not a text file; save it as UTF-8.")
        if not text.strip():
            raise self.error("the file is empty; check that it was saved.")
        return text

    def _legacy_text(self, first_bad_byte: int, may_guess: bool) -> str:
        """Decode with a guessed code page, and warn with a sample for the user to check."""
        line = self.data.count(b"\n", 0, first_bad_byte) + 1
        # Sound UTF-8 beside bytes that are not means two encodings, and one of them would be misread.
        is_mixed = re.search(rb"\xc3[\x80-\xbf]", self.data) and not re.search(rb"[\x80-\xff]{4}", self.data)
        try:
            encoding = legacy_encoding(self.data) if may_guess and not is_mixed else "utf-8"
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
