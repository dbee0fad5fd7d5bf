"""Units as instruments write them in headings and metadata."""

import re

_SECONDS = {
    word: seconds
    for seconds, words in {
        1e-12: "ps picosecond",
        1e-9: "ns nsec nanos nanosecond",
        # The micro sign as Unicode normalises it, and as a wrong code page shows it.
        1e-6: "us usec micros microsecond \u03bcs \u03bcsec \u00e2\u03bcs \u00ee1\u20444s",
        1e-3: "ms msec millis millisecond",
        1.0: "s sec second sek sekunde sekunden seconde segundo",
        60.0: "min minute",
        3600.0: "h hr hour",
        86400.0: "day",
    }.items()
    for stem in words.split()
    for word in ((stem, stem + "s") if len(stem) > 2 else (stem,))
}
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "\u03bc": 1e-6, "n": 1e-9, "p": 1e-12}
_ELECTRICAL = re.compile("([kmu\u03bcnp]?)(?:[VA]|[Vv]olts?|[Vv]oltage|[Aa]mp(?:ere)?s?|VOLTS?)")
_OTHERS = re.compile(
    r"[kmM]?(?:g|Pa|N|W|Hz|bar|T)|[u\u03bc]T|[mc]?m/s(?:\^?2)?|[mc]m|(?:rad|deg|°)/s|dps|rpm|psi|%|°[CF]?"
)
"""Units that sensors write after a number. Their values are taken as they stand."""
_BRACKETED = re.compile(r"[(\[]\s*(?:in )?([^()\[\]]*?)\s*[)\]]")


def seconds_in(unit: str) -> float | None:
    return _SECONDS.get(unit.lower())


def electrical_scale(unit: str) -> float | None:
    """What turns millivolts or the like into volts or amperes."""
    match = _ELECTRICAL.fullmatch(unit)
    return _PREFIXES[match[1]] if match else None


def is_unit(text: str) -> bool:
    return seconds_in(text) is not None or electrical_scale(text) is not None


def cell_scale(unit: str) -> float | None:
    """What a number that has this unit after it is multiplied by; None if it is no unit."""
    return seconds_in(unit) or electrical_scale(unit) or (1.0 if _OTHERS.fullmatch(unit) else None)


def bracketed(label: str) -> str | None:
    found = _BRACKETED.findall(label)
    return next(filter(is_unit, found), found[-1]) if found else None


def unit_of(label: str) -> str:
    """The unit in `Time (ms)`, `t[us]`, `time_ms`, `timeMs`, `t/s` or `C1 in V`; else empty."""
    if (inside := bracketed(label)) is not None:
        return inside
    words = [word for word in re.split(r"[\s_/,:-]+", label) if word]
    if words and not is_unit(words[-1]):
        glued = re.search("(?:(?<=[a-z])(?:Ms|Us|Ns|Millis|Nanos)|(?<=\\d)[mu]?[VA])$", words[-1])
        words = [glued[0]] if glued else words[:1] * (len(words[0]) > 3)
    return words[-1] if words and is_unit(words[-1]) else ""
