"""What a plan gives and what it costs, in words and numbers."""

import math

from primetone.base._units import format_frequency
from primetone.planning._capacity import (
    blocks_needed,
    emission_limits,
    lines_per_tone,
    searched_bins,
    typical_lines,
    widest_spacing,
)
from primetone.planning._overlap import exact_overlap
from primetone.planning._plan import Plan, frame_rate, highest_bin

SELF_CALIBRATING_BINS = 3.0
"""Without a pilot, the decoder learns clocks that move the highest tone by up to this much."""
_UNNOTICED_BINS = 0.05
_JITTER_SNR_DB = 40
_BYTES_PER_NUMBER = 2
_BLOCK_HEADER_BYTES = 100

Row = tuple[str, str]


def cost_rows(plan: Plan) -> list[Row]:
    """What the hardware must do, whichever the decoder."""
    bins, total = searched_bins(plan), sum(plan.primes)
    rates = [prime * plan.resolution for prime in plan.primes]
    listed = ", ".join(f"{rate:,.10g}" for rate in rates)
    if len(rates) > 12:
        listed = f"{len(rates)} rates from {min(rates):,.10g} to {max(rates):,.10g}"
    numbers = total * (2 if plan.samples == "iq" else 1)
    link = (numbers * _BYTES_PER_NUMBER + _BLOCK_HEADER_BYTES * len(rates)) * frame_rate(plan)
    highest = highest_bin(plan) * plan.resolution
    jitter = 10 ** (-_JITTER_SNR_DB / 20) / (2 * math.pi * highest)
    return [
        ("Node rates", f"{listed} samples/s"),
        ("Frame", f"{1 / frame_rate(plan):g} s; a tone must last about that long"),
        ("Samples", f"{total:,} a frame, {100 * total / bins:.3g}% of Nyquist's {bins:,.0f}"),
        ("Link", f"{link:,.0f} bytes/s in all, with 16-bit samples"),
        ("Noise folding", f"the floor rises by {10 * math.log10(bins / min(plan.primes)):.1f} dB"),
        ("Front end", f"analogue bandwidth {format_frequency(highest, 4)}, no anti-alias filter"),
        ("Jitter", f"{_seconds(jitter)} rms caps the highest tone at {_JITTER_SNR_DB} dB SNR"),
    ]


def tones_rows(plan: Plan) -> list[Row]:
    """What the tones decoder makes of the plan."""
    count, needed = len(plan.primes), blocks_needed(plan.primes, searched_bins(plan))
    overlap = exact_overlap(plan.primes, widest_spacing(plan)).blocks
    # A line stays clear in `needed` blocks while the others spoil at most the rest.
    sure = ((count - needed) // max(overlap, 1) + 1) // lines_per_tone(plan)
    return [
        ("Tones, typical", f"{typical_tones(plan):,} at random frequencies, 99% of them found"),
        (
            "Tones, worst case",
            f"{sure} wherever they fall (overlap {overlap}: two lines collide in at most "
            f"{overlap} of {count} blocks)",
        ),
        (
            "Lost nodes",
            f"{spare_nodes(plan)} may be lost at {plan.tones:,} tones; "
            f"{needed} blocks are the least that name a tone",
        ),
        ("Clocks", _clock_advice(plan)),
    ]


def emission_rows(plan: Plan) -> list[Row]:
    if plan._proved:
        return [("Emissions", "none: the proof is for steady tones, with no start skew")]
    if plan.one_board:
        return [("Emissions", "none: one board takes its blocks one after another")]
    widest, occupied, shortest, skew = emission_limits(plan)
    return [
        ("Emissions", "looked for" if plan.emissions else "not looked for, except by `tune`"),
        (
            "Widest emission",
            f"{format_frequency(widest, 3)}; {format_frequency(occupied, 3)} may be occupied "
            "at once",
        ),
        ("Shortest burst", _seconds(shortest)),
        ("Start skew", f"up to {_seconds(skew)} between any two nodes"),
    ]


def warnings(plan: Plan) -> list[str]:
    found = []
    if (typical := typical_tones(plan)) < plan.tones:
        found.append(
            f"these primes hold about {typical:,} tones, not {plan.tones:,}; fuller frames may "
            "be reported as crowded. Raise --max-rate or --nodes, or ask for a finer --resolution"
        )
    if needs_pilot(plan) and plan.one_board:
        found.append("one board's blocks share a clock, so leave out --clock-ppm")
    elif needs_pilot(plan):
        found.append(
            f"clocks {plan.clock_ppm:g} ppm off move a tone by up to {clock_shift(plan):,.0f} "
            "bins, too far to decode. Add a --pilot near an edge of the band, or run the nodes "
            "from a shared reference"
        )
    return found


def typical_tones(plan: Plan) -> int:
    return typical_lines(plan.primes, searched_bins(plan)) // lines_per_tone(plan)


def spare_nodes(plan: Plan) -> int:
    """How many of the longest blocks may go while the planned tones are typically found."""
    primes, lines = sorted(plan.primes), plan.tones * lines_per_tone(plan)
    return sum(
        typical_lines(primes[:-lost], searched_bins(plan)) >= lines
        for lost in range(1, len(primes))
    )


def clock_shift(plan: Plan) -> float:
    """The most bins by which a clock error moves a tone."""
    return plan.clock_ppm * 1e-6 * highest_bin(plan)


def needs_pilot(plan: Plan) -> bool:
    return plan.pilot is None and clock_shift(plan) > SELF_CALIBRATING_BINS


def _clock_advice(plan: Plan) -> str:
    per_bin = 1e6 / highest_bin(plan)
    if plan.pilot is not None:
        return f"locked to the pilot at {format_frequency(plan.pilot)}"
    if plan.one_board:
        return "one crystal times every block, and every frequency shares its error"
    limits = (
        f"errors up to {SELF_CALIBRATING_BINS * per_bin:.3g} ppm are learned from the tones; "
        "more needs a pilot or a shared reference"
    )
    if plan.clock_ppm:
        return limits
    return f"must agree to {_UNNOTICED_BINS * per_bin:.3g} ppm. With --clock-ppm, {limits}"


def _seconds(value: float) -> str:
    for unit, scale in (("s", 1.0), ("ms", 1e-3), ("us", 1e-6), ("ns", 1e-9)):
        if value >= scale:
            return f"{value / scale:.3g} {unit}"
    return f"{value / 1e-12:.3g} ps"
