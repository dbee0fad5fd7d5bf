"""Which of a journal's frames `tune` takes, and in what order."""

import time
from array import array
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Mapping
from itertools import chain
from pathlib import Path

import numpy as np

from primetone.assembly._frames import FrameKey
from primetone.assembly._report import is_stray
from primetone.base._errors import PrimetoneError
from primetone.journal._follow import Follower
from primetone.journal._reader import JournalReader, StoredFrame
from primetone.planning._capacity import blocks_needed, searched_bins
from primetone.planning._plan import Plan

_LONGEST_GAP_SECONDS, _LONGEST_GAP_FRAMES = 600.0, 100
"""A restart fits in the longer of these. Filling a night with noise would only fill the disk."""
BACKLOG_FRAMES = 64
"""Following begins this far back, so that it may be started a little after the nodes."""
_IDLE_SECONDS, _IDLE_FRAMES = 3.0, 3
"""No frame for the longer of these is past any usual deadline: the nodes have stopped."""


def longest_gap(plan: Plan) -> float:
    """In frames."""
    return max(_LONGEST_GAP_SECONDS * plan.resolution, _LONGEST_GAP_FRAMES)


def choose_plan(plans: Mapping[str, Plan], name: str | None, frequency: float) -> Plan:
    """The array of that name, or the only one that watches the frequency."""
    fitting = [plan for plan in plans.values() if plan.band[0] <= frequency <= plan.band[1]]
    listed = ", ".join(map(repr, list(plans)[:12]))
    if name is not None:
        if name not in plans:
            raise PrimetoneError(f"--array must be one of the journal's, {listed}; got {name!r}")
        return plans[name]
    if len(fitting) == 1 or len(plans) == 1:
        return (fitting or list(plans.values()))[0]
    many = "several" if fitting else "none"
    raise PrimetoneError(
        f"that frequency is in the band of {many} of the journal's arrays, {listed}. "
        "Check --frequency, or name one with --array"
    )


class PastFrames:
    """One run's frames by rising number. Months of them take 24 bytes a block."""

    def __init__(
        self,
        reader: JournalReader,
        plan: Plan,
        run: str | None,
        span: tuple[float | None, float | None],
    ) -> None:
        """`run` is empty for the one with no name, and None for the last recorded."""
        self._plan, needed = plan, blocks_needed(plan.primes, searched_bins(plan))
        paths: dict[Path, int] = {}
        runs: defaultdict[str, array[int]] = defaultdict(lambda: array("q"))
        last, seen = "", False
        for key, places in reader.frames(*span):
            seen = True
            stray = is_stray(key.run, len(places), len(plan.primes))
            if key.array == plan.name and len(places) >= needed and not stray:
                last = key.run or ""
                for path, offset in places:
                    runs[last].extend((key.frame, paths.setdefault(path, len(paths)), offset))
        if not runs:
            why = f"no frame of {plan.name!r} in that range has the {needed} blocks that it takes"
            raise PrimetoneError(f"nothing to tune: {why if seen else reader.explain_nothing()}")
        self._run, listed = last if run is None else run, ", ".join(map(repr, list(runs)[-12:]))
        if self._run not in runs:
            raise PrimetoneError(f"--run must be one of those in that range, {listed}; got {run!r}")
        if run is None and len(runs) > 1:
            reader.tell(f"tuning the last of the runs {listed}; --run picks another")
        rows = np.frombuffer(runs[self._run], np.int64).reshape(-1, 3)
        self._rows, self._paths = rows[np.argsort(rows[:, 0], kind="stable")], list(paths)
        self._frames, self._starts = np.unique(self._rows[:, 0], return_index=True)
        self._refuse_long_gap()

    def __len__(self) -> int:
        return len(self._frames)

    def __iter__(self) -> Iterator[StoredFrame]:
        for index, frame in enumerate(self._frames):
            stop = self._starts[index + 1] if index + 1 < len(self) else None
            rows = self._rows[self._starts[index] : stop].tolist()
            key = FrameKey(self._plan.name, self._run or None, int(frame))
            yield StoredFrame(key, tuple((self._paths[file], offset) for _, file, offset in rows))

    def _refuse_long_gap(self) -> None:
        for at in np.flatnonzero(np.diff(self._frames.astype(float)) > longest_gap(self._plan)):
            before, after = (int(frame) for frame in self._frames[at : at + 2])
            stop, start = (before + 1) / self._plan.resolution, after / self._plan.resolution
            raise PrimetoneError(
                f"the journal holds nothing for {start - stop:,.0f} s, too long to fill with "
                f"noise. Take one side, with --to {stop:.15g} or --from {start:.15g}"
            )


def live_frames(
    folder: Path,
    plan: Plan,
    run: str | None,
    span: tuple[float | None, float | None],
    pause: Callable[[], bool],
) -> Iterator[StoredFrame | None]:
    """Frames as they come, and None when they cease, until `pause` returns false.

    Unless `run` is given, a new run takes over from the one before.
    """
    start, stop = span
    follower = Follower(folder, plan, start)
    patience = max(_IDLE_SECONDS, _IDLE_FRAMES / plan.resolution)
    fresh = (one for one in follower.new_frames() if run in (None, one.key.run or ""))
    frames = iter(deque(fresh, BACKLOG_FRAMES)) if start is None else fresh
    runs: deque[str | None] = deque(maxlen=BACKLOG_FRAMES)
    idle_at = None
    while True:
        for stored in frames:
            _, name, frame = stored.key
            if name not in runs:
                runs.append(name)
            if name != runs[-1] or run not in (None, name or ""):
                continue
            if stop is None or frame / plan.resolution < stop:
                yield stored
            if stop is not None and (frame + 1) / plan.resolution >= stop:
                return
            idle_at = time.monotonic() + patience
        if not pause():
            return
        frames = follower.new_frames()
        if (first := next(frames, None)) is not None:
            frames = chain([first], frames)
        elif idle_at is not None and time.monotonic() > idle_at:
            idle_at = None
            yield None
