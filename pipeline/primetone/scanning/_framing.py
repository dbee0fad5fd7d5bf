"""Which samples each frame of a scan holds.

Frame i covers samples `i * length` to `(i + 1) * length` of the whole recording. Where a capture
starts or ends inside one, its part is scanned as a partial frame. Of a frame that several captures
share, only one that holds over half of it is scanned, so that no frame is reported twice.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from primetone.recordings._recording import Capture
from primetone.recordings._sampler import capture_frames, whole_frame

_SHORTEST_PART, _SMALLEST_SHARE = 64, 0.02
"""In samples, and of a frame. The decoder tapers this share of each end of a whole frame too."""


def scanned_frames(captures: Sequence[Capture], length: float) -> list[range]:
    """For each capture, its whole frames and any partial ones at their ends."""
    ranges = []
    for index, capture in enumerate(captures):
        before = captures[index - 1].stop if index else -math.inf
        after = captures[index + 1].start if index + 1 < len(captures) else math.inf
        first = math.floor((capture.start + 0.5) / length)
        last = math.ceil((capture.stop - 0.5) / length) - 1
        ends = []
        for frame in (first, last):
            start, stop = frame_span(capture, frame, length)
            is_shared = before > frame * length + 0.5 or after < (frame + 1) * length - 0.5
            least = length / 2 + 1 if is_shared else _SMALLEST_SHARE * length
            is_whole = frame in capture_frames(capture, length)
            ends.append(is_whole or stop - start >= max(least, _SHORTEST_PART))
        ranges.append(range(first + (not ends[0]), last + ends[1]))
    return ranges


def frame_span(capture: Capture, frame: int, length: float) -> tuple[int, int]:
    """The range of samples that a whole or partial frame holds."""
    if frame in capture_frames(capture, length):
        return whole_frame(capture, frame, length)
    return max(round(frame * length), capture.start), min(round((frame + 1) * length), capture.stop)


def spread_frames(
    captures: Sequence[Capture], length: float, most: int
) -> Iterator[tuple[Capture, int]]:
    """Up to `most` whole frames, evenly spread over the recording."""
    runs = [capture_frames(capture, length) for capture in captures]
    ends = np.cumsum([len(run) for run in runs])
    count = min(most, int(ends[-1]))
    for step in range(count):
        index = (2 * step + 1) * int(ends[-1]) // (2 * count)
        which = int(ends.searchsorted(index, side="right"))
        yield captures[which], runs[which][index - ends[which]]
