"""A plan for all that one source holds. Whatever lay outside the band would fold into it."""

import math
import textwrap
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from primetone.base._errors import PrimetoneError
from primetone.base._units import format_frequency
from primetone.planning._budget import cost_rows, emission_rows, typical_tones
from primetone.planning._plan import Plan
from primetone.planning._plan_file import plan_to_toml
from primetone.planning._planner import NoSavingError, make_plan
from primetone.recordings._open import open_recording
from primetone.recordings._recording import ReadOptions
from primetone.recordings._sampler import FLAT_BAND
from primetone.recordings.formats._raw import spelled_datatype

_DEVICE_RATES = {
    "sound": (48e3, 96e3, 192e3, 384e3),
    "rtl_tcp": (240e3, 960e3, 1.2e6, 2.4e6),
}
_USUAL_RATES = {"sound": 48e3, "rtl_tcp": 2.4e6}
_FRAME_SAMPLES = (1 << 12, 1 << 18)
"""A frame lasts a second within these. Fewer save nothing, and few carriers hold still for more."""
_TONES = (20, 10, 5, 2)
_OCCUPIED_SHARE = 0.01
"""Of the band: 24 kHz for an RTL-SDR, which is a keyed sensor or two."""


class SourceFlags(NamedTuple):
    """The node's flags of the same names."""

    source: str
    rate: float | None
    center: float | None
    format: str | None
    channel: int | None
    variable: str | None

    @property
    def scheme(self) -> str | None:
        scheme = self.source.partition(":")[0]
        return scheme if scheme in ("sound", "rtl_tcp", "gnuradio", "python") else None

    @property
    def is_pipe(self) -> bool:
        return (
            self.source == "-" or Path(self.source).is_fifo() or Path(self.source).is_char_device()
        )

    @property
    def is_file(self) -> bool:
        """A recording or a scene."""
        return not (self.scheme or self.is_pipe)


class PlanFlags(NamedTuple):
    band: tuple[float, float] | None = None
    resolution: float | None = None
    tones: int | None = None
    occupied: float | None = None
    no_emissions: bool = False


def plan_for(given: SourceFlags, wanted: PlanFlags) -> tuple[Plan, SourceFlags]:
    """The plan, and the source's flags with what was chosen for it."""
    if wanted.no_emissions and wanted.occupied is not None:
        raise PrimetoneError("--occupied makes room for emissions, which --no-emissions omits")
    if given.rate is not None and given.rate <= 0:
        raise PrimetoneError(f"--rate must be above 0; got {given.rate:g}")
    if given.is_file and given.source.lower().endswith(".toml"):
        if wanted.band is None:
            raise PrimetoneError("a scene has no band of its own. Give --band or --plan")
        return _plan(wanted.band, 0 <= 2 * wanted.band[0] <= wanted.band[1], wanted), given
    if given.is_file:
        rate, center, iq = _of_recording(given)
    else:
        iq = _is_iq(given)
        given = _tuned(given, wanted.band)
        rate, center = given.rate or 0.0, given.center or 0.0
    if center and not iq:
        raise PrimetoneError("real samples have no center. Drop --center, or give an IQ --format")
    band = (center - rate / 2, center + rate / 2) if iq else (0.0, rate / 2)
    if wanted.band and not band[0] <= wanted.band[0] < wanted.band[1] <= band[1]:
        raise PrimetoneError(
            f"the source holds {' to '.join(map(format_frequency, band))}, not all of --band. "
            "Check --rate and --center"
        )
    return _plan(band, not iq, wanted), given


def fitted(given: SourceFlags, plan: Plan) -> SourceFlags:
    """For a plan of all that a device holds at some rate, as a saved one is: with that rate.

    A node would pick the next one up, and what lay beyond the band would fold into it.
    """
    rate = 2 * max(abs(edge - (given.center or plan.center)) for edge in plan.band)
    offered = _DEVICE_RATES.get(given.scheme or "", ())
    return given._replace(rate=rate) if given.rate is None and rate in offered else given


