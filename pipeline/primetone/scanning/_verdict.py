"""`scan --verify`: would slow sampling work on this signal?"""

import math
import textwrap
from collections.abc import Iterator, Sequence

from primetone.base._units import format_frequency
from primetone.planning._overlap import MAIN_LOBE
from primetone.planning._plan import Plan
from primetone.recordings._recording import Recording
from primetone.scanning._framing import spread_frames
from primetone.scanning._judge import Judgement, Line
from primetone.scanning._plan import is_full_rate
from primetone.scanning._runs import Verifying
from primetone.scanning.results._summary import counted
from primetone.tracking._numbers import decimals

_MOST_FRAMES, _FEWEST_FRAMES, _MOST_SAMPLES = 1000, 8, 1 << 26
_SHOWN_LINES = 3
_FOUND, _FALSE = 0.95, 0.005
_SPARSE, _HARDLY_SPARSE = 0.9, 0.5


def frames_to_verify(recording: Recording, plan: Plan) -> Verifying:
    """Every frame, or as many as a few seconds of dense FFTs allow."""
    affordable = int(_MOST_SAMPLES * plan.resolution / recording.rate)
    most = min(_MOST_FRAMES, max(_FEWEST_FRAMES, affordable))
    spread = spread_frames(recording.captures, recording.rate / plan.resolution, most)
    frames = frozenset(frame for _, frame in spread)
    return Verifying(frames, max(plan.primes))


def verdict_lines(judgements: Sequence[Judgement], plan: Plan, rate: float) -> Iterator[str]:
    found = sum(len(judgement.found) for judgement in judgements)
    reported = sum(judgement.reported for judgement in judgements)
    missed = [line for judgement in judgements for line in judgement.missed]
    false = [line for judgement in judgements for line in judgement.false]
    buried = sum(len(judgement.buried) for judgement in judgements)
    signal = sum(judgement.signal for judgement in judgements)
    caught = sum(judgement.caught for judgement in judgements) / signal if signal else 0.0
    near_zero = [line for judgement in judgements for line in judgement.near_zero]
    judged = [judgement.emissions for judgement in judgements if judgement.emissions]
    emissions, false_emissions = (
        sum(one.reported for one in judged),
        sum(len(one.false) for one in judged),
    )
    strong = sum(one.strong for one in judged)
    boxed = sum(one.caught for one in judged) / strong if strong else 0.0

    def described(line: Line) -> str:
        frequency = format_frequency(round(line.frequency, decimals(plan, 0.1)))
        return f"{frequency} at {line.level_db:.1f} dB"

    yield f"Against a dense FFT of {counted(len(judgements), 'frame')}:"
    if found or missed:
        yield f"  found   {found:,} of {counted(found + len(missed), 'strong line')}"
    also = f", and {false_emissions:,} of {counted(emissions, 'emission')}" if emissions else ""
    yield f"  false   {len(false):,} of {counted(reported, 'reported tone')}{also}"
    if buried:
        yield f"  buried  {counted(buried, 'more strong line')}, under the folded noise"
    # The frame's window hides a burst near either end, which the spectrogram shows.
    by_cells = strong > 0 and (emissions > 0 or (boxed < _SPARSE <= caught) or not signal)
    if by_cells:
        caught = boxed
        yield f"  energy  {caught:.0%} of what stands 20 dB over the noise is in what was reported"
    elif signal:
        yield f"  power   {caught:.0%} of what stands above the noise, DC apart, is in those tones"
    for kind, lines in (("missed", missed), ("false", false)):
        for line in sorted(lines, key=lambda line: -line.level_db)[:_SHOWN_LINES]:
            yield f"  {kind} in frame {line.frame}: {described(line)}"

    at_zero = sum(judgement.caught_at_zero for judgement in judgements) > signal
    slowest = max(near_zero, key=lambda line: line.level_db) if near_zero and at_zero else None
    is_judged = found or missed or emissions or (caught < _HARDLY_SPARSE and (signal or by_cells))
    if slowest and not found + len(missed) + emissions:
        verdict = (
            f"No verdict: the line of {described(slowest)} is too near 0 Hz to judge, within "
            f"{MAIN_LOBE} bins of it. Record for longer, or ask for a finer --resolution."
        )
    elif is_full_rate(plan):
        verdict = (
            "Slow sampling would not help: at this resolution it takes no fewer samples than one "
            "full-rate sampler. Try a finer --resolution or fewer --tones."
        )
    elif not is_judged:
        verdict = (
            "No verdict: away from DC, the dense FFT shows no strong line or emission to judge by."
        )
    else:
        sound = found >= _FOUND * (found + len(missed)) and len(false) <= _FALSE * reported
        sound = sound and false_emissions <= _FALSE * emissions
        verdict = _verdict(plan, rate, sound, caught, buried > max(found, 1) / 2)
        if slowest:
            verdict += f" That leaves aside {described(slowest)}, which is too near 0 Hz to judge."
        elif at_zero:
            verdict += " That leaves aside the line at DC, which is the strongest and was found."
    yield textwrap.fill(verdict, 80, break_on_hyphens=False)


def _verdict(plan: Plan, rate: float, sound: bool, caught: float, noisy: bool) -> str:
    fastest = max(plan.primes)
    speed = format_frequency(fastest * plan.resolution, 4).replace("Hz", "S/s")
    array = f"{len(plan.primes)} nodes at up to {speed}"
    if sound and caught >= _SPARSE:
        share = sum(plan.primes) * plan.resolution / rate
        return (
            f"Slow sampling would work on this signal: {array}, {100 * share:.3g}% of the samples."
            + (" Weaker lines need a higher --max-rate." if noisy else "")
            + (" That saves little; see if a lower --max-rate does." if share > 0.5 else "")
        )
    if caught >= _HARDLY_SPARSE:
        return (
            f"Slow sampling would partly work: {array} catch the main signals but not all. "
            "Try more --tones or a higher --max-rate, or a coarser --resolution if tones move."
        )
    folding = 10 * math.log10(rate / plan.resolution / fastest)
    return (
        f"Slow sampling would not work on this signal with {array}: it fills too much of the band "
        f"(not sparse), or is too weak for a floor that folding raises by {folding:.0f} dB."
    )
