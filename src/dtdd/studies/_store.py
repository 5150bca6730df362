"""Finished drops, saved as they come, so that a study survives any interruption."""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from dtdd.model._errors import InputError

STORE_NAME = "drops.sqlite"
_TABLES = """
    PRAGMA synchronous = NORMAL;
    CREATE TABLE IF NOT EXISTS study (fingerprint TEXT);
    CREATE TABLE IF NOT EXISTS drops (scenario INTEGER, number INTEGER, record TEXT, PRIMARY KEY (scenario, number));
"""


class Store:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db = connection

    def count(self) -> int:
        return int(self._db.execute("SELECT count(*) FROM drops").fetchone()[0])

    def has(self, case: int, drop: int) -> bool:
        return bool(self._db.execute("SELECT 1 FROM drops WHERE scenario = ? AND number = ?", (case, drop)).fetchone())

    def add(self, records: Iterable[tuple[int, int, str]]) -> None:
        with self._db:
            self._db.executemany("INSERT OR IGNORE INTO drops VALUES (?, ?, ?)", records)

    def records(self, case: int) -> Iterator[tuple[int, dict[str, Any]]]:
        for drop, text in self._db.execute(
            "SELECT number, record FROM drops WHERE scenario = ? ORDER BY number", (case,)
        ):
            yield drop, json.loads(text)


@contextmanager
def opened(folder: Path | None, fingerprint: str) -> Iterator[Store]:
    """Without a folder the results go to a temporary file. The store stays locked to this run until it ends."""
    where = folder / STORE_NAME if folder else ""
    try:
        with closing(sqlite3.connect(where, timeout=2)) as connection:
            connection.executescript("PRAGMA locking_mode = EXCLUSIVE;" + _TABLES)
            store = Store(connection)
            with connection:
                if store.count() and connection.execute("SELECT * FROM study").fetchall() != [(fingerprint,)]:
                    raise InputError(
                        f"{folder} holds results of a different scenario, seed, number of drops or dtdd version "
                        "(see resolved.toml there); choose another folder."
                    )
                connection.execute("DELETE FROM study")
                connection.execute("INSERT INTO study VALUES (?)", (fingerprint,))
            yield store
    except sqlite3.Error as error:
        remedy = "wait for the other run there" if "locked" in str(error) else "free some space if the disk is full"
        raise InputError(f"{where or 'the temporary store'}: {error}; {remedy}, or choose another folder.") from None
