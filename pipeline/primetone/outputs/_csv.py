"""CSV with a row per tone or emission. The wide layout adds columns after the narrow one's."""

import csv
import io
import os
from collections.abc import Iterable
from contextlib import suppress

import msgspec

from primetone.planning._plan import Plan
from primetone.tracking._tracking import Outcome

CSV_HEADER = b"array,frame,time,status,frequency,amplitude,level_db,snr_db,votes,track,dc,phase\n"
WIDE_HEADER = CSV_HEADER[:-1] + b",kind,low,high,start,stop,name\n"


def wanted_header(plans: Iterable[Plan]) -> bytes:
    wide = any(plan.emissions or any(s.name for s in plan.signals) for plan in plans)
    return WIDE_HEADER if wide else CSV_HEADER


def header_of(path: str) -> bytes | None:
    """An existing file's header, if it is one of ours."""
    path = os.path.expanduser(path)
    if os.path.isfile(path):
        with suppress(OSError), open(path, "rb") as file:
            if (line := file.readline(len(WIDE_HEADER))) in (CSV_HEADER, WIDE_HEADER):
                return line
    return None


def csv_rows(outcome: Outcome, header: bytes) -> bytes:
    """An emission's row stands for its lines."""
    summary, head = outcome.summary, outcome.summary.head
    tones = [
        (t, track)
        for t, track in zip(summary.tones, outcome.track_ids, strict=True)
        if t.emission is None and not t.ignored
    ]
    emissions = [
        (e, track)
        for e, track in zip(summary.emissions or (), outcome.emission_track_ids, strict=True)
        if not e.ignored
    ]
    rows: list[tuple[float | None, ...]] = [
        (t.frequency, t.amplitude, t.level_db, t.snr_db, t.votes, track or None, +t.dc, t.phase)
        for t, track in tones
    ]
    rows += [
        (e.frequency, _amplitude(e.level_db), e.level_db, e.snr_db, e.votes, track or None, 0, None)
        for e, track in emissions
    ]
    if not rows:
        return b""
    start = f"{text_cell(head['array'])},{head['frame']},{head['time']},{head['status']},".encode()
    # A JSON list of numbers is a CSV row, and is written ten times faster than by `csv`.
    numbers = msgspec.json.encode(rows)[2:-2].replace(b"null", b"")
    if header == CSV_HEADER:
        return start + numbers.replace(b"],[", b"\n" + start) + b"\n"
    ends = [f",tone,,,,,{text_cell(t.name) if t.name else ''}\n" for t, _ in tones]
    ends += [
        f",emission,{e.low},{e.high},{e.start},{e.stop},{text_cell(e.name or '')}\n"
        for e, _ in emissions
    ]
    cells = numbers.split(b"],[")
    return b"".join([start + row + end.encode() for row, end in zip(cells, ends, strict=True)])


def refit(rows: bytes, header: bytes) -> bytes:
    """Rows of the other layout, cut or padded to this one."""
    columns, text = header.count(b",") + 1, io.StringIO()
    padded = ([*row, *[""] * columns][:columns] for row in csv.reader(io.StringIO(rows.decode())))
    csv.writer(text, lineterminator="\n").writerows(padded)
    return text.getvalue().encode()


def _amplitude(level_db: float) -> float:
    return float(f"{10 ** (level_db / 20):.5g}")


def text_cell(text: str) -> str:
    if text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")):
        text = "'" + text  # Or a spreadsheet would run it as a formula.
    if any(special in text for special in ',;"\r\n'):
        text = '"' + text.replace('"', '""') + '"'
    return text
