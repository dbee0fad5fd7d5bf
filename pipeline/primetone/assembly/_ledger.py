"""Which blocks have been taken and which frames reported, in bounded memory.

Frames mostly come in order, so months of them are a few ranges. Past the limits below the ledger
forgets: a forgotten block counts as new, so it may be reported again but is never lost.
"""

import zlib
from array import array as packed
from bisect import bisect_right
from collections.abc import Iterable

from primetone.assembly._frames import FrameKey

MAX_RANGES = 4096
MAX_RUNS = 256
"""Ranges for each prime, and runs for each array. They bound a checkpoint's size."""
DIGESTS_SAVED = 300
"""A sender keeps at most 256 blocks unanswered, and only those come again after a restart."""
_DIGESTS_KEPT = 1024
FIRST_DIGESTS = 4
"""Those of a run's first blocks stay too: they tell whether a file is played again, or another."""

SavedDigests = list[tuple[str, str | None, int, list[int], list[int]]]
SavedRanges = list[tuple[int, int]]
SavedLedger = list[tuple[str, str | None, SavedRanges, dict[int, SavedRanges]]]


def digest_of(data: bytes) -> int:
    return zlib.crc32(data)


class FrameSet:
    """Frame numbers, as ranges from a first to a last."""

    __slots__ = ("_clock", "_firsts", "_lasts", "_touched")

    def __init__(self, ranges: Iterable[tuple[int, int]] = ()) -> None:
        saved = list(ranges)
        self._firsts = [first for first, _ in saved]
        self._lasts = [last for _, last in saved]
        self._touched = list(range(len(saved)))
        self._clock = len(saved)

    def __contains__(self, frame: int) -> bool:
        at = bisect_right(self._firsts, frame)
        return at > 0 and frame <= self._lasts[at - 1]

    def ranges(self) -> SavedRanges:
        return list(zip(self._firsts, self._lasts, strict=True))

    def add(self, frame: int) -> None:
        firsts, lasts, touched = self._firsts, self._lasts, self._touched
        self._clock += 1
        at = bisect_right(firsts, frame) - 1
        if at < 0 or frame > lasts[at] + 1:
            at += 1
            firsts.insert(at, frame)
            lasts.insert(at, frame)
            touched.insert(at, 0)
        lasts[at], touched[at] = max(lasts[at], frame), self._clock
        if at + 1 < len(firsts) and firsts[at + 1] == frame + 1:
            lasts[at] = lasts.pop(at + 1)
            del firsts[at + 1], touched[at + 1]
        if len(firsts) > MAX_RANGES:
            self._forget()

    def discard(self, frame: int) -> None:
        if frame in self:
            at = bisect_right(self._firsts, frame) - 1
            parts = ((self._firsts[at], frame - 1), (frame + 1, self._lasts[at]))
            left = [(first, last) for first, last in parts if first <= last]
            self._firsts[at : at + 1] = [first for first, _ in left]
            self._lasts[at : at + 1] = [last for _, last in left]
            self._touched[at : at + 1] = [self._touched[at]] * len(left)

    def _forget(self) -> None:
        """Keep the newest ranges and the longest, so that stray frames cannot flush the rest."""
        places = range(len(self._firsts))
        newest = sorted(places, key=self._touched.__getitem__)[-MAX_RANGES // 2 :]
        longest = sorted(places, key=lambda at: self._lasts[at] - self._firsts[at])
        kept = sorted({*newest, *longest[-MAX_RANGES // 4 :]})
        for column in (self._firsts, self._lasts, self._touched):
            column[:] = [column[at] for at in kept]


class _Digests:
    """Checksums of one prime's latest blocks. They are looked up only for a number in use."""

    __slots__ = ("frames", "values")

    def __init__(self, frames: Iterable[int] = (), values: Iterable[int] = ()) -> None:
        self.frames, self.values = packed("q", frames), packed("I", values)

    def add(self, frame: int, digest: int) -> None:
        self.frames.append(frame)
        self.values.append(digest)
        if len(self.frames) > _DIGESTS_KEPT + 64:
            del self.frames[FIRST_DIGESTS:-_DIGESTS_KEPT], self.values[FIRST_DIGESTS:-_DIGESTS_KEPT]

    def get(self, frame: int) -> int | None:
        return self.values[-1 - self.frames[::-1].index(frame)] if frame in self.frames else None

    def save(self) -> tuple[list[int], list[int]]:
        frames, values = self.frames.tolist(), self.values.tolist()
        del frames[FIRST_DIGESTS:-DIGESTS_SAVED], values[FIRST_DIGESTS:-DIGESTS_SAVED]
        return frames, values


class _Run:
    __slots__ = ("closed", "digests", "taken")

    def __init__(self) -> None:
        self.closed = FrameSet()
        self.taken: dict[int, FrameSet] = {}
        self.digests: dict[int, _Digests] = {}


class Ledger:
    def __init__(
        self, saved: SavedLedger | None = None, digests: SavedDigests | None = None
    ) -> None:
        self._arrays: dict[str, dict[str | None, _Run]] = {}
        for array, name, closed, taken in saved or ():
            run = self._use(array, name)
            run.closed = FrameSet(closed)
            run.taken = {prime: FrameSet(ranges) for prime, ranges in taken.items()}
        for array, name, prime, frames, values in digests or ():
            self._use(array, name).digests[prime] = _Digests(frames, values)

    def save(self) -> SavedLedger:
        return [
            (array, name, run.closed.ranges(), {p: s.ranges() for p, s in run.taken.items()})
            for array, runs in self._arrays.items()
            for name, run in runs.items()
        ]

    def save_digests(self) -> SavedDigests:
        return [
            (array, name, prime, *digests.save())
            for array, runs in self._arrays.items()
            for name, run in runs.items()
            for prime, digests in run.digests.items()
        ]

    def runs(self, array: str, prefix: str) -> list[str]:
        return [name for name in self._arrays.get(array, ()) if name and name.startswith(prefix)]

    def digest(self, key: FrameKey, prime: int) -> int | None:
        """Of a block that was taken, unless that was too long ago."""
        digests = self._arrays[key.array][key.run].digests.get(prime)
        return digests.get(key.frame) if digests else None

    def has_block(self, key: FrameKey, prime: int) -> bool:
        run = self._arrays.get(key.array, {}).get(key.run)
        return run is not None and key.frame in run.taken.get(prime, ())

    def is_closed(self, key: FrameKey) -> bool:
        run = self._arrays.get(key.array, {}).get(key.run)
        return run is not None and key.frame in run.closed

    def add_block(self, key: FrameKey, prime: int, digest: int | None = None) -> None:
        run = self._use(key.array, key.run)
        if prime not in run.taken:
            run.taken[prime] = FrameSet()
        run.taken[prime].add(key.frame)
        if digest is not None:
            if prime not in run.digests:
                run.digests[prime] = _Digests()
            run.digests[prime].add(key.frame, digest)

    def drop_block(self, key: FrameKey, prime: int) -> None:
        self._use(key.array, key.run).taken.get(prime, FrameSet()).discard(key.frame)

    def close(self, key: FrameKey) -> None:
        self._use(key.array, key.run).closed.add(key.frame)

    def _use(self, array: str, name: str | None) -> _Run:
        """The run's entry, moved to the young end. The run with no name is never forgotten."""
        runs = self._arrays.setdefault(array, {})
        runs[name] = run = runs.pop(name, None) or _Run()
        if len(runs) > MAX_RUNS:
            del runs[next(old for old in runs if old is not None)]
        return run
