"""The tracks and bursts of a whole scan, in bounded memory."""

import heapq
import math
from bisect import bisect_right

from primetone.planning._plan import Plan
from primetone.recordings._recording import Capture, Recording
from primetone.scanning._plan import tuned
from primetone.tracking._emission_tracks import Burst, EmissionTrack
from primetone.tracking._numbers import is_dc
from primetone.tracking._tracking import Outcome, Tracking
from primetone.tracking._tracks import Track

MOST_TRACKS = 100_000
AnyTrack = Track | EmissionTrack


class TrackList:
    """Past `MOST_TRACKS` tracks, or as many bursts, the weakest are forgotten."""

    def __init__(self, recording: Recording, plan: Plan) -> None:
        self._recording, self._plan = recording, plan
        self.tracking = Tracking(plan, confirm=1, ended=self._keep, alerts=False)
        self._ended: list[tuple[float, int, AnyTrack]] = []
        self._bursts: list[tuple[float, Burst]] = []
        self._ongoing: dict[int, Burst] = {}
        self.forgotten = self.forgotten_bursts = 0

    def _keep(self, track: AnyTrack) -> None:
        heapq.heappush(self._ended, (self.energy_db(track), track.id, track))
        if len(self._ended) > MOST_TRACKS:
            heapq.heappop(self._ended)
            self.forgotten += 1

    def follow(self, outcome: Outcome) -> None:
        for burst in outcome.bursts:
            if burst.ongoing:
                self._ongoing[burst.track] = burst
                continue
            self._ongoing.pop(burst.track, None)
            heapq.heappush(self._bursts, (burst.level_db, burst))
            if len(self._bursts) > MOST_TRACKS:
                heapq.heappop(self._bursts)
                self.forgotten_bursts += 1

    def tracks(self) -> list[AnyTrack]:
        """Those with the most energy first."""
        tracks = [track for *_, track in self._ended]
        tracks += [*self.tracking.tones.tracks(), *self.tracking.emissions.tracks(gone=True)]
        return sorted(tracks, key=self.energy_db, reverse=True)

    def bursts(self) -> list[Burst]:
        return [*(burst for _, burst in self._bursts), *self._ongoing.values()]

    def energy_db(self, track: AnyTrack) -> float:
        """Over that of a tone at 0 dB in one frame."""
        if isinstance(track, EmissionTrack):
            return track.mean_db + 10 * math.log10(track.on_air * self._plan.resolution)
        # At least its best frame's, since a mean of decibels understates a tone that decays.
        return max(track.peak_db, track.mean_db + 10 * math.log10(track.frames))

    def is_dc(self, track: AnyTrack) -> bool:
        if isinstance(track, EmissionTrack):
            return False
        return is_dc(tuned(self._plan, self.center_of(track)), track.mean_frequency)

    def center_of(self, track: AnyTrack) -> float | None:
        return self._capture(track.first_time).center

    def stop_of(self, track: AnyTrack) -> float:
        """In seconds. A tone's last frame may be partial."""
        if isinstance(track, EmissionTrack):
            return track.last_time
        resolution = self._plan.resolution
        frame_end = (math.floor(track.last_time * resolution + 1e-6) + 1) / resolution
        return min(frame_end, self._capture(track.last_time).stop / self._recording.rate)

    def _capture(self, time: float) -> Capture:
        captures, sample = self._recording.captures, time * self._recording.rate + 1
        return captures[max(bisect_right(captures, sample, key=lambda c: c.start) - 1, 0)]
