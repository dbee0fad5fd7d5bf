"""The API's documents about one emission, from the waveforms that are still in memory."""

import io
import math
import tarfile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.outputs.history._waveforms import MOST_NODES, Held, Waveforms, shown_times
from primetone.outputs.web._spectrogram import Box, spectrogram
from primetone.planning._plan import Plan, aliased_bin
from primetone.rebuilding._pieces import continues, join_pieces

_CELLS = (64, 160)  # Rows and columns, each about two pixels on the page.
_NODE_CELLS = (28, 160)
_MARGIN = 0.4  # Of an emission's width, shown on either side.
_MOST_PIECES = 64  # Frames in a download, which is made in memory.
_MOST_DOWNLOAD_BINS = 2 << 20  # Of all its pieces: about 20 MB of samples.


def find(held: list[Held], frequency: float, track: int, start: float, stop: float) -> Held | None:
    """The last one between those times: of the track if it has any, or else at that frequency."""
    # Times are rounded in JSON, and the pieces before and after only touch.
    margin = min((stop - start) / 4, 1e-3)
    then = [
        one
        for one in held
        if one.time + one.emission.stop > start + margin
        and one.time + one.emission.start < stop - margin
    ]
    there = [one for one in then if one.emission.low <= frequency <= one.emission.high]
    if found := [one for one in then if track and one.track == track]:
        return max(found, key=lambda one: one.time + one.emission.start)
    return max(
        there, key=lambda one: (one.frame, -abs(one.emission.frequency - frequency)), default=None
    )


def whole(plan: Plan, held: list[Held], piece: Held) -> list[Held]:
    """The pieces, in the frames before and after, of the emission that `piece` is part of."""
    frames: dict[int, list[Held]] = {}
    for one in held:
        frames.setdefault(one.frame, []).append(one)
    most = min(_MOST_PIECES, _MOST_DOWNLOAD_BINS // len(piece.emission._waveform.spectrum))
    pieces = [piece]
    while len(pieces) < most:
        first, last = pieces[0], pieces[-1]
        before = frames.get(first.frame - 1, [])
        after = frames.get(last.frame + 1, [])
        before = [one for one in before if continues(plan, one.emission, first.emission)][:1]
        after = [one for one in after if continues(plan, last.emission, one.emission)][:1]
        if not (before or after):
            break
        pieces = before + pieces + after
    return pieces


def emission_document(plan: Plan, waveforms: Waveforms, held: Held, frames: int) -> dict[str, Any]:
    emission, offset = held.emission, plan.level_offset_db
    waveform = emission._waveform
    start, stop = shown_times(plan, emission)
    # A short burst is as wide as its own edges make it.
    half = (0.5 + _MARGIN) * max(emission.high - emission.low, 8 / (stop - start))
    count = 2 * math.ceil(2 * half / waveform.step)
    samples = waveform.render(emission.frequency, count)
    rebuilt = spectrogram(samples, count * waveform.step, Box(-half, half, start, stop), *_CELLS)

    copies = {copy.prime: copy for copy in waveform.copies}
    cuttings = {cutting.prime: cutting for cutting in waveforms.cuttings(held)}
    middle, nodes = emission.frequency - plan.center, []
    for prime in sorted(plan.primes)[-MOST_NODES:]:
        copy = copies.get(prime)
        node: dict[str, Any] = {
            "prime": prime,
            "bin": float(aliased_bin(plan, emission.frequency, prime)),
            "set_aside": held.set_aside.get(prime),
            "voted": bool(copy and copy.voted),
            "coherence": round(float(copy.coherence), 3) if copy else None,
            "delay": float(copy.delay) if copy else None,
        }
        if (cutting := cuttings.get(prime)) and len(cutting.samples):
            box = Box(middle - half, middle + half, start - cutting.start, stop - cutting.start)
            levels = spectrogram(cutting.samples, cutting.rate, box, *_NODE_CELLS)
            node["levels_db"] = _whole_decibels(levels + offset)
        nodes.append(node)
    return {
        "held": True,
        "number": held.number,
        "frame": held.frame,
        "frames": frames,
        "track": held.track,
        **{key: float(getattr(emission, key)) for key in ("frequency", "low", "high", "snr_db")},
        "start": held.time + float(emission.start),
        "stop": held.time + float(emission.stop),
        "level_db": float(emission.level_db) + offset,
        "votes": int(emission.votes),
        "expected": len(plan.primes),
        "box": {
            "low": float(emission.frequency - half),
            "high": float(emission.frequency + half),
            "start": held.time + float(start),
            "stop": held.time + float(stop),
        },
        "levels_db": _whole_decibels(rebuilt + offset),
        "nodes": nodes,
    }


def _whole_decibels(levels: NDArray[np.float64]) -> Any:
    return np.rint(levels).astype(int).tolist()


def sigmf_archive(plan: Plan, pieces: list[Held]) -> tuple[str, bytes]:
    """A file name, and the pair that --captures would write, as one SigMF archive."""
    stem, meta, data = join_pieces(plan, pieces[0].frame, [one.emission for one in pieces])
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w", format=tarfile.PAX_FORMAT) as tar:
        folder = tarfile.TarInfo(stem)
        folder.type, folder.mode = tarfile.DIRTYPE, 0o755
        tar.addfile(folder)
        for suffix, contents in (("meta", meta), ("data", data)):
            member = tarfile.TarInfo(f"{stem}/{stem}.sigmf-{suffix}")
            member.size = len(contents)
            tar.addfile(member, io.BytesIO(contents))
    return f"{stem}.sigmf", archive.getvalue()
