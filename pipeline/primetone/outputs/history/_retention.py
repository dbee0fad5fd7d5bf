"""Keeping a history within its journal's limits.

Room is made by deleting the oldest rows of the span that takes the most, so that old times lose
their detail long before they are forgotten.
"""

import sqlite3
from typing import Any

from primetone.outputs.history._rows import SPANS

_ROWS_AT_ONCE = 1000
"""Keeps a transaction, and so the page's wait, to some tens of milliseconds."""
_FRAMES_SHARES = 4
"""Single frames get this many times the room of each span of summaries."""
_ALERT_BYTES = 600
"""About what an alert takes with its indexes."""
_OLDEST_ROWS = "SELECT rowid FROM rows WHERE span = ? AND written < ? ORDER BY written LIMIT ?"
_OLDEST_ALERTS = "SELECT id, written FROM alerts ORDER BY id LIMIT ?"


def trim(database: sqlite3.Connection, most_bytes: float, oldest: float) -> bool:
    """Delete some of what does not fit or was written before `oldest`. True if any was."""
    deleted = sum(_delete_rows(database, span, oldest, _ROWS_AT_ONCE) for span in SPANS)
    deleted += _delete_alerts(database, oldest, _ROWS_AT_ONCE)
    size = _one(database, "PRAGMA page_count") * _one(database, "PRAGMA page_size")
    if not deleted and size > most_bytes:
        deleted = _make_room(database, size - most_bytes)
    if deleted:
        database.executescript(
            "DELETE FROM timelines WHERE NOT EXISTS (SELECT 1 FROM rows WHERE timeline = id);"
            "DELETE FROM pending WHERE timeline NOT IN (SELECT id FROM timelines);"
        )
    return deleted > 0


def _make_room(database: sqlite3.Connection, excess: float) -> int:
    sizes: dict[int, int] = dict(database.execute("SELECT span, bytes FROM sizes"))
    span = max(sizes, key=lambda span: sizes[span] / (_FRAMES_SHARES if span == 1 else 1))
    ids = "SELECT ifnull((SELECT max(id) FROM alerts) - (SELECT min(id) FROM alerts) + 1, 0)"
    if _one(database, ids) * _ALERT_BYTES > sizes[span]:
        return _delete_alerts(database, float("inf"), _enough(excess, _ALERT_BYTES))
    weigh = "SELECT ifnull(avg(100 + length(tones) + length(emissions)), 1) FROM rows"
    each = _one(database, f"{weigh} WHERE rowid IN ({_OLDEST_ROWS})", span, float("inf"), 32)
    # A little at a time, since another span may soon be the largest.
    return _delete_rows(database, span, float("inf"), _enough(min(excess, sizes[span] / 8), each))


def _enough(excess: float, each: float) -> int:
    return min(int(excess / each) + 1, _ROWS_AT_ONCE)


def _delete_rows(database: sqlite3.Connection, span: int, oldest: float, most: int) -> int:
    query = f"DELETE FROM rows WHERE rowid IN ({_OLDEST_ROWS})"
    return database.execute(query, (span, oldest, most)).rowcount


def _delete_alerts(database: sqlite3.Connection, oldest: float, most: int) -> int:
    query = f"DELETE FROM alerts WHERE id IN (SELECT id FROM ({_OLDEST_ALERTS}) WHERE written < ?)"
    return database.execute(query, (most, oldest)).rowcount


def _one(database: sqlite3.Connection, query: str, *values: float) -> Any:
    return database.execute(query, values).fetchone()[0]
