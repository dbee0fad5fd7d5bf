"""Which tracks a person would draw on the spectrogram.

A real transmitter leaves a litter of weak tracks: its skirts, the products of a receiver that it
overloads, and spurs that show only while it is silent. Where a transmitter leads a long list,
these are counted but not listed. A track that is clear and stands alone is listed however weak.
"""

from typing import NamedTuple

from primetone.scanning.results._tracks import AnyTrack, TrackList
from primetone.tracking._emission_tracks import EmissionTrack

MOST_SHOWN = 30
_SHORT_LIST = 6
"""So few tracks are all listed."""
_MINOR_DB = 20.0
"""A track this far under the strongest holds under 1% of the energy."""
_CLEAR_EMISSION_DB, _CLEAR_TONE_DB = 15.0, 30.0
"""SNR at which each stands out on a spectrogram, whose bins are far wider than a frame's."""
_SKIRT_WIDTHS = 10.0
"""A keyed carrier's skirts are 40 dB down at about this many bandwidths from it."""


class Listing(NamedTuple):
    shown: list[AnyTrack]
    offsets: list[AnyTrack]
    """The strongest DC track at each centre."""
    is_thinned: bool
    """Whether minor tracks were left out."""
    share: float
    """Of the energy of all tracks away from DC, in those shown."""


def listing_of(tracks: TrackList, frames: int) -> Listing:
    every = tracks.tracks()
    offsets = {tracks.center_of(track): track for track in reversed(every) if tracks.is_dc(track)}
    others = shown = [track for track in every if not tracks.is_dc(track)]
    if len(others) > _SHORT_LIST and isinstance(others[0], EmissionTrack):
        least = tracks.energy_db(others[0]) - _MINOR_DB
        major = [track for track in others if tracks.energy_db(track) >= least][:MOST_SHOWN]
        shown = major + [t for t in others[len(major) :] if _stands_alone(t, major, frames)]
    top = tracks.energy_db(others[0]) if others else 0.0
    held, total = (
        sum(10 ** ((tracks.energy_db(track) - top) / 10) for track in part)
        for part in (shown[:MOST_SHOWN], others)
    )
    dc = [*reversed(offsets.values())][:MOST_SHOWN]
    return Listing(shown[:MOST_SHOWN], dc, len(shown) < len(others), held / total if total else 1.0)


def _stands_alone(track: AnyTrack, major: list[AnyTrack], frames: int) -> bool:
    if not isinstance(track, EmissionTrack):
        return track.snr_db >= _CLEAR_TONE_DB and 2 * track.frames > frames
    return track.snr_db >= _CLEAR_EMISSION_DB and not any(
        isinstance(other, EmissionTrack) and _follows(track, other) for other in major
    )


def _follows(weak: EmissionTrack, strong: EmissionTrack) -> bool:
    """Whether it is on only when the strong one is, and lies on its skirt or keeps its times."""
    slack = 0.05 * (strong.last_time - strong.first_time)
    late, early = weak.first_time - strong.first_time, strong.last_time - weak.last_time
    gap = max(weak.low - strong.high, strong.low - weak.high)
    return min(late, early) > -slack and (
        gap < _SKIRT_WIDTHS * strong.bandwidth or max(late, early) < slack
    )
