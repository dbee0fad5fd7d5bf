"""How far each node has come in one run, for waiting on those that are behind."""

from collections.abc import Iterable

PATIENCE_SECONDS = 10.0
"""How long after its last block, or the run's first, a node is still expected."""
_FARTHEST_FRAMES = 100_000
"""A node further behind than this counts frames in some other way, and will never catch up."""


class Progress:
    __slots__ = ("_latest", "_places", "_start", "open_frames")

    def __init__(self, frame: int, now: float) -> None:
        self.open_frames = 0
        self._start = (frame - 1, now)
        self._latest = now
        self._places: dict[int, tuple[int, float]] = {}

    def advance(self, prime: int, frame: int, now: float) -> bool:
        """Note a new block, and say whether it is out of order."""
        if now - self._latest > PATIENCE_SECONDS:
            # After a pause, the nodes may again start one by one.
            self._start = (frame - 1, now)
            self._places.clear()
        reordered = prime in self._places and frame < self._places[prime][0]
        self._places[prime] = (frame, now)
        self._latest = now
        return reordered

    def any_heard(self, primes: Iterable[int], since: float) -> bool:
        return any(self._places.get(prime, self._start)[1] > since for prime in primes)

    def any_behind(self, primes: Iterable[int], frame: int, since: float) -> bool:
        """Whether one of these nodes has been heard since then, and has yet to reach `frame`."""
        for prime in primes:
            place, heard = self._places.get(prime, self._start)
            if heard > since and 0 < frame - place < _FARTHEST_FRAMES:
                return True
        return False
