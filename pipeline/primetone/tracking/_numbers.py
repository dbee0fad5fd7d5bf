"""Numbers as every output shows them."""

import math
from collections.abc import Callable
from datetime import UTC, datetime

import numpy as np
from numpy.typing import NDArray

from primetone.base._units import format_frequency
from primetone.decoding._estimate import SILENCE_DB
from primetone.planning._plan import Plan, frame_rate

GATE_BINS = 4.0  # The window's main lobe: two tones nearer than this are seen as one.
_SILENCE = 10 ** (SILENCE_DB / 20)
# Live frames count from 1970 and played ones from 0. These are the years 2001 and 3000.
_CALENDAR = (1e9, 3.25e10)


def levels_db(amplitudes: NDArray[np.float64]) -> NDArray[np.float64]:
    return 20 * np.log10(np.maximum(amplitudes, _SILENCE))


def decimals(plan: Plan, share: float) -> int:
    """How many decimals of a hertz show `share` of a bin."""
    return math.ceil(-math.log10(plan.resolution * share) - 1e-9)


def time_decimals(plan: Plan) -> int:
    """How many decimals of a second show a millionth of a frame."""
    return math.ceil(math.log10(frame_rate(plan) * 1e6) - 1e-9)


def around(plan: Plan, frequency: float, tolerance: float | None) -> tuple[float, float]:
    """The band in which a tone counts as being at `frequency`."""
    tolerance = tolerance or GATE_BINS * plan.resolution + abs(frequency) * plan.clock_ppm * 1e-6
    return frequency - tolerance, frequency + tolerance


def is_dc(plan: Plan, frequency: float) -> bool:
    """Whether a tone is at the samples' 0 Hz, where an ADC's offset looks like a carrier."""
    return abs(frequency - plan.center) <= plan.resolution / 2


def frequency_format(plan: Plan) -> Callable[[float], str]:
    """To a hundredth of a bin, in one unit for the whole band, so that columns line up."""
    edge = max(map(abs, plan.band))
    exponent = next((power for power in (9, 6, 3) if edge >= 2 * 10**power), 0)
    places = max(decimals(plan, 0.01) + exponent, 0)
    unit = {9: "GHz", 6: "MHz", 3: "kHz", 0: "Hz"}[exponent]
    scale, pattern = 10.0**exponent, f"{{:z.{places}f}} {unit}"
    return lambda frequency: pattern.format(frequency / scale)


def level_format(plan: Plan) -> Callable[[float], str]:
    """A level that has the plan's offset: in dB for a unit such as dBm, or else as an amplitude."""
    unit = plan.level_unit or "dB"
    if unit.lower().startswith("db"):
        return lambda level_db: f"{level_db:.1f} {unit}"
    return lambda level_db: f"{10 ** (level_db / 20):.3g} {unit}"


def width_text(hertz: float) -> str:
    return format_frequency(float(f"{hertz:.3g}"))


def time_text(seconds: float) -> str:
    if _CALENDAR[0] < seconds < _CALENDAR[1]:
        return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"
    return f"{seconds:.3f} s"
