"""The history's SQLite file: its tables, and opening it. docs/page.md describes the format."""

import sqlite3
from pathlib import Path

from primetone.base._errors import PrimetoneError
from primetone.outputs.history._rows import SPANS

FILE_NAME = "history.sqlite"
HISTORY_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"PTHI")
_BUSY_SECONDS = 10.0
"""`replay --fill-history` may be writing too, for well under a second at a time."""
_PAGE_BYTES = 4096

_TABLES = """
CREATE TABLE facts (name TEXT PRIMARY KEY, value) WITHOUT ROWID;
CREATE TABLE timelines (id INTEGER PRIMARY KEY AUTOINCREMENT, array TEXT, run TEXT, written REAL);
CREATE INDEX timelines_by_run ON timelines (array, run);
CREATE TABLE rows (
    timeline INTEGER, span INTEGER, first INTEGER, written REAL, session INTEGER,
    ok INTEGER, degraded INTEGER, crowded INTEGER, insufficient INTEGER,
    floor_db REAL, omitted INTEGER, tones BLOB, emissions BLOB,
    UNIQUE (timeline, span, first)
);
CREATE INDEX rows_by_age ON rows (span, written);
CREATE TABLE pending (
    timeline INTEGER, span INTEGER, first INTEGER, PRIMARY KEY (timeline, span, first)
) WITHOUT ROWID;
CREATE TABLE alerts (
    id INTEGER PRIMARY KEY, array TEXT, run TEXT, frame INTEGER, written REAL, event TEXT,
    UNIQUE (array, event, run)
);
CREATE INDEX alerts_by_array ON alerts (array, id);
CREATE TABLE sizes (span INTEGER PRIMARY KEY, bytes INTEGER);
CREATE TRIGGER row_added AFTER INSERT ON rows BEGIN
    UPDATE sizes SET bytes = bytes + 100 + length(new.tones) + length(new.emissions)
    WHERE span = new.span;
END;
CREATE TRIGGER row_deleted AFTER DELETE ON rows BEGIN
    UPDATE sizes SET bytes = bytes - 100 - length(old.tones) - length(old.emissions)
    WHERE span = old.span;
END;
"""
"""`sizes` allows 100 bytes for a row's numbers and index entries."""


class ForeignHistoryError(PrimetoneError):
    """A sound file that this version must leave alone."""


def connect(path: Path | None, log_bytes: int = 4 << 20) -> sqlite3.Connection:
    """With no path, in memory. The caller begins transactions, and keeps threads apart."""
    database = sqlite3.connect(
        path or ":memory:", _BUSY_SECONDS, isolation_level=None, check_same_thread=False
    )
    try:
        _prepare(database, path, log_bytes)
    except BaseException:
        database.close()
        raise
    return database


def _prepare(database: sqlite3.Connection, path: Path | None, log_bytes: int) -> None:
    application, version, tables = database.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) "
        "FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if tables and (application, version) != (_APPLICATION_ID, HISTORY_VERSION):
        ours = application == _APPLICATION_ID
        cause = f"has version {version}, from a newer primetone" if ours else "is not a history"
        raise ForeignHistoryError(f"{path} {cause}. Upgrade primetone, or move the file away")
    if not tables:
        database.executescript(f"PRAGMA page_size = {_PAGE_BYTES}; PRAGMA auto_vacuum = FULL;")
    # With a write-ahead log, a kill loses no commit, and a power cut only the last ones.
    database.executescript(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA temp_store = MEMORY;"
        f"PRAGMA wal_autocheckpoint = {log_bytes // _PAGE_BYTES};"
        f"PRAGMA journal_size_limit = {log_bytes}; PRAGMA recursive_triggers = ON;"
    )
    if not tables:
        sizes = ", ".join(f"({span}, 0)" for span in SPANS)
        database.executescript(
            f"BEGIN IMMEDIATE; {_TABLES} INSERT INTO sizes VALUES {sizes};"
            f"PRAGMA application_id = {_APPLICATION_ID};"
            f"PRAGMA user_version = {HISTORY_VERSION}; COMMIT;"
        )


def is_damage(error: Exception) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def set_aside(path: Path) -> Path:
    """Move a damaged file out of the way, with its log, for `sqlite3 .recover` to work on."""
    aside = path.with_name(f"{path.name}.damaged")
    for suffix in ("-wal", "-shm", ""):
        source, target = Path(f"{path}{suffix}"), Path(f"{aside}{suffix}")
        target.unlink(missing_ok=True)
        if source.exists():
            source.replace(target)
    return aside
