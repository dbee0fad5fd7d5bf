"""Adding to a journal's history the frames that it lacks, by decoding them again."""

import sqlite3
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import islice
from pathlib import Path

from primetone.assembly._report import is_stray
from primetone.base._errors import PrimetoneError
from primetone.journal._limits import JournalLimits
from primetone.journal._reader import StoredFrame
from primetone.journal._replay import Decoded
from primetone.outputs.history._database import FILE_NAME, connect
from primetone.outputs.history._documents import frame_document, frame_entry
from primetone.outputs.history._keeper import WHOLE_SINCE, Keeper
from primetone.outputs.history._store import FrameEntry
from primetone.planning._plan import Plan
from primetone.tracking._tracking import Tracking

_BATCH_FRAMES = 256  # A running aggregator's writes wait for a batch: some milliseconds.


class Filler:
    """It may run beside the aggregator that is recording to the journal."""

    def __init__(
        self, journal: Path, plans: Mapping[str, Plan], tell: Callable[[str], None]
    ) -> None:
        if not journal.is_dir():
            raise PrimetoneError(f"--fill-history needs a journal's folder; {journal} is a file")
        self._plans, self._tell = plans, tell
        self._keeper = Keeper(plans, tell, journal, JournalLimits())
        # The aggregator would fall back on memory, or begin a new file. Neither is of use here.
        try:
            connect(journal / FILE_NAME).close()
        except sqlite3.Error as error:
            raise PrimetoneError(
                f"cannot write {journal / FILE_NAME}: {error}. Run this as the user who records, "
                "with room on the disk; if the file is damaged, move it away"
            ) from None

    def close(self) -> None:
        self._keeper.close()

    def lacking(self, frames: Iterable[StoredFrame]) -> Iterator[StoredFrame]:
        for frame in frames:
            with self._keeper.store() as store:
                is_there = store.has(*frame.key)
            if not is_there:
                yield frame

    def fill(self, frames: Iterable[Decoded], *, whole: bool) -> int:
        """Return how many frames were added. `whole` says that no others are lacking."""
        entries, count = self._entries(frames), 0
        while batch := list(islice(entries, _BATCH_FRAMES)):
            with self._keeper.store() as store:
                store.add(batch)
            count += len(batch)
        if whole:
            with self._keeper.store() as store:
                store.set_fact(WHOLE_SINCE, 0)
        return count

    def _entries(self, frames: Iterable[Decoded]) -> Iterator[FrameEntry]:
        trackings = {name: Tracking(plan, alerts=False) for name, plan in self._plans.items()}
        for report, _, damage in frames:
            for line in damage:
                self._tell(line)
            if report is None:
                continue
            plan = self._plans[report.array]
            if is_stray(report.run, len(report.arrivals), len(plan.primes)):
                continue
            frame = frame_document(trackings[report.array].take(report))
            # A live frame is as old as its date says; a played one has no date.
            written = time.time() if report.run else min(report.time, time.time())
            yield frame_entry(plan, frame, written)