def _of_recording(given: SourceFlags) -> tuple[float, float, bool]:
    if not (Path(given.source).exists() or Path(f"{given.source}.sigmf-meta").exists()):
        raise PrimetoneError(
            f"there is no file {given.source!r}. primetone watch --help lists the kinds of source"
        )
    options = ReadOptions(
        rate=given.rate,
        center=given.center,
        channel=given.channel,
        datatype=given.format,
        variable=given.variable,
    )
    recording = open_recording(Path(given.source), options)
    return recording.rate, recording.captures[0].center or 0.0, recording.samples.is_complex


def _is_iq(given: SourceFlags) -> bool:
    if given.format is not None:
        return spelled_datatype(given.format, "--format").is_complex
    if given.is_pipe:
        raise PrimetoneError("raw samples need --format, a SigMF datatype such as cu8 or ri16_le")
    return given.scheme in ("rtl_tcp", "gnuradio") or given.center is not None


def _tuned(given: SourceFlags, band: tuple[float, float] | None) -> SourceFlags:
    """With the rate and center that the user left to us, where the device can be set."""
    scheme, rate, center = given.scheme or "", given.rate, given.center
    if scheme == "rtl_tcp" and center is None:
        if band is None:
            raise PrimetoneError("say where to tune, as in --center 433.92M or --band 433M:435M")
        center = float(round(sum(band) / 2))
    if rate is None and scheme in _DEVICE_RATES:
        rates, rate = _DEVICE_RATES[scheme], _USUAL_RATES[scheme]
        if band:
            reach = max(abs(edge - (center or 0)) for edge in band)
            rate = next((one for one in rates if one * FLAT_BAND >= reach), rates[-1])
    if rate is None:
        raise PrimetoneError("give the source's samples/s, as in --rate 2.4M")
    return given._replace(rate=rate, center=center)


def _plan(band: tuple[float, float], real: bool, wanted: PlanFlags) -> Plan:
    width = band[1] - band[0]
    resolution = wanted.resolution
    if resolution is None:
        resolution = _round_resolution(2 * band[1] if real else width)
    emissions = not wanted.no_emissions
    rooms = [wanted.occupied]
    if emissions and wanted.occupied is None:
        rooms = [width * _OCCUPIED_SHARE, None]
    *first, last = [
        (t, r) for t in (_TONES if wanted.tones is None else [wanted.tones]) for r in rooms
    ]

    def make(tones: int, occupied: float | None) -> Plan:
        return make_plan(
            name="watch",
            band=band,
            resolution=resolution,
            tones=tones,
            real=real,
            emissions=emissions,
            occupied=occupied,
        )

    for choice in first:
        with suppress(NoSavingError):
            return make(*choice)
    return make(*last)


def _round_resolution(rate: float) -> float:
    """1, 2 or 5 times a power of ten."""
    least = min(max(1.0, rate / _FRAME_SAMPLES[1]), rate / _FRAME_SAMPLES[0] / 2.5)
    exponent = math.floor(math.log10(least))
    return next(n for digit in (1, 2, 5, 10) if (n := float(f"{digit}e{exponent}")) >= least)


def describe(plan: Plan) -> str:
    band = " to ".join(map(format_frequency, plan.band))
    kind = "IQ" if plan.samples == "iq" else "real"
    primes = ", ".join(map(str, plan.primes[:15])) + ("..." if plan.primes[15:] else "")
    rows = [
        (
            "Plan",
            f"{plan.name}: {band}, {kind} samples, bins of {format_frequency(plan.resolution)}",
        ),
        ("Primes", primes),
        *(row for row in cost_rows(plan) if row[0] in ("Frame", "Samples", "Noise folding")),
        ("Tones", f"{plan.tones if plan._proved else typical_tones(plan):,} at once"),
        *emission_rows(plan),
    ]
    return "\n".join(
        textwrap.fill(text, 96, initial_indent=f"{label:<19}", subsequent_indent=" " * 19)
        for label, text in rows
    )


def save(plan: Plan, path: Path) -> None:
    text = plan_to_toml(plan)
    if path.exists() and path.read_bytes() not in (b"", text.encode()):
        raise PrimetoneError(f"{path} already exists. Use it with --plan, or give another name")
    path.write_bytes(text.encode())
