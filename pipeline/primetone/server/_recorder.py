"""A live aggregator's use of its journal: syncs in groups, off the intake thread."""

import threading
from collections.abc import Callable
from functools import partial
from typing import Self

from primetone.assembly._answers import Postponed
from primetone.base._errors import PrimetoneError
from primetone.journal._writer import JournalWriter
from primetone.protocol._wire import Block


class Recorder:
    def __init__(
        self, journal: JournalWriter, wake: Callable[[], None], fault: Callable[[str], None]
    ) -> None:
        """`wake` is called after each sync, and `fault` for each block that is not recorded."""
        self.journal, self._wake, self._fault = journal, wake, fault
        self.problem: str | None = None
        self._failure: PrimetoneError | None = None
        self._wanted = threading.Event()
        self._closing = False
        self._thread = threading.Thread(target=self._keep_syncing, name="journal", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing = True
        self._wanted.set()
        self._thread.join()

    def record(self, block: Block, message: bytes, late: bool) -> None:
        self._write(self.journal.append, block, message, late)

    def withdraw(self, block: Block, *, late: bool, last: bool) -> None:
        self._write(partial(self.journal.withdraw, late=late, last=last), block)

    def _write(self, write: Callable[..., None], *arguments: object) -> None:
        try:
            write(*arguments)
        except OSError as error:
            self.problem = f"cannot write the journal: {error.strerror}"
            self._fault(
                f"{self.problem}. No block is acknowledged until it can be written to "
                f"{self.journal.folder}. If the disk is full, free some space or set --keep-size"
            )
            raise Postponed(self.problem) from None
        self.problem = None

    def request_sync(self) -> None:
        if self._failure:
            raise self._failure
        if self.journal.synced < self.journal.written:
            self._wanted.set()

    def _keep_syncing(self) -> None:
        while not (self._closing or self._failure):
            self._wanted.wait()
            self._wanted.clear()
            try:
                if self.journal.synced < self.journal.written:
                    self.journal.sync()
            except PrimetoneError as error:
                self._failure = error
            self._wake()
