"""Unacknowledged blocks on disk, so that they outlive the node's process.

A spool is an SQLite file with the application id "PTSP" and the format's version as its user
version. `blocks` holds each unsigned message with its CRC-32, and `dropped` each prime's count of
lost blocks. A block is synced before it is sent. Removals are not synced: to forget one only
sends a block twice, which is harmless.
"""

import sqlite3
import time
import zlib
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from primetone.base._command import tell
from primetone.base._errors import PrimetoneError
from primetone.protocol._wire import Block, encode_block, parse_message

VERSION = 1
_APPLICATION_ID = int.from_bytes(b"PTSP", "big")
_SCHEMA = f"""
    BEGIN;
    PRAGMA application_id = {_APPLICATION_ID};
    PRAGMA user_version = {VERSION};
    CREATE TABLE blocks (
        ticket INTEGER PRIMARY KEY, frame INTEGER, prime INTEGER, crc INTEGER, message BLOB
    );
    CREATE TABLE dropped (prime INTEGER PRIMARY KEY, count INTEGER);
    COMMIT;
"""


class SpoolError(PrimetoneError):
    """The disk is full or failing."""


class Spool:
    """For one thread at a time."""

    def __init__(self, path: Path) -> None:
        self.path = path
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            self._open()
        except sqlite3.Error as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise PrimetoneError(
                    f"another node is using the spool {path}. Stop it, or give another --spool"
                ) from None
            if error.sqlite_errorcode not in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
                raise PrimetoneError(f"cannot use the spool {path}: {error}") from None
            # A node that nobody attends must start again after a card has lost power.
            aside = path.rename(f"{path}.damaged-{time.time_ns()}")
            tell(f"warning: the spool is damaged ({error}), and its blocks lost; kept as {aside}")
            with self._failing():
                self._open()

    def _open(self) -> None:
        self._db = db = sqlite3.connect(self.path, timeout=1, check_same_thread=False)
        try:
            db.execute("PRAGMA locking_mode = EXCLUSIVE")
            empty = not db.execute("SELECT 1 FROM sqlite_master").fetchall()
            if empty:
                db.execute("PRAGMA auto_vacuum = FULL")
                db.executescript(_SCHEMA)
            self._check_version()
            db.execute("PRAGMA journal_mode = WAL")
            self.waiting: list[tuple[int, int, int]] = db.execute(
                "SELECT ticket, frame, prime FROM blocks ORDER BY ticket"
            ).fetchall()
            """The ticket, frame and prime of each block that an earlier process left."""
            self.dropped = Counter[int](dict(db.execute("SELECT prime, count FROM dropped")))
        except BaseException:
            db.close()
            raise

    def _check_version(self) -> None:
        application, version = (
            self._db.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("application_id", "user_version")
        )
        if application != _APPLICATION_ID:
            raise PrimetoneError(f"{self.path} is not a spool. Give another --spool")
        if version != VERSION:
            raise PrimetoneError(
                f"{self.path} is a spool of version {version}; this primetone reads version "
                f"{VERSION}. Upgrade primetone"
            )

    def add(self, blocks: Sequence[tuple[int, Block]]) -> None:
        """Store blocks under their tickets, all or none."""
        rows = []
        for ticket, block in blocks:
            message = encode_block(block)
            rows.append((ticket, block.frame, block.prime, zlib.crc32(message), message))
        self._write("FULL", "INSERT INTO blocks VALUES (?, ?, ?, ?, ?)", rows)

    def remove(self, tickets: Iterable[int]) -> None:
        self._write("NORMAL", "DELETE FROM blocks WHERE ticket = ?", [(t,) for t in tickets])

    def note_dropped(self, dropped: Counter[int]) -> None:
        self._write("NORMAL", "REPLACE INTO dropped VALUES (?, ?)", list(dropped.items()))

    def read(self, ticket: int) -> Block | None:
        """None if the block is damaged."""
        query = "SELECT crc, message FROM blocks WHERE ticket = ?"
        try:
            crc, message = self._db.execute(query, (ticket,)).fetchone()
            block = parse_message(message) if zlib.crc32(message) == crc else None
        except (sqlite3.Error, PrimetoneError, TypeError):
            return None
        return block if isinstance(block, Block) else None

    def close(self) -> None:
        self._db.close()

    def _write(self, sync: str, statement: str, rows: Sequence[tuple[object, ...]]) -> None:
        with self._failing(), self._db:
            self._db.execute(f"PRAGMA synchronous = {sync}")
            self._db.executemany(statement, rows)

    @contextmanager
    def _failing(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise SpoolError(f"cannot write the spool {self.path}: {error}") from None
