"""Notes on the board's console."""

from ._clock import SECOND, now

# A board keeps little of what nobody reads, so a terminal that comes late must hear it again.
_REPEAT_AFTER = 10 * SECOND
_last, _told_at = None, 0


def tell(*parts):
    """Print a line, unless it has just been printed. Text from the network stays text."""
    global _last, _told_at
    text = " ".join([str(part) for part in parts])
    if text != _last or now() - _told_at >= _REPEAT_AFTER:
        _last, _told_at = text, now()
        print("".join(["?" if c < " " or "\x7f" <= c < "\xa0" else c for c in text]))
