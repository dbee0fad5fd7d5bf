"""Read a SigMF collection as frames of blocks.

A collection that primetone did not write needs a plan. Each of its recordings is then one node,
whose prime follows from its rate, and all start together at frame 0.
"""

import heapq
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path, PureWindowsPath
from typing import Any, TypeVar

import msgspec

from primetone.assembly._frames import key_of
from primetone.base._datatypes import parse_datatype
from primetone.base._errors import PrimetoneError
from primetone.journal.collections._layout import (
    COLLECTION_VERSION,
    Capture,
    Identity,
    sha512_of,
)
from primetone.planning._plan import MAX_RATE_ERROR, Plan
from primetone.planning._plan_file import plan_from_toml
from primetone.protocol._wire import Block, encode_block, parse_message
from primetone.recordings._open import open_recording
from primetone.recordings.formats._archives import Member
from primetone.recordings.formats._sigmf import COLLECTION, DATA, META, load_json
from primetone.recordings.formats._storage import Storage

_Type = TypeVar("_Type")
_Placed = tuple[int, Block]


class _Entry(msgspec.Struct):
    name: str


class _Listing(msgspec.Struct):
    streams: list[_Entry | tuple[str, str]] = msgspec.field(name="core:streams")
    plans: list[str] = msgspec.field(default_factory=list, name="primetone:plans")


@dataclass(frozen=True)
class _Stream:
    blocks: Iterator[_Placed]
    count: int


class Collection:
    """Its files are all checked before the first frame is given."""

    def __init__(self, path: Path, plan: Plan | None = None) -> None:
        path = _collection_file(path)
        listing = _listing(path)
        self.plans = {own.name: own for own in map(plan_from_toml, listing.plans)}
        if self.plans and plan:
            raise PrimetoneError(
                f"{path} has its own plans; leave out --plan, and give it to replay instead"
            )
        if plan:
            self.plans = {plan.name: plan}
        if not self.plans:
            raise PrimetoneError(f"{path} holds no plan; name its nodes' plan with --plan")
        self._streams = []
        for entry in listing.streams:
            name = PureWindowsPath(entry.name if isinstance(entry, _Entry) else entry[0]).name
            if "\0" in name:
                raise PrimetoneError(f"{path} lists the recording {name!r}; mend that name")
            meta = path.parent / (name.removesuffix(META) + META)
            self._streams.append(_foreign(meta, plan) if plan else _exported(meta, self.plans))
        self.longest = max((stream.count for stream in self._streams), default=0)
        """The most frames that any one node has."""
        if not self.longest:
            raise PrimetoneError(f"{path} holds no whole block; check its recordings and plan")

    def frames(self) -> Iterator[list[Block]]:
        merged = heapq.merge(*(stream.blocks for stream in self._streams), key=lambda p: p[0])
        for _, placed in groupby(merged, key=lambda p: (p[0], key_of(p[1]))):
            blocks = [_checked(block) for _, block in placed]
            if len({block.prime for block in blocks}) < len(blocks):
                raise PrimetoneError(
                    f"two recordings give frame {blocks[0].frame} a block of the same prime; "
                    "take one of them out of core:streams"
                )
            yield blocks


def _checked(block: Block) -> Block:
    """By the rules of the wire, which is how replay will read it."""
    try:
        parse_message(encode_block(block))
    except (PrimetoneError, OverflowError, UnicodeError) as error:
        raise PrimetoneError(f"frame {block.frame} of {block.node!r:.60}: {error}") from None
    return block


def _collection_file(path: Path) -> Path:
    if not path.is_dir():
        return path
    found = sorted(path.glob(f"[!.]*{COLLECTION}"))
    if len(found) != 1:
        raise PrimetoneError(f"{path} holds {len(found)} {COLLECTION} files; name one")
    return found[0]


def _load(path: Path) -> dict[str, Any]:
    return load_json(Member.whole(Storage(path)), str(path))


def _convert(value: object, kind: type[_Type], path: Path) -> _Type:
    try:
        return msgspec.convert(value, kind)
    except (msgspec.ValidationError, UnicodeError) as error:
        raise PrimetoneError(f"{path} is not as export writes it: {error}") from None


