"""For real processes: a date that a test can set, and a source that tells the true time."""

import time

import numpy as np

from primetone_nodes import Source
from primetone_nodes._clock import FrameClock

SECONDS_AT_FULL_SCALE = 1e9


def follow_date(path, asks=True):
    """Put this process's date ahead by the seconds in a file, whatever they are at the time.

    A node that never `asks` numbers frames by that date, as those of 0.1.0 do.
    """
    true_time = time.time
    time.time = lambda: (
        true_time() + float(path.readlink().name) if path.is_symlink() else true_time()
    )
    if not asks:
        FrameClock.wanted = property(lambda _: False, lambda *_: None)


def set_date(path, seconds):
    path.with_suffix(".new").symlink_to(str(seconds))
    path.with_suffix(".new").replace(path)


def source(request):
    """Each sample is the steady clock's reading when it was taken."""
    rate = request.primes[0] * request.plan.resolution

    def chunks():
        start, size = time.monotonic(), round(rate / 50)
        for first in range(0, 1 << 40, size):
            time.sleep(max(0, start + (first + size) / rate - time.monotonic()))
            yield (start + (first + np.arange(size)) / rate) / SECONDS_AT_FULL_SCALE

    return Source(chunks=chunks(), rate=rate, format="rf64_le")
