"""Write frames of blocks as a SigMF collection."""

import hashlib
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from primetone import __version__
from primetone.base._datatypes import parse_datatype
from primetone.base._errors import PrimetoneError
from primetone.journal.collections._layout import (
    COLLECTION_VERSION,
    Capture,
    Identity,
    new_folder,
    sha512_of,
)
from primetone.planning._plan import Plan, frame_rate, turn_start
from primetone.planning._plan_file import plan_to_toml
from primetone.protocol._wire import Block
from primetone.recordings.formats._sigmf import COLLECTION, DATA, EXTENSION, META, SIGMF_VERSION

_BUFFER_BYTES = 1 << 16
_SHARED_KEYS = ("node", "run", "rate", "scale", "dropped")
_LARGEST_HERTZ = 1e12
"""SigMF's limit for a rate or a frequency."""
_UNIX_TIMES = (1e9, 1e11)
"""Frames outside these times count from a file's start, not from 1970."""


class _Stream:
    """One recording. Its file is open only while it is written, since a plan may have thousands."""

    def __init__(self, base: Path, identity: Identity, plan: Plan) -> None:
        self.base, self._identity, self._plan = base, identity, plan
        self._captures: list[Capture] = []
        self._samples = 0
        self._buffer = bytearray()
        self._digest = hashlib.sha512()

    def add(self, block: Block, position: int) -> None:
        if not self._extend_capture(block, position):
            self._captures.append(self._new_capture(block, position))
        self._samples += self._identity.prime
        self._buffer += block.data
        if len(self._buffer) >= _BUFFER_BYTES:
            self._flush()

    def _extend_capture(self, block: Block, position: int) -> bool:
        if not self._captures or self._plan.one_board:  # whose blocks lie a round apart
            return False
        last = self._captures[-1]
        blocks = (self._samples - last.start) // self._identity.prime
        step = position - last.position if blocks == 1 else last.position_step
        if (block.frame, position) != (last.frame + blocks, last.position + blocks * step):
            return False
        if any(getattr(block, k) != getattr(last, k) for k in _SHARED_KEYS):
            return False
        self._captures[-1] = replace(last, position_step=step)
        return True

    def _new_capture(self, block: Block, position: int) -> Capture:
        plan, stamp = self._plan, None
        time = block.frame / frame_rate(plan)
        time += turn_start(plan, block.prime) if block.prime in plan.primes else 0
        if _UNIX_TIMES[0] < time < _UNIX_TIMES[1]:
            stamp = datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        is_tuned = plan.samples == "iq" and abs(plan.center) <= _LARGEST_HERTZ
        return Capture(
            start=self._samples,
            frequency=plan.center if is_tuned else None,
            datetime=stamp,
            frame=block.frame,
            position=position,
            node=block.node,
            run=block.run,
            rate=block.rate,
            scale=block.scale,
            dropped=block.dropped,
        )

    def _flush(self) -> None:
        with self.base.with_suffix(DATA).open("ab") as file:
            file.write(self._buffer)
        self._digest.update(self._buffer)
        self._buffer.clear()

    def finish(self, collection: str) -> dict[str, str]:
        """Write the metadata, and give the recording's entry in the collection."""
        self._flush()
        rate = self._captures[0].rate or self._identity.prime * self._plan.resolution
        fields = {
            "core:version": SIGMF_VERSION,
            "core:extensions": [EXTENSION],
            "core:recorder": f"primetone {__version__}",
            "core:description": "One slow sampler with no anti-alias filter: tones are aliased.",
            "core:collection": collection,
            "core:sha512": self._digest.hexdigest(),
            **({"core:sample_rate": rate} if rate <= _LARGEST_HERTZ else {}),
            **msgspec.to_builtins(self._identity),
        }
        path = self.base.with_suffix(META)
        _write_json(path, {"global": fields, "captures": self._captures, "annotations": []})
        return {"name": self.base.name, "hash": sha512_of(path)}


def export_collection(
    folder: Path,
    plans: Mapping[str, Plan],
    frames: Iterable[Sequence[Block]],
    explain_nothing: Callable[[], str],
) -> tuple[Path, int]:
    """Fill a new folder. Returns the collection's file, and how many frames it holds."""
    name = _file_name(folder.resolve().name.removesuffix(COLLECTION))
    streams: dict[Identity, _Stream] = {}
    taken: set[str] = set()
    count = 0
    with new_folder(folder) as work:
        for blocks in filter(None, frames):
            for block in blocks:
                identity = Identity(block.array, block.prime, parse_datatype(block.dtype).name)
                if identity not in streams:
                    base = work / _unique(f"{_file_name(block.array)}-{block.prime}", taken)
                    streams[identity] = _Stream(base, identity, plans[block.array])
                streams[identity].add(block, count)
            count += 1
        if not count:
            raise PrimetoneError(f"nothing to export: {explain_nothing()}")
        order = sorted(streams, key=msgspec.structs.astuple)
        fields = {
            "core:version": SIGMF_VERSION,
            "core:extensions": [EXTENSION],
            "core:streams": [streams[identity].finish(name) for identity in order],
            "primetone:version": COLLECTION_VERSION,
            "primetone:plans": [plan_to_toml(plan) for plan in plans.values()],
        }
        _write_json(work / f"{name}{COLLECTION}", {"collection": fields})
    return folder / f"{name}{COLLECTION}", count


def _file_name(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9_-]+", "_", text).strip("_-")[:80] or "array"


def _unique(name: str, taken: set[str]) -> str:
    """Also where the file system ignores case."""
    candidate, number = name, 1
    while candidate.lower() in taken:
        number += 1
        candidate = f"{name}-{number}"
    taken.add(candidate.lower())
    return candidate


def _write_json(path: Path, document: dict[str, Any]) -> None:
    path.write_bytes(msgspec.json.format(msgspec.json.encode(document)) + b"\n")