def _listing(path: Path) -> _Listing:
    fields = _load(path).get("collection")
    if not isinstance(fields, dict):
        raise PrimetoneError(f"{path} is not a SigMF collection; name a {COLLECTION} file")
    if (version := fields.get("primetone:version", COLLECTION_VERSION)) != COLLECTION_VERSION:
        raise PrimetoneError(
            f"{path} is of version {version!r:.20}; this release reads version "
            f"{COLLECTION_VERSION}. Upgrade primetone"
        )
    return _convert(fields, _Listing, path)


def _exported(meta: Path, plans: dict[str, Plan]) -> _Stream:
    document, data = _load(meta), meta.with_suffix(DATA)
    identity = _convert(document.get("global"), Identity, meta)
    captures = _convert(document.get("captures"), list[Capture], meta)
    if identity.array not in plans:
        raise PrimetoneError(f"{meta} is of the array {identity.array!r}, whose plan is missing")
    stated = document["global"].get("core:sha512")
    if stated is not None and str(stated).lower() != sha512_of(data):
        raise PrimetoneError(
            f"{data} does not match its core:sha512: it is cut short or changed. Copy it again, "
            "or delete that key if you changed it on purpose"
        )
    storage, sample_bytes = Storage(data), parse_datatype(identity.datatype).sample_bytes
    stops = [capture.start for capture in captures[1:]] + [storage.size / sample_bytes]
    counts = [(stop - c.start) / identity.prime for c, stop in zip(captures, stops, strict=False)]
    if any(count < 0 or count % 1 for count in counts):
        raise PrimetoneError(
            f"{meta}: each capture must hold whole blocks of {identity.prime} samples. "
            "Export the journal again"
        )
    whole = [int(count) for count in counts]
    return _Stream(_stored_blocks(storage, identity, captures, whole), sum(whole))


def _stored_blocks(
    storage: Storage, identity: Identity, captures: Sequence[Capture], counts: Sequence[int]
) -> Iterator[_Placed]:
    sample_bytes = parse_datatype(identity.datatype).sample_bytes
    for capture, count in zip(captures, counts, strict=True):
        for index in range(count):
            start = capture.start + index * identity.prime
            block = Block(
                array=identity.array,
                node=capture.node,
                frame=capture.frame + index,
                dtype=identity.datatype,
                data=storage.read(start * sample_bytes, identity.prime * sample_bytes),
                rate=capture.rate,
                scale=capture.scale,
                run=capture.run,
                dropped=capture.dropped,
            )
            yield capture.position + index * capture.position_step, block


def _foreign(meta: Path, plan: Plan) -> _Stream:
    if plan.one_board:
        raise PrimetoneError(
            f"the plan {plan.name!r} is for one board that takes its primes in turn, and unbroken "
            "recordings do not. Give a plan without one_board"
        )
    recording = open_recording(meta)
    samples, rate = recording.samples, recording.rate
    prime = min(plan.primes, key=lambda prime: abs(prime * plan.resolution - rate))
    nominal, center = prime * plan.resolution, recording.captures[0].center
    if abs(rate / nominal - 1) > MAX_RATE_ERROR:
        raise PrimetoneError(
            f"{meta} has {rate:.9g} samples/s, and the plan's nearest node has {nominal:.9g}; "
            "give the plan that it was sampled for"
        )
    if samples.is_complex != (plan.samples == "iq") or center not in (None, plan.center):
        raise PrimetoneError(
            f"{meta} must hold {plan.samples} samples with the plan's centre, "
            f"{plan.center:.12g} Hz; give the plan that it was sampled for"
        )
    if len(recording.captures) > 1:
        raise PrimetoneError(
            f"{meta} has {len(recording.captures)} captures, so its frames cannot be lined up "
            "with the other nodes'; give each node one unbroken capture"
        )
    datatype = parse_datatype(recording.facts["datatype"][0])
    # A node that is off its nominal rate still starts each block on the frame's own time.
    per_frame = rate / plan.resolution
    count = max(int((len(samples) - prime) // per_frame) + 1, 0)

    def blocks() -> Iterator[_Placed]:
        for frame in range(count):
            start = round(frame * per_frame)
            data = datatype.encode(samples.read(start, start + prime))
            stated = None if rate == nominal else rate
            names: dict[str, Any] = {"array": plan.name, "node": meta.stem, "dtype": datatype.name}
            yield frame, Block(**names, frame=frame, data=data, rate=stated)

    return _Stream(blocks(), count)
