"""Reports for people: a table for a terminal, and a plain line per frame for anything else."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from primetone.base._command import printable
from primetone.outputs._state import ArrayState, State
from primetone.planning._plan import Plan
from primetone.tracking._numbers import frequency_format, level_format, time_text, width_text
from primetone.tracking._summary import ReportedEmission, ReportedTone, Summary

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
    frequency, level = frequency_format(plan), level_format(plan)
    found = [
        f"{_named(t)}{frequency(t.frequency)} {level(t.level_db)}{' (DC)' * t.dc}"
        for t in map(summary.tones.__getitem__, summary.steady_tones())
    ]
    found += [
        f"{_named(e)}{frequency(e.frequency)} {level(e.level_db)} "
        f"({width_text(e.high - e.low)} wide for {e.stop - e.start:.3g} s)"
        for e in summary.emissions or ()
        if not e.ignored
    ]
    note = f"  ({summary.head['note']})" if "note" in summary.head else ""
    head = f"{plan.name}  {_headline(summary, plan)}  {time_text(summary.head['time'])}{note}"
    return (one_line(f"{head}  {', '.join(found)}".rstrip()) + "\n").encode()


def _named(found: ReportedTone | ReportedEmission) -> str:
    return f"{found.name} " if found.name else ""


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


def _headline(summary: Summary, plan: Plan) -> str:
    head, counts = summary.head, _counted(len(summary.steady_tones()), "tone")
    if summary.emissions is not None:
        counts += "  " + _counted(sum(not e.ignored for e in summary.emissions), "emission")
    return (
        f"frame {head['frame']}  {head['status']}{'' if head['final'] else ' (provisional)'}  "
        f"{counts}  {head['blocks']}/{head['expected']} blocks  "
        f"floor {level_format(plan)(head['floor_db'])}"
    )


def _counted(count: int, what: str) -> str:
    return f"{count} {what}{'s' * (count != 1)}"


def _shown(array: ArrayState) -> tuple[Summary | None, Sequence[int]]:
    provisional, latest = array.provisional, array.latest
    if provisional or not latest:
        return provisional, ()
    return latest.summary, latest.track_ids


def _title(array: ArrayState) -> StyledLine:
    summary, _ = _shown(array)
    name = array.plan.name + ("  ALERT" if array.alerts.active else "")
    if summary is None:
        return StyledLine(
            f"{name}  waiting for the first frame", RED if array.alerts.active else YELLOW
        )
    if array.stale:
        return StyledLine(
            f"{name}  STALE for {array.age:.0f} s  {_headline(summary, array.plan)}", RED
        )
    style = RED if array.alerts.active else _STATUS_STYLES[summary.head["status"]]
    return StyledLine(f"{name}  {_headline(summary, array.plan)}", style)


def _array_lines(array: ArrayState, height: int) -> list[StyledLine]:
    summary, track_ids = _shown(array)
    lines = [_title(array), _nodes_line(array)]
    lines += [
        StyledLine(f"alert {a.alert}: {a.message}", RED) for a in array.alerts.active[:_MOST_ALERTS]
    ]
    if summary and "note" in summary.head:
        lines.append(StyledLine(summary.head["note"], YELLOW))
    room = height - len(lines)
    steady, transmitters = (
        summary.steady_tones() if summary else [],
        len(array.emission_tracker.tracks()),
    )
    # The transmitters may have half of the lines, and any that the tones leave.
    theirs = min(transmitters + 1, max(room // 2, room - len(steady) - bool(steady)))
    theirs = theirs if transmitters and theirs > 1 else 0
    if summary and steady and room - theirs > 2:
        tones = [(summary.tones[index], track_ids[index] if track_ids else 0) for index in steady]
        lines += _tone_lines(array.plan, tones, room - theirs - 1)
    if theirs:
        lines += _emission_lines(array, theirs - 1)
    return lines[:height]


def _nodes_line(array: ArrayState) -> StyledLine:
    nodes = array.nodes
    unwell = [node for node in nodes if node.state != "ok"]
    listed = "".join(f", prime {node.prime} {node.state}" for node in unwell[:20])
    return StyledLine(f"nodes: {len(nodes) - len(unwell)} ok{listed}", YELLOW if unwell else DIM)


def _tone_lines(plan: Plan, tones: list[tuple[ReportedTone, int]], room: int) -> list[StyledLine]:
    """The strongest that fit, by frequency, so that rows keep their places."""
    shown = len(tones) if len(tones) <= room else room - 1
    frequency, level = frequency_format(plan), _level_column(plan)
    wide = _frequency_width(plan)
    lines = [StyledLine(f"{'frequency':>{wide}}  {level(None)}  SNR dB  votes  track", BOLD)]
    for tone, track in sorted(tones[:shown], key=lambda pair: pair[0].frequency):
        cells = min(max(round(_BAR_CELLS * tone.snr_db / _BAR_DB), 1), _BAR_CELLS)
        lines.append(
            StyledLine(
                f"{frequency(tone.frequency):>{wide}}  {level(tone.level_db)}  {tone.snr_db:6.1f}  "
                f"{tone.votes:5}  {track or '':5}  {_named(tone)}{BAR * cells}{' DC' * tone.dc}"
            )
        )
    if shown < len(tones):
        lines.append(StyledLine(f"and {len(tones) - shown} weaker tones", DIM))
    return lines


def _emission_lines(array: ArrayState, room: int) -> list[StyledLine]:
    """A row per transmitter, since a burst would only flash by. The latest that fit are shown."""
    plan, latest = array.plan, array.latest
    tracks = sorted(array.emission_tracker.tracks(), key=lambda track: -track.last_time)
    shown = len(tracks) if len(tracks) <= room else room - 1
    frequency, level, wide = frequency_format(plan), _level_column(plan), _frequency_width(plan)
    header = f"{'emission':>{wide}}  {level(None)}      width  bursts    on air  track"
    lines = [StyledLine(header, BOLD)]
    for track in sorted(tracks[:shown], key=lambda track: track.frequency):
        text = (
            f"{frequency(track.frequency):>{wide}}  {level(track.level_db)}  "
            f"{width_text(track.bandwidth):>9}  {track.bursts:6}  {_seconds(track.on_air):>8}  "
            f"{track.id:5}  {array.known.name(track.frequency, track.bandwidth) or ''}"
        )
        is_on = latest is not None and track.id in latest.emission_track_ids
        lines.append(StyledLine(text.rstrip(), PLAIN if is_on else DIM))
    if shown < len(tracks):
        lines.append(StyledLine(f"and {len(tracks) - shown} more transmitters", DIM))
    return lines


def _seconds(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds < 100 else f"{seconds:.0f} s"


def _frequency_width(plan: Plan) -> int:
    return max(len("frequency"), *(len(frequency_format(plan)(edge)) for edge in plan.band))


def _level_column(plan: Plan) -> Callable[[float | None], str]:
    """A cell, or the header for None."""
    unit, level = plan.level_unit or "dB", level_format(plan)
    header = f"level {unit}".rjust(8)
    return lambda db: header if db is None else level(db)[: -len(unit) - 1].rjust(len(header))
