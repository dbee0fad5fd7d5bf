"""CSV with a row per tone."""

from collections.abc import Sequence

import msgspec

from primetone.tracking._summary import Summary

CSV_HEADER = b"array,frame,time,status,frequency,amplitude,level_db,snr_db,votes,track,dc,phase\n"


def csv_rows(summary: Summary, track_ids: Sequence[int]) -> bytes:
    if not summary.tones:
        return b""
    head = summary.head
    start = f"{_text_cell(head['array'])},{head['frame']},{head['time']},{head['status']},".encode()
    rows = [
        (t.frequency, t.amplitude, t.level_db, t.snr_db, t.votes, track or None, +t.dc, t.phase)
        for t, track in zip(summary.tones, track_ids, strict=True)
    ]
    # A JSON list of numbers is a CSV row, and is written ten times faster than by `csv`.
    numbers = msgspec.json.encode(rows)[2:-2].replace(b"null", b"")
    return start + numbers.replace(b"],[", b"\n" + start) + b"\n"


def _text_cell(text: str) -> str:
    if text.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r")):
        text = "'" + text  # Or a spreadsheet would run it as a formula.
    if any(special in text for special in ',;"\r\n'):
        text = '"' + text.replace('"', '""') + '"'
    return text
