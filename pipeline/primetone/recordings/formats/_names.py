"""What recorders put in a file's name: the centre, the rate, and whether it is IQ.

As in rtl_433, a bare M is the centre and a bare k the rate; Hz marks a centre and sps a rate.
A name that gives two different values for one fact gives none.
"""

import re
from dataclasses import dataclass
from pathlib import Path

from primetone.base._units import format_frequency, parse_frequency
from primetone.recordings.formats._found import Fact

_URH_NUMBER = r"[1-9]\d*(?:[_.,]\d+)?[kmg]?"
_SATDUMP = r"\d\d-\d\d-\d\d(?:-\d{3,4})?_(?P<rate>\d+)SPS_(?P<center>\d+)Hz"
_RECORDERS = [
    re.compile(pattern, re.IGNORECASE | re.ASCII)
    for pattern in (
        r"gqrx_\d{8}_\d{6}_(?P<center>\d+)(?:_(?P<rate>\d+)_fc)?(?![\d_])",
        # KiwiSDR: kiwirecorder writes Hz, and the web page kHz.
        r"\d{8}T\d{6}Z_(?P<center>\d+)(?=_)",
        r"T\d\d[_:]\d\d[_:]\d\dZ_(?P<kilohertz>\d+\.\d+)(?=_)",
        # osmocom_fft writes both numbers with %e.
        r"-f(?P<center>\d\.\d{1,12}e\+\d\d)-s(?P<rate>\d\.\d{1,12}e\+\d\d)(?!\d)",
        _SATDUMP,
        # Universal Radio Hacker writes an underscore for the point, and the bandwidth last.
        rf"-(?P<center>{_URH_NUMBER})Hz-(?P<rate>{_URH_NUMBER})Sps(?:-{_URH_NUMBER}Hz)?",
    )
]
_LABELS = {
    "rate": "fs|sr|rate|samplerate|samprate",
    "center": "fc|cf|freq|frequency|center|centre",
    "other": "bw|bandwidth|span|offset|if|dev",
}
_QUANTITY = re.compile(
    "(?:(?<![a-z])(?:"
    + "|".join(f"(?P<{fact}>{words})" for fact, words in _LABELS.items())
    + r")[-_= ]?)?(?<!\d)(?<!\d[.,])(?P<number>\d+(?:[.,]\d+)?(?:e\d)?)"
    r"(?: ?(?P<prefix>[kmg])?(?P<unit>hz|sps|sa?ps|sa?s)|(?P<bare>[kmg]))?(?![a-z\d]|[.,]\d)",
    re.IGNORECASE | re.ASCII,
)
_AUDIO_RATES = {44_100, 48_000, 88_200, 96_000, 176_400, 192_000, 352_800, 384_000}
_FASTEST_AUDIO = max(_AUDIO_RATES)


@dataclass(frozen=True)
class NameFacts:
    rate: Fact[float] | None
    center: Fact[float] | None
    doubts: dict[str, str]
    """Why `rate` or `center` was not taken."""


def words_of(name: str) -> list[str]:
    return re.findall(r"[a-z\d]+", name.lower())


def read_name(name: str) -> NameFacts:
    found = _by_recorder(name) or _by_units(name)
    doubts = {
        fact: f"the name could mean {' or '.join(map(format_frequency, sorted(values)))}; "
        f"say which with --{fact}"
        for fact, values in found.items()
        if len(values) > 1
    }
    sure = {
        fact: Fact(min(values), "the file's name")
        for fact, values in found.items()
        if len(values) == 1
    }
    return NameFacts(sure.get("rate"), sure.get("center"), doubts)


def _hertz(text: str) -> float:
    return parse_frequency(re.sub("[_,]", ".", text).upper(), "a number in the file's name")


def _by_recorder(name: str) -> dict[str, set[float]]:
    for recorder in _RECORDERS:
        if match := recorder.search(name):
            texts = match.groupdict()
            if "kilohertz" in texts:
                texts = {"center": texts["kilohertz"] + "k"}
            return {fact: {_hertz(text)} for fact, text in texts.items() if text}
    return {}


def _by_units(name: str) -> dict[str, set[float]]:
    explicit: dict[str, set[float]] = {}
    implied: dict[str, set[float]] = {}
    for match in _QUANTITY.finditer(name):
        fact = _meaning(match)
        hertz = _hertz(match["number"] + (match["prefix"] or match["bare"] or ""))
        if fact and hertz > 0:
            is_explicit = match["unit"] or match["rate"] or match["center"]
            (explicit if is_explicit else implied).setdefault(fact, set()).add(hertz)
    return implied | explicit


def _meaning(match: re.Match[str]) -> str | None:
    unit, bare, number = (match["unit"] or "").lower(), match["bare"] or "", match["number"]
    if match["other"]:
        return None
    if unit and unit != "hz":
        return "rate"
    if match["rate"] or match["center"]:
        # `fs_2` and `freq_20240101` are more likely a count and a date.
        is_plain = not unit and not bare and number.isdigit()
        if is_plain and (
            int(number) < 1000 or re.fullmatch(r"20\d\d(0[1-9]|1[0-2])[0-3]\d", number)
        ):
            return None
        return "rate" if match["rate"] else "center"
    if unit:
        return "center"
    if match.string[: match.start()][-1:].isalpha():
        return None
    # `40m` is a band in metres and `4G` a network.
    if bare == "M" or (bare in ("m", "G") and not number.isdigit()):
        return "center"
    return "rate" if bare in ("k", "K") else None


def raw_iq_evidence(name: str, rate: float | None) -> str | None:
    """Why numbers under an extension such as .s16, which does not say, are I and Q in turn."""
    if re.search(_SATDUMP, name):
        return "the name is in SatDump's style"
    # rtl_433 and rtl_fm put the tuning in the names of demodulated audio too.
    if {"am", "fm", "wbfm", "nfm", "usb", "lsb"} & set(words_of(name)):
        return None
    return _iq_by_name(name, rate)


def iq_evidence(name: str, rate: float, marked: str | None = None) -> str | None:
    """Why a sound file's channels look like I and Q. `marked` is a reason from its header."""
    beyond = "the rate is beyond that of audio" if rate > _FASTEST_AUDIO else None
    return _iq_by_name(name, rate, marked, beyond)


def _iq_by_name(
    name: str, rate: float | None, marked: str | None = None, otherwise: str | None = None
) -> str | None:
    words = set(words_of(Path(name).stem))
    if said := words & {"iq", "baseband"}:
        return f"the name says {said.pop()}"
    if words & {"af", "audio"} or name.lower().startswith("gqrx_"):
        return None
    if marked:
        return marked
    tuned = read_name(name).center
    if tuned and rate and tuned.value > rate and tuned.value not in _AUDIO_RATES:
        return f"the name gives a radio frequency, {format_frequency(tuned.value)}"
    return otherwise
