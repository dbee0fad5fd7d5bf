"""The search of one frame: take peaks strongest first, subtract what wins, and look again."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.decoding.tones.search._candidates import choose, is_fresh, try_candidate
from primetone.decoding.tones.search._frame import (
    CLEAR,
    IN_CORE,
    NOISY,
    USED,
    FrameMemory,
    Record,
    Scratch,
)
from primetone.decoding.tones.search._points import index_of, median, nearest_point, position_of
from primetone.decoding.tones.search._settling import neighbour_of, settle, try_split
from primetone.decoding.tones.search._subtraction import is_doubtful, place
from primetone.decoding.tones.search._survey import (
    is_noisy,
    level_code,
    list_peaks,
    list_seeds,
    survey_block,
)
from primetone.decoding.tones.search._votes import REJECTED
from primetone.jit._compile import inner, pasted

_ACCEPT_MARGIN = 2.0  # log odds to be subtracted: low, since a wrong tone is later put back
_LEAD = 3.0  # log odds, 20 to 1, by which a candidate must beat other readings of its peak
_HEAD_START = 2.0
"""A peak waits for its thorough search until peaks this much weaker have had a quick one."""
_NEAR_NOISE = 12.0  # times the floor; most weaker peaks are noise, and each costs a thorough search
_MAX_ROUNDS = 12  # each uncovers tones that the last one hid; this bounds a dense frame's time
_MAX_SWEEPS = 3  # over unsettled tones in a round; the next round carries on with them
_SPLIT_PATIENCE = 3  # fitting a pair of tones takes about as long as three thorough searches
_WORK = 30_000_000
"""Candidates a frame: about half a second. A frame that needs more is reported as crowded."""


@inner()
def _survey(frame: FrameMemory, scratch: Scratch) -> None:
    search = frame.search[0]
    search.used, strongest = 0, 0.0
    for block in frame.blocks:
        if block.state == USED:
            survey_block(frame, scratch, block)
            frame.values[search.used] = block.floor
            search.used += 1
    search.floor = median(frame.values, search.used)
    for block in frame.blocks:
        # Tones that fill a block raise its floor too, so it goes only if a quarter of it is noise.
        drowned = search.count == 0 and 4 * block.floor * block.prime > block.energy
        if block.state == USED and drowned and is_noisy(search, block):
            block.state = NOISY
            search.used -= 1
        if block.state == USED:
            strongest = max(strongest, block.strongest)
    search.top = level_code(strongest)
    for block in frame.blocks:
        if block.state == USED:
            list_peaks(frame, scratch, block)


@inner(inline=True)
def _is_in_lobes(frame: FrameMemory, frequency: float) -> bool:
    """False if some block has no tone near it, which is quicker to ask than every tone."""
    for block in frame.blocks:
        point = nearest_point(block, position_of(block, frequency)[0])
        if frame.mask[index_of(block, point)] == CLEAR and block.state == USED and block.slack == 0:
            return False
    return True


@pasted
def _accept(frame: FrameMemory, choice: Record) -> None:
    search = frame.search[0]
    tone = frame.tones[search.count]
    if choice.score < max(search.choices + _ACCEPT_MARGIN, choice.runner_up + _LEAD):
        return
    if tone.score != choice.score:
        try_candidate(frame, choice.frequency, choice.amplitude)
    row = search.count
    host = neighbour_of(frame, row) if _is_in_lobes(frame, tone.frequency) else -1
    if host >= 0 and frame.tones[host].split_tried:
        return
    search.patience -= _SPLIT_PATIENCE * (host >= 0)
    if host >= 0 and search.patience < 0:
        return
    tone.alive, tone.split_tried, tone.pinned = True, False, False
    place(frame, row, True)
    tone.unsettled = is_doubtful(search, tone)
    search.count += 1
    if host >= 0:
        try_split(frame, host, row)
        search.count -= not tone.alive


@inner(inline=True)
def _unclaimed(frame: FrameMemory, seeds: NDArray[Any], index: int, count: int) -> int:
    """The next seed that no tone has claimed. Each tone claims one in every block."""
    while index < count and frame.mask[np.uint64(seeds[np.uint64(index)].at)] == IN_CORE:
        index += 1
    return index


@inner()
def _take_peaks(frame: FrameMemory, scratch: Scratch) -> None:
    """Most tones win on a quick look, and claim the spoiled peaks that are costly to follow."""
    search, choice, seeds = frame.search[0], scratch.choice[0], scratch.seeds
    count, before, ahead, behind = list_seeds(frame, scratch), search.count, 0, 0
    while search.count < len(frame.tones):
        ahead, behind = (
            _unclaimed(frame, seeds, ahead, count),
            _unclaimed(frame, seeds, behind, count),
        )
        if behind == count:
            return
        waiting = frame.peaks[np.uint64(seeds[behind].peak)].power
        quick = (
            ahead < count
            and _HEAD_START * frame.peaks[np.uint64(seeds[ahead].peak)].power > waiting
        )
        if waiting < _NEAR_NOISE * search.floor and search.count > before:
            return  # another round is due anyway, and will see these peaks more clearly
        seed = seeds[np.uint64(ahead if quick else behind)]
        ahead, behind = ahead + quick, behind + (not quick)
        peak = frame.peaks[np.uint64(seed.peak)]
        if is_fresh(frame, frame.blocks[np.uint64(seed.column)], peak):
            search.patience -= not quick
            if search.patience < -search.allowance:
                return  # nearly all that is left are crests
            if not quick and search.patience < 0:
                continue
            column: Any = np.int64(seed.column)  # an int32 would compile `choose` again
            if choose(frame, choice, column, peak, quick) or not quick:
                _accept(frame, choice)
            if choice.score == REJECTED and not quick:
                peak.amplitude = 0.0  # it has met every partner that it could have


@pasted
def search_frame(frame: FrameMemory, scratch: Scratch) -> None:
    """Fill in the frame's tones. It ends on a survey of what they leave."""
    search = frame.search[0]
    search.count, search.work, search.patience = 0, _WORK, search.allowance
    frame.mask[:] = CLEAR
    for done in range(_MAX_ROUNDS + 1):
        _survey(frame, scratch)
        before = search.count
        if done < _MAX_ROUNDS and search.patience >= 0:
            _take_peaks(frame, scratch)
        if search.count == before:
            return
        for _ in range(_MAX_SWEEPS if search.patience >= 0 else 0):
            # Weakest first: of two tones that rest on the same peaks, the later should go.
            for row in range(search.count - 1, -1, -1):
                if frame.tones[row].alive and frame.tones[row].unsettled:
                    settle(frame, row)
