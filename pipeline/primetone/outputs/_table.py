"""Reports for people: a table for a terminal, and a plain line per frame for anything else."""

from collections.abc import Sequence
from typing import NamedTuple

from primetone.base._command import printable
from primetone.outputs._state import ArrayState, State
from primetone.planning._plan import Plan
from primetone.tracking._numbers import frequency_format, time_text
from primetone.tracking._summary import ReportedTone, Summary

PLAIN, BOLD, DIM, RED, GREEN, YELLOW = "", "1", "2", "31", "32", "33"
BAR = "■"
_STATUS_STYLES = {"ok": GREEN, "degraded": YELLOW, "crowded": YELLOW, "insufficient": RED}
_BAR_CELLS = 24  # What is left of 80 columns.
_BAR_DB = 80  # A full bar's SNR; few ADCs give more.
_MOST_ALERTS = 4  # Lines, so that the tones keep most of a small terminal.


class StyledLine(NamedTuple):
    text: str
    style: str = PLAIN
    """An ANSI graphics code."""


def one_line(text: str) -> str:
    return text if text.isprintable() else printable(text).replace("\n", "\\n")


def plain_line(summary: Summary, plan: Plan) -> bytes:
    frequency = frequency_format(plan)
    tones = ", ".join(
        [f"{frequency(t.frequency)} {t.level_db:.1f} dB{' (DC)' * t.dc}" for t in summary.tones]
    )
    note = f"  ({summary.head['note']})" if "note" in summary.head else ""
    head = f"{plan.name}  {_headline(summary)}  {time_text(summary.head['time'])}{note}"
    return (one_line(f"{head}  {tones}".rstrip()) + "\n").encode()


def table_lines(state: State, height: int) -> list[StyledLine]:
    """At most `height` lines: tones where they fit, or else a line per array."""
    lines = [StyledLine(f"PROBLEM: {state.problem}", RED)] if state.problem else []
    arrays = list(state.arrays.values())
    share = (height - len(lines)) // len(arrays)
    if share >= 7:  # A title, the nodes, a header and a few tones.
        for array in arrays:
            lines += _array_lines(array, share)
        return lines
    lines += [_title(array) for array in sorted(arrays, key=_is_well)]
    if len(lines) > height:
        lines[height - 1 :] = [StyledLine(f"and {len(lines) - height + 1} more arrays", DIM)]
    return lines


def _is_well(array: ArrayState) -> bool:
    return _title(array).style == GREEN


def _headline(summary: Summary) -> str:
    head, count = summary.head, len(summary.tones)
    return (
        f"frame {head['frame']}  {head['status']}{'' if head['final'] else ' (provisional)'}  "
        f"{count} tone{'s' * (count != 1)}  {head['blocks']}/{head['expected']} blocks  "
        f"floor {head['floor_db']:.1f} dB"
    )


def _shown(array: ArrayState) -> tuple[Summary | None, Sequence[int]]:
    provisional, latest = array.provisional, array.latest
    if provisional or not latest:
        return provisional, ()
    return latest.summary, latest.track_ids


def _title(array: ArrayState) -> StyledLine:
    summary, _ = _shown(array)
    name = array.plan.name + ("  ALERT" if array.alerts.active else "")
    if summary is None:
        return StyledLine(f"{name}  waiting for the first frame", YELLOW)
    if array.stale:
        return StyledLine(f"{name}  STALE for {array.age:.0f} s  {_headline(summary)}", RED)
    style = RED if array.alerts.active else _STATUS_STYLES[summary.head["status"]]
    return StyledLine(f"{name}  {_headline(summary)}", style)


def _array_lines(array: ArrayState, height: int) -> list[StyledLine]:
    summary, track_ids = _shown(array)
    lines = [_title(array), _nodes_line(array)]
    lines += [
        StyledLine(f"alert {a.alert}: {a.message}", RED) for a in array.alerts.active[:_MOST_ALERTS]
    ]
    if summary and "note" in summary.head:
        lines.append(StyledLine(summary.head["note"], YELLOW))
    room = height - len(lines) - 1
    if summary and summary.tones and room > 1:
        lines += _tone_lines(array.plan, summary.tones, track_ids, room)
    return lines[:height]


def _nodes_line(array: ArrayState) -> StyledLine:
    nodes = array.nodes
    unwell = [node for node in nodes if node.state != "ok"]
    listed = "".join(f", prime {node.prime} {node.state}" for node in unwell[:20])
    return StyledLine(f"nodes: {len(nodes) - len(unwell)} ok{listed}", YELLOW if unwell else DIM)


def _tone_lines(
    plan: Plan, tones: list[ReportedTone], track_ids: Sequence[int], room: int
) -> list[StyledLine]:
    """The strongest that fit, by frequency, so that rows keep their places."""
    shown = len(tones) if len(tones) <= room else room - 1
    frequency = frequency_format(plan)
    wide = max(len("frequency"), *(len(frequency(edge)) for edge in plan.band))
    lines = [StyledLine(f"{'frequency':>{wide}}  level dB  SNR dB  votes  track", BOLD)]
    for index in sorted(range(shown), key=lambda index: tones[index].frequency):
        tone = tones[index]
        track = track_ids[index] if track_ids else 0
        cells = min(max(round(_BAR_CELLS * tone.snr_db / _BAR_DB), 1), _BAR_CELLS)
        lines.append(
            StyledLine(
                f"{frequency(tone.frequency):>{wide}}  {tone.level_db:8.1f}  {tone.snr_db:6.1f}  "
                f"{tone.votes:5}  {track or '':5}  {BAR * cells}{' DC' * tone.dc}"
            )
        )
    if shown < len(tones):
        lines.append(StyledLine(f"and {len(tones) - shown} weaker tones", DIM))
    return lines
