"""Finished drops, saved as they come, so that a study survives any interruption."""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from dtdd.core._errors import InputError, warn
from dtdd.core._version import __version__
from dtdd.studies._identity import FIRST_RELEASE, fingerprinter, first_release_fingerprints
from dtdd.studies._scenario import Scenario

STORE_NAME = "drops.sqlite"
_TABLES = """
    PRAGMA locking_mode = EXCLUSIVE;
    PRAGMA synchronous = NORMAL;
    CREATE TABLE IF NOT EXISTS study (fingerprint TEXT);
    CREATE TABLE IF NOT EXISTS releases (version TEXT PRIMARY KEY);
    CREATE TABLE IF NOT EXISTS drops (scenario INTEGER, number INTEGER, record TEXT, PRIMARY KEY (scenario, number));
"""


class Store:
    """A study's finished drops. It shows the scenario's number of them, and keeps any beyond that for a later run."""

    def __init__(self, connection: sqlite3.Connection, drops: int) -> None:
        self._db = connection
        self._drops = drops

    def count(self) -> int:
        """How many drops are finished, over all cases."""
        return int(self._db.execute("SELECT count(*) FROM drops WHERE number < ?", (self._drops,)).fetchone()[0])

    def has(self, case: int, drop: int) -> bool:
        """Whether one drop of one case is finished."""
        return bool(self._db.execute("SELECT 1 FROM drops WHERE scenario = ? AND number = ?", (case, drop)).fetchone())

    def add(self, records: list[tuple[int, int, str]]) -> None:
        """Save finished drops, each as its case's number, its own number and its JSON."""
        with self._db:
            self._db.executemany("INSERT OR IGNORE INTO drops VALUES (?, ?, ?)", records)
            self._db.executemany("INSERT OR IGNORE INTO releases VALUES (?)", [(__version__,)] if records else [])

    def size_bytes(self) -> int:
        """The length of all records together."""
        return int(self._db.execute("SELECT total(length(record)) FROM drops").fetchone()[0])

    def texts(self, case: int) -> Iterator[str]:
        """The JSON of a case's drops, in order."""
        query = "SELECT record FROM drops WHERE scenario = ? AND number < ? ORDER BY number"
        return (text for (text,) in self._db.execute(query, (case, self._drops)))

    def records(self, case: int) -> Iterator[tuple[int, dict[str, Any]]]:
        """A case's drops with their numbers. All of them must be finished."""
        return enumerate(map(json.loads, self.texts(case)))


def _column(connection: sqlite3.Connection, query: str) -> list[Any]:
    return [value for (value,) in connection.execute(query)]


def _accept(connection: sqlite3.Connection, fingerprints: Iterable[str]) -> None:
    known = _column(connection, "SELECT fingerprint FROM study")
    connection.executemany(
        "INSERT INTO study VALUES (?)", [(fingerprint,) for fingerprint in fingerprints if fingerprint not in known]
    )


def _claim(connection: sqlite3.Connection, folder: Path | None, scenario: Scenario, ours: str) -> None:
    """Refuse a store that holds another scenario's drops."""
    known = set(_column(connection, "SELECT fingerprint FROM study"))
    (last,) = _column(connection, "SELECT max(number) FROM drops")
    if last is None:
        connection.execute("DELETE FROM study")
    elif ours not in known:
        if known.isdisjoint(first_release_fingerprints(scenario, folder, last + 1)):
            raise InputError(
                f"{folder} holds results of a different scenario, seed or function (see resolved.toml there); "
                "choose another folder."
            )
        connection.execute("DELETE FROM study")  # The old fingerprint would let more changes pass.
        connection.execute("INSERT OR IGNORE INTO releases VALUES (?)", (FIRST_RELEASE,))
    _accept(connection, [ours])
    if others := [version for version in _column(connection, "SELECT version FROM releases") if version != __version__]:
        warn(f"{folder} keeps the drops that dtdd {', '.join(others)} ran; {__version__} may give other figures.")


@contextmanager
def open_store(folder: Path | None, scenario: Scenario) -> Iterator[Store]:
    """Open a folder's store, or a temporary one if there is no folder. It stays locked to this run until that ends."""
    where = folder / STORE_NAME if folder else ""
    fingerprint = fingerprinter(scenario)
    try:
        with closing(sqlite3.connect(where, timeout=2)) as connection:
            connection.executescript(_TABLES)
            with connection:
                connection.execute("BEGIN EXCLUSIVE")
                _claim(connection, folder, scenario, fingerprint())
            try:
                yield Store(connection, scenario.drops)
            finally:  # A user's function may keep a count or a cache, and is still the same function afterwards.
                if folder and any(method.user_code for case in scenario.cases for method in case.methods):
                    with connection:
                        _accept(connection, [fingerprint()])
    except sqlite3.Error as error:
        remedy = "wait for the other run there" if "locked" in str(error) else "free some space if the disk is full"
        raise InputError(f"{where or 'the temporary store'}: {error}; {remedy}, or choose another folder.") from None
