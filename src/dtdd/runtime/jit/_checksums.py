"""Checksums on numba's cache files. Damaged machine code loads without complaint, and then crashes the process.

Each file gets its CRC-32 appended, which numba does not notice, as unpickling stops before it.
"""

import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

_CHECKSUM_BYTES = 4


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(_CHECKSUM_BYTES)


def _is_intact(content: bytes) -> bool:
    return any(content) and content[-_CHECKSUM_BYTES:] == _checksum(content[:-_CHECKSUM_BYTES])


def _files_without_checksum(folder: Path, name: str) -> dict[Path, bytes]:
    """The content of each of a kernel's cache files that does not end in its checksum."""
    contents = {}
    for path in folder.glob(f"*.{name}-*.nb[ic]"):
        with suppress(OSError):  # What cannot be read here cannot be loaded either.
            contents[path] = path.read_bytes()
    return {path: content for path, content in contents.items() if not _is_intact(content)}


def with_checked_cache(dispatcher: Any, name: str) -> Any:
    """Have a numba dispatcher delete its damaged cache files before it loads one, and add checksums to new ones."""
    if dispatcher.stats.cache_path is None:
        return dispatcher
    folder = Path(dispatcher.stats.cache_path)
    load_or_compile = dispatcher.compile

    def compile_with_checks(signature: object) -> object:
        for path in _files_without_checksum(folder, name):
            path.unlink(missing_ok=True)
        misses = dispatcher.stats.cache_misses.total()
        entry_point = load_or_compile(signature)
        if dispatcher.stats.cache_misses.total() > misses:
            for path, content in _files_without_checksum(folder, name).items():
                with suppress(OSError), path.open("ab") as file:  # A failure costs a recompile, not this result.
                    file.write(_checksum(content))
        return entry_point

    dispatcher.compile = compile_with_checks
    return dispatcher
