"""`scan --verify`: would slow sampling work on this signal?"""

import math
import textwrap
from collections.abc import Iterator, Sequence

from primetone.base._units import format_frequency
from primetone.planning._plan import Plan
from primetone.recordings._recording import Recording
from primetone.scanning._choice import spread_frames
from primetone.scanning._judge import Judgement
from primetone.scanning._plan import is_full_rate
from primetone.scanning._runs import Verifying
from primetone.scanning._summary import counted
from primetone.tracking._numbers import decimals

_MOST_FRAMES, _FEWEST_FRAMES, _MOST_SAMPLES = 1000, 8, 1 << 26
_SHOWN_LINES = 3
_FOUND, _FALSE = 0.95, 0.005
_SPARSE, _HARDLY_SPARSE = 0.9, 0.5


def frames_to_verify(recording: Recording, plan: Plan) -> Verifying:
    """Every frame, or as many as a few seconds of dense FFTs allow."""
    affordable = int(_MOST_SAMPLES * plan.resolution / recording.rate)
    most = min(_MOST_FRAMES, max(_FEWEST_FRAMES, affordable))
    frames = frozenset(frame for _, frame in spread_frames(recording, plan, most))
    return Verifying(frames, max(plan.primes))


def verdict_lines(judgements: Sequence[Judgement], plan: Plan, rate: float) -> Iterator[str]:
    found = sum(len(judgement.found) for judgement in judgements)
    reported = sum(judgement.reported for judgement in judgements)
    missed = [line for judgement in judgements for line in judgement.missed]
    false = [line for judgement in judgements for line in judgement.false]
    buried = sum(len(judgement.buried) for judgement in judgements)
    signal = sum(judgement.signal for judgement in judgements)
    caught = sum(judgement.caught for judgement in judgements) / signal if signal else 0.0

    yield f"Against a dense FFT of {counted(len(judgements), 'frame')}:"
    yield f"  found   {found:,} of {counted(found + len(missed), 'strong line')}"
    yield f"  false   {len(false):,} of {counted(reported, 'reported tone')}"
    if buried:
        yield f"  buried  {counted(buried, 'more strong line')}, under the folded noise"
    if signal:
        yield f"  power   {caught:.0%} of what stands above the noise, DC apart, is in those tones"
    for kind, lines in (("missed", missed), ("false", false)):
        for line in sorted(lines, key=lambda line: -line.level_db)[:_SHOWN_LINES]:
            frequency = format_frequency(round(line.frequency, decimals(plan, 0.1)))
            yield f"  {kind} in frame {line.frame}: {frequency} at {line.level_db:.1f} dB"

    if is_full_rate(plan):
        verdict = (
            "Slow sampling would not help: at this resolution it takes no fewer samples than one "
            "full-rate sampler. Try a finer --resolution or fewer --tones."
        )
    elif not signal:
        verdict = "No verdict: away from DC, the dense FFT shows nothing above the noise either."
    else:
        sound = found >= _FOUND * (found + len(missed)) and len(false) <= _FALSE * reported
        verdict = _verdict(plan, rate, sound, caught, buried > max(found, 1) / 2)
        if sum(judgement.caught_at_zero for judgement in judgements) > signal:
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
            f"Slow sampling would partly work: {array} catch the main tones but not all. "
            "Try more --tones or a higher --max-rate, or a coarser --resolution if tones move."
        )
    folding = 10 * math.log10(rate / plan.resolution / fastest)
    return (
        f"Slow sampling would not work on this signal with {array}: it is not a few steady tones "
        f"(not sparse), or they are too weak for a floor that folding raises by {folding:.0f} dB."
    )
