"""Appending to a journal.

Rules:
- A record is with the kernel when its call returns, so killing the process cannot lose it.
- `written` and `synced` count blocks. A block is on disk once `synced` has reached its count.
- A write that fails is undone, and raises OSError. A sync that fails leaves the file's contents
  unknown, so it ends the journal.
- A segment is on disk before the next one's checkpoint says what it holds.
"""

import errno
import math
import os
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

import msgspec

from primetone.assembly._frames import FrameKey, key_of
from primetone.assembly._ledger import digest_of
from primetone.base._errors import PrimetoneError
from primetone.journal import _format as layout
from primetone.journal._folder import BINARY, claim, other_bytes, sync_folder
from primetone.journal._format import NO_KEY, Kind, Place
from primetone.journal._limits import JournalLimits
from primetone.journal._reader import StoredFrame, read_blocks
from primetone.journal._recovery import find_tail, recover
from primetone.planning._plan import Plan
from primetone.planning._plan_file import plan_to_toml
from primetone.protocol._wire import Block, encode_block

_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_RETENTION_CHECK_SECONDS = 10.0
_sync_data = getattr(os, "fdatasync", os.fsync)


class JournalWriter:
    def __init__(
        self,
        path: str | Path,
        plans: Iterable[Plan],
        tell: Callable[[str], None],
        limits: JournalLimits | None = None,
    ) -> None:
        self.folder, self.tell = Path(path), tell
        self.limits = limits = limits or JournalLimits()
        # Retention deletes whole segments, so they must be small beside what is kept.
        self._rotate_bytes = min(limits.rotate_bytes, (limits.keep_bytes or math.inf) / 4)
        self._rotate_seconds = min(limits.rotate_seconds, (limits.keep_seconds or math.inf) / 4)
        self.written = self.synced = 0
        self._writing, self._syncing = threading.Lock(), threading.Lock()
        self._file: int | None = None
        self._size = self._head_size = self._salt = 0
        self._first_written: float | None = None
        self._next_retention = 0.0
        self._failure: PrimetoneError | None = None
        self._unmarked: deque[tuple[Kind, FrameKey, bytes]] = deque()
        self._release = claim(self.folder)
        try:
            self._start(plans)
        except BaseException:
            self._release()
            raise

    def _start(self, plans: Iterable[Plan]) -> None:
        segments = layout.list_segments(self.folder)
        self._number = max(segments, default=0)
        self._state = recover(segments, plans, self.tell)
        self.ledger = self._state.ledger
        """Its user keeps it up to date; each new segment starts with a copy."""
        self._plan_texts = [plan_to_toml(plan) for plan in self._state.plans.values()]
        self._apply_retention()
        tail = find_tail(segments[self._number]) if segments else None
        if tail and tail.head.plans == self._plan_texts:
            self._file = os.open(segments[self._number], os.O_WRONLY | BINARY)
            self._size, self._head_size = os.fstat(self._file).st_size, tail.head_bytes
            self._salt, self._first_written = tail.salt, tail.first_written
            return
        try:
            self._rotate()
        except OSError as error:
            if error.errno not in _FULL:
                raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        try:
            with self._writing:
                with suppress(OSError):
                    self._write_marks()
                self._unmarked = deque(maxlen=0)
                self._close_segment()
        finally:
            self._release()

    def unreported_frames(self) -> Iterator[tuple[FrameKey, list[Block]]]:
        """What was recorded before this start, but never reported."""
        for key, places in list(self._state.unreported.items()):
            yield key, self._read(key, places)

    def recent_frames(self, array: str) -> Iterator[tuple[FrameKey, list[Block], bytes]]:
        """The last that were reported, oldest first, each with what had been learned by then."""
        for key, places, learned in list(self._state.recent.get(array, ())):
            yield key, self._read(key, places), learned

    def _read(self, key: FrameKey, places: list[Place]) -> list[Block]:
        files = ((layout.segment_path(self.folder, n), offset) for n, offset in places)
        present = tuple(place for place in files if place[0].exists())
        return read_blocks(StoredFrame(key, present))[0]

    @property
    def memos(self) -> list[bytes]:
        """The last whole memo, and each one since."""
        return list(self._state.memos)

    def append(self, block: Block, message: bytes, late: bool = False) -> None:
        with self._writing:
            if self._file is None or self._size >= max(self._rotate_bytes, 2 * self._head_size):
                self._rotate()
            self._write_marks()
            self._write(
                Kind.LATE_BLOCK if late else Kind.BLOCK, key_of(block), block.prime, message
            )
            if self._first_written is None:
                self._first_written = time.time()
            self.written += 1

    def withdraw(self, block: Block, *, late: bool, last: bool) -> None:
        """Take a block out of its frame. A frame that loses its `last` is never reported."""
        self.append(block, b"", late)
        if last:
            self._mark(Kind.ABANDONED, key_of(block), b"")

    def mark_reported(self, key: FrameKey, learned: bytes = b"", memo: bytes = b"") -> None:
        """One record holds all three, so that a crash keeps all or none."""
        body = msgspec.msgpack.encode(layout.Mark(learned, memo)) if learned or memo else b""
        self._mark(Kind.REPORTED, key, body)

    def remember(self, memo: bytes, *, whole: bool = False) -> None:
        """Keep this for the next start. A whole memo takes the place of all earlier ones."""
        self._mark(Kind.WHOLE_MEMO if whole else Kind.MEMO, NO_KEY, memo)

    def _mark(self, kind: Kind, key: FrameKey, body: bytes) -> None:
        """Any thread may call this. On a full disk the record waits in memory."""
        with self._writing, suppress(OSError):
            self._unmarked.append((kind, key, body))
            self._write_marks()

    def sync(self) -> None:
        """Put every block written so far on disk. Another thread may call this."""
        with self._syncing:
            self._sync()

    def maintain(self) -> None:
        """Rotate by age and apply retention. Call it regularly."""
        with self._writing, suppress(OSError):
            age = 0 if self._first_written is None else time.time() - self._first_written
            deleted = self._file is not None and os.fstat(self._file).st_nlink == 0
            if deleted or age >= self._rotate_seconds:
                self._rotate()
            elif time.monotonic() >= self._next_retention:
                self._apply_retention()
            self._write_marks()

    def _sync(self) -> None:
        written = self.written
        if self._file is not None and not self._failure:
            try:
                _sync_data(self._file)
            except OSError as error:
                self._failure = PrimetoneError(
                    f"cannot sync the journal {self.folder}: {error.strerror}. Check the disk; "
                    "nodes keep what was not acknowledged"
                )
        if self._failure:
            raise self._failure
        self.synced = written

    def _write_marks(self) -> None:
        while self._unmarked and self._file is not None:
            kind, key, body = self._unmarked[0]
            self._write(kind, key, 0, body)
            self._unmarked.popleft()

    def _write(self, kind: Kind, key: FrameKey, prime: int, body: bytes) -> None:
        assert self._file is not None
        header = layout.pack_header(kind, key, prime, body, self._salt, time.time())
        place = Place(self._number, self._append(self._file, header, body))
        self._state.note(kind, key, place, body)

    def _append(self, file: int, header: bytes, body: bytes) -> int:
        offset, size = self._size, len(header) + len(body)
        try:
            os.lseek(file, offset, os.SEEK_SET)
            left = memoryview(header + body)
            while left:
                left = left[os.write(file, left) :]
        except OSError:
            with suppress(OSError):
                os.ftruncate(file, offset)
            raise
        self._size += size
        return offset

    def _close_segment(self) -> None:
        with self._syncing:
            try:
                self._sync()
            finally:
                if self._file is not None:
                    os.close(self._file)
                self._file = self._first_written = None

    def _rotate(self) -> None:
        self._close_segment()
        path = layout.segment_path(self.folder, self._number + 1)
        file = os.open(path, os.O_WRONLY | BINARY | os.O_CREAT | os.O_EXCL, 0o666)
        try:
            self._write_head(file)
            sync_folder(self.folder)
        except OSError:
            os.close(file)
            path.unlink()
            raise
        self._file, self._number = file, self._number + 1
        self._state.summary = layout.Summary(self._number)
        self._apply_retention()

    def _write_head(self, file: int) -> None:
        self._size, self._salt = 0, secrets.randbits(32)
        head = layout.Head(layout.JOURNAL_VERSION, self._plan_texts, self._state.summary)
        state = self._state
        unreported = list(state.unreported.items())
        checkpoint = layout.Checkpoint(
            self.ledger.save(), unreported, state.memos, state.recent, self.ledger.save_digests()
        )
        for kind, contents in ((Kind.HEAD, head), (Kind.CHECKPOINT, checkpoint)):
            body = msgspec.msgpack.encode(contents)
            header = layout.pack_header(kind, NO_KEY, 0, body, self._salt, time.time())
            self._append(file, header, body)
        self._head_size = self._size
        # Retention may now delete every other copy of the plans and the ledger.
        _sync_data(file)

    def _apply_retention(self) -> None:
        self._next_retention = time.monotonic() + _RETENTION_CHECK_SECONDS
        keep_bytes, keep_seconds = self.limits.keep_bytes, self.limits.keep_seconds
        if keep_bytes is None and keep_seconds is None:
            return
        segments = layout.list_segments(self.folder)
        facts = {number: path.stat() for number, path in segments.items()}
        # Leave room for the newest segment to fill.
        total = self._rotate_bytes + sum(f.st_size for n, f in facts.items() if n < self._number)
        # The history holds itself to a tenth, but takes a while to shrink to a new limit.
        total += min(other_bytes(self.folder), (keep_bytes or 0) / 5)
        needed = (places[0].segment for places in self._state.unreported.values() if places)
        first_needed = min(needed, default=self._number)
        for number, path in segments.items():
            too_old = time.time() - facts[number].st_mtime > (keep_seconds or math.inf)
            if number >= first_needed or not (too_old or total > (keep_bytes or math.inf)):
                break
            try:
                path.unlink()
            except PermissionError:
                break  # On Windows, while a replay has it open. The next check tries again.
            total -= facts[number].st_size


def write_journal(
    path: str | Path, plans: Iterable[Plan], frames: Iterable[Sequence[Block]]
) -> None:
    """Make a new journal of whole frames."""
    if Path(path).is_dir() and layout.list_segments(Path(path)):
        raise PrimetoneError(f"{path} already holds a journal. Give a new folder")
    with JournalWriter(path, plans, lambda _: None) as journal:
        for blocks in frames:
            for block in blocks:
                journal.append(block, encode_block(block))
                journal.ledger.add_block(key_of(block), block.prime, digest_of(block.data))
            for key in dict.fromkeys(map(key_of, blocks)):
                journal.ledger.close(key)
                journal.mark_reported(key)
