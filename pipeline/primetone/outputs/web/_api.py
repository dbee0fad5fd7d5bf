"""The documents of the page's JSON API, as docs/page.md lists them."""

from collections.abc import Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from primetone.assembly._report import Report
from primetone.decoding._estimate import SILENCE_DB
from primetone.outputs._csv import text_cell
from primetone.outputs._state import ArrayState, State
from primetone.planning._capacity import searched_bins
from primetone.planning._overlap import MAIN_LOBE
from primetone.planning._plan import Plan, aliased_bin, frame_rate
from primetone.tracking._emission_tracks import EmissionTrack
from primetone.tracking._numbers import decimals, is_dc
from primetone.tracking._tracks import Track

VERSION = 1
_OVERVIEW_POINTS = 256
_CLOSE_BINS = 10
_MOST_SPECTRA = 24


def health_document(state: State) -> dict[str, Any]:
    return {
        "status": "failing" if state.problem else "ok",
        "problem": state.problem,
        "stale": [name for name, array in state.arrays.items() if array.stale],
    }


def arrays_document(state: State) -> dict[str, Any]:
    return {
        "v": VERSION,
        "instance": state.instance,
        "live": state.live,
        "finished": state.finished,
        "problem": state.problem,
        "faults": dict(state.health.faults),
        "arrays": [
            {
                "name": name,
                "age": array.age,
                "stale": array.stale,
                "alerts": len(array.alerts.active),
            }
            for name, array in state.arrays.items()
        ],
    }


def state_document(array: ArrayState, cursor: int) -> dict[str, Any]:
    plan, latest, known = array.plan, array.latest, array.known
    described = ("name", "samples", "band", "center", "resolution", "primes", "emissions")
    return {
        "plan": {key: getattr(plan, key) for key in (*described, "level_offset_db", "level_unit")}
        | {
            "nyquist_samples": round(searched_bins(plan)),
            "alerts": [rule.name for rule in plan.alerts],
            "names": known.names,
            "frame_seconds": 1 / frame_rate(plan),
        },
        "report": latest.summary.document() if latest else None,
        "tone_tracks": latest.track_ids if latest else [],
        "tracks": [
            track._asdict()
            | {"dc": is_dc(plan, track.frequency), "name": known.name(track.frequency)}
            for track in array.tracker.tracks()
        ],
        "emission_ids": latest.emission_track_ids if latest else [],
        "emission_tracks": [
            track._asdict() | {"name": known.name(track.frequency, track.bandwidth)}
            for track in array.emission_tracker.tracks()
        ],
        "cursor": cursor,
        "alerts": array.alerts.active,
        "events": list(array.events),
        "nodes": _plain_numbers(array.nodes),
    }


def _plain_numbers(document: object) -> object:
    """With numpy's scalars as Python's."""
    return msgspec.to_builtins(document, enc_hook=lambda scalar: scalar.item())


def tracks_csv(array: ArrayState) -> bytes:
    tracks = array.tracker.tracks()
    return _csv(array, Track._fields, tracks, [array.known.name(t.frequency) for t in tracks])


def emissions_csv(array: ArrayState) -> bytes:
    tracks = array.emission_tracker.tracks(gone=True)
    names = [array.known.name(track.frequency, track.bandwidth) for track in tracks]
    return _csv(array, EmissionTrack._fields, tracks, names)


def _csv(
    array: ArrayState, fields: Sequence[str], tracks: Sequence[Any], names: Sequence[str | None]
) -> bytes:
    places = decimals(array.plan, 1e-6)
    digits = [3 if name.endswith(("_db", "_time")) else places for name in fields]
    rows = [list(fields), *(list(map(str, map(round, track, digits))) for track in tracks)]
    if array.known.names:
        for row, name in zip(rows, ["name", *names], strict=True):
            row.append(text_cell(name or ""))
    return "".join(",".join(row) + "\n" for row in rows).encode()


def spectra_document(array: ArrayState, frequency: float, track: int) -> dict[str, Any]:
    """Where a frequency falls in each block; a track in the last frame overrides it."""
    plan, latest = array.plan, array.latest
    if latest and track and track in latest.track_ids:
        frequency = latest.summary.tones[latest.track_ids.index(track)].frequency
    primes = sorted(plan.primes)[-_MOST_SPECTRA:]
    return {
        "frame": latest.report.frame if latest else None,
        "frequency": frequency,
        "bin": (frequency - plan.center) / plan.resolution,
        "nodes": [_node_spectrum(plan, latest.report, p, frequency) for p in primes if latest],
    }


def _node_spectrum(plan: Plan, report: Report, prime: int, frequency: float) -> dict[str, Any]:
    place = aliased_bin(plan, frequency, prime)
    arrival = next((a for a in report.arrivals if a.prime == prime), None)
    verdict = next((v for v in report.estimate.verdicts if v.prime == prime), None)
    spectrum = next((s for s in report.spectra if s.prime == prime), None)
    node: dict[str, Any] = {
        "prime": prime,
        "bin": place,
        "set_aside": (arrival and arrival.left_out) or (verdict and verdict.set_aside),
        "floor_db": float(verdict.floor_db) + plan.level_offset_db if verdict else None,
    }
    if spectrum is None:
        return node
    # A fast node sees every tone low, by whole bins in a wide band. Only the tones decoder's
    # spectra allow for a node's own `rate`.
    clock_error = 1e-6 * (verdict.clock_ppm or 0.0) if verdict else 0.0
    rate_ratio = getattr(spectrum, "rate_ratio", 1.0) / (1 + clock_error)
    seen = plan.center + (frequency - plan.center) * rate_ratio
    others = plan.center + (report.estimate.frequencies - plan.center) * rate_ratio
    node["bin"] = float(aliased_bin(plan, seen, prime))
    levels = np.maximum(spectrum.levels_db(), SILENCE_DB) + plan.level_offset_db
    around = round(node["bin"]) + np.arange(-_CLOSE_BINS, _CLOSE_BINS + 1)
    if plan.samples == "real":
        around = np.minimum(around % prime, -around % prime)
    close = levels.take(around, mode="wrap")
    starts = np.linspace(0, len(levels), min(_OVERVIEW_POINTS, len(levels)), endpoint=False)
    return node | {
        "bins": len(levels),
        "level_db": round(float(close[_CLOSE_BINS - 1 : _CLOSE_BINS + 2].max()), 1),
        "collides": _collides(plan, others, seen, prime),
        "levels_db": _tenths(np.maximum.reduceat(levels, starts.astype(np.intp))),
        "close_db": _tenths(close),
    }


def _collides(plan: Plan, tones: NDArray[np.float64], frequency: float, prime: int) -> bool:
    others = tones[np.abs(tones - frequency) > plan.resolution / 2]
    spacings = others - frequency
    if plan.samples == "real":
        spacings = np.concatenate((spacings, others + frequency - 2 * plan.center))
    apart = np.abs((spacings / plan.resolution + prime / 2) % prime - prime / 2)
    return bool((apart < (MAIN_LOBE if plan._windowed else 0.5)).any())


def _tenths(levels: NDArray[Any]) -> Any:
    return levels.astype(np.float64).round(1).tolist()
