"""Which blocks have been taken and which frames reported, in bounded memory.

Frames mostly come in order, so months of them are a few ranges. Past the limits below the ledger
forgets: a forgotten block counts as new, so it may be reported again but is never lost.
"""

from bisect import bisect_right
from collections.abc import Iterable

from primetone.assembly._frames import FrameKey

MAX_RANGES = 4096
MAX_RUNS = 256
"""Ranges for each prime, and runs for each array. They bound a checkpoint's size."""

SavedRanges = list[tuple[int, int]]
SavedLedger = list[tuple[str, str | None, SavedRanges, dict[int, SavedRanges]]]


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

    def _forget(self) -> None:
        """Keep the newest ranges and the longest, so that stray frames cannot flush the rest."""
        places = range(len(self._firsts))
        newest = sorted(places, key=self._touched.__getitem__)[-MAX_RANGES // 2 :]
        longest = sorted(places, key=lambda at: self._lasts[at] - self._firsts[at])
        kept = sorted({*newest, *longest[-MAX_RANGES // 4 :]})
        for column in (self._firsts, self._lasts, self._touched):
            column[:] = [column[at] for at in kept]


class _Run:
    __slots__ = ("closed", "taken")

    def __init__(self) -> None:
        self.closed = FrameSet()
        self.taken: dict[int, FrameSet] = {}


class Ledger:
    def __init__(self, saved: SavedLedger | None = None) -> None:
        self._arrays: dict[str, dict[str | None, _Run]] = {}
        for array, name, closed, taken in saved or ():
            run = self._use(array, name)
            run.closed = FrameSet(closed)
            run.taken = {prime: FrameSet(ranges) for prime, ranges in taken.items()}

    def save(self) -> SavedLedger:
        return [
            (array, name, run.closed.ranges(), {p: s.ranges() for p, s in run.taken.items()})
            for array, runs in self._arrays.items()
            for name, run in runs.items()
        ]

    def has_block(self, key: FrameKey, prime: int) -> bool:
        run = self._arrays.get(key.array, {}).get(key.run)
        return run is not None and key.frame in run.taken.get(prime, ())

    def is_closed(self, key: FrameKey) -> bool:
        run = self._arrays.get(key.array, {}).get(key.run)
        return run is not None and key.frame in run.closed

    def add_block(self, key: FrameKey, prime: int) -> None:
        taken = self._use(key.array, key.run).taken
        if prime not in taken:
            taken[prime] = FrameSet()
        taken[prime].add(key.frame)

    def close(self, key: FrameKey) -> None:
        self._use(key.array, key.run).closed.add(key.frame)

    def _use(self, array: str, name: str | None) -> _Run:
        """The run's entry, moved to the young end. The run with no name is never forgotten."""
        runs = self._arrays.setdefault(array, {})
        runs[name] = run = runs.pop(name, None) or _Run()
        if len(runs) > MAX_RUNS:
            del runs[next(old for old in runs if old is not None)]
        return run
