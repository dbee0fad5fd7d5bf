"""The live table, redrawn in place, with notes scrolling above it.

It is drawn with a few ANSI codes: rendering it with rich would hold the interpreter's lock for
longer than a frame may wait.
"""

import os
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress

from rich.cells import cell_len, set_cell_size

from primetone.outputs._files import write_stream
from primetone.outputs._outlet import PATIENCE, Message
from primetone.outputs._table import BAR, StyledLine, one_line

_REDRAW_SECONDS = 0.2  # Faster than this, changing numbers cannot be read.
_ERASE_LINE, _ERASE_BELOW = "\x1b[K", "\x1b[J"
# From its second line on: erasing a whole screen makes some terminals save it to their history.
_ERASE_TABLE = f"{_ERASE_LINE}\x1b[B{_ERASE_BELOW}\x1b[A"


def has_screen() -> bool:
    if not sys.stdout.isatty() or os.environ.get("TERM") == "dumb":
        return False
    if sys.platform == "win32":
        from rich.console import detect_legacy_windows

        return not detect_legacy_windows()  # The old console prints ANSI codes as text.
    return True


class Screen:
    """Also the sink for notes, which would otherwise tear the table."""

    def __init__(self, lines: Callable[[int], list[StyledLine]]) -> None:
        self._lines = lines
        self._colored = not os.environ.get("NO_COLOR")
        self._drawn: list[str] = []
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_drawing, name="table", daemon=True)
        self._thread.start()

    def write(self, messages: Sequence[Message]) -> None:
        with self._lock:
            self._draw([])
            write_stream(sys.stderr, b"".join(message.payload for message in messages))
            self._draw(self._render())

    def close(self) -> None:
        self._closing.set()
        self._thread.join(PATIENCE)

    def _keep_drawing(self) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(_REDRAW_SECONDS)
            # A terminal that has gone must not stop the aggregator.
            with self._lock, suppress(OSError):
                self._draw(self._render())

    def _render(self) -> list[str]:
        columns, rows = os.get_terminal_size(sys.stdout.fileno())
        lines = self._lines(max((rows or 24) - 1, 1))
        return [self._styled(line, (columns or 80) - 1) for line in lines]

    def _styled(self, line: StyledLine, width: int) -> str:
        text = one_line(line.text)
        if cell_len(text) > width:
            text = set_cell_size(text, width)
        return f"\x1b[{line.style}m{text}\x1b[m" if line.style and self._colored else text

    def _draw(self, lines: list[str]) -> None:
        if lines == self._drawn:
            return
        back = f"\r\x1b[{len(self._drawn)}A" if self._drawn else ""
        rows = "".join(f"{line}{_ERASE_LINE}\n" for line in lines)
        text = back + (rows + _ERASE_BELOW if lines else _ERASE_TABLE)
        self._drawn = lines
        if not sys.stdout.encoding.lower().startswith("utf"):
            text = text.replace(BAR, "#")
        write_stream(sys.stdout, text.encode(sys.stdout.encoding, "replace"))
