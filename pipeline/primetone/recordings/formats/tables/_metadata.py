"""The rate and centre in a table's preamble, or in the cells beside its first samples.

A value may follow its key in the same cell, stand in the next cell, or stand below it.
"""

import math
import re
from collections.abc import Callable

from primetone.base._errors import PrimetoneError
from primetone.base._units import parse_frequency
from primetone.recordings.formats._found import Fact
from primetone.recordings.formats.tables._cells import number, plain, proven_decimal
from primetone.recordings.formats.tables._layout import SPACES, Layout
from primetone.recordings.formats.tables._units import seconds_in
from primetone.recordings.formats.times._line import reciprocal


def _key(words: str) -> re.Pattern[str]:
    return re.compile(
        rf"(?P<key>{words.replace(' ', '[ _-]?')})(?:[ _](?P<suffix>hz|[mun]?s))?(?![a-z])"
        r"\s*(?:[(\[](?P<unit>[^\d)\]]*)[)\]])?[\s:=]*(?P<rest>.*)",
        re.IGNORECASE,
    )


_OPENING = r"(?:^|(?<=[#;%,]\s)|(?<=[#;%,]))"
_INTERVAL = _key(
    r"(?<![a-z])(?:sampl(?:e|ing) (?:interval|period)|time (?:interval|increment|step)|"
    rf"[xt] inc(?:r|rement)?|delta [xt]|x delta|h resolution)|{_OPENING}(?:increment|interval|dt)"
)
_RATE = _key(
    r"(?<![a-z])(?:(?:samp|sample|sampling|scan|acquisition|data) (?:rate|frequency|freq)|"
    rf"abtastrate)|{_OPENING}(?:rate|fs)"
)
_CENTER = _key(rf"(?<![a-z])cent(?:er|re) freq(?:uency)?|{_OPENING}(?:cent(?:er|re)|fc)")
_LENGTH = _key(
    r"(?<![a-z])(?:record length|(?:number of|num|total) (?:data )?(?:points|samples))|"
    rf"segment size|{_OPENING}(?:points|samples)"
)
_QUANTITY = re.compile(
    r"(?:(?:CH\d|Analog): ?)?\(?"
    r"(?P<number>[+-]?\d+(?:[.,]\d+| \d{3}(?!\d))*(?:e[+-]?\d{1,3})?)(?![\d:])"
    r"\s*(?P<unit>(?!CH\d)[^\s\d.,;()]*)",
    re.IGNORECASE,
)
_NOT_SAMPLES = {
    r"values on dB scale": "its values are in dB; export them on a linear scale",
    r"on alternate lines|^Left Channel\.": "its channels share a column; export a WAV file",
    r"^IQ_centerFrequency": "its rows alternate between I and Q; export an analog waveform",
    r"^(?:Point Format|Pt Fmt)\W+ENV": "it holds peak-detect pairs; acquire in sample mode",
}
_ROWS_BESIDE = 40


class Metadata:
    def __init__(self, layout: Layout, decimal: str) -> None:
        self._decimal = decimal
        self._rows = [
            [plain(line)] if layout.separator == SPACES else layout.heading(line)
            for line in layout.preamble
        ]
        self._rows += [
            ["" if i in layout.columns else cell for i, cell in enumerate(row)]
            for row in layout.rows[:_ROWS_BESIDE]
        ]

    def refuse_other_data(self) -> None:
        text = "\n".join(",".join(row) for row in self._rows)
        for pattern, reason in _NOT_SAMPLES.items():
            if re.search(pattern, text, re.MULTILINE):
                raise PrimetoneError(f"this table cannot be read as samples: {reason}")

    def rate(self) -> Fact[float] | None:
        # An oscilloscope's "sample rate" may be its converter's, before it thinned the points.
        return self._find(_INTERVAL, _rate_of_interval) or self._find(_RATE, _hertz)

    def center(self) -> Fact[float] | None:
        return self._find(_CENTER, _hertz)

    def length(self) -> Fact[float] | None:
        """How many samples were recorded."""
        return self._find(_LENGTH, _count)

    def time_unit(self) -> str:
        for row in self._rows:
            if len(row) > 1 and re.fullmatch(r"(horizontal|h|x) ?units?:?", row[0], re.IGNORECASE):
                return row[1]
        return ""

    def _find(
        self, key: re.Pattern[str], convert: Callable[[float, str], float | None]
    ) -> Fact[float] | None:
        for row, below in zip(self._rows, [*self._rows[1:], []], strict=True):
            for i, cell in enumerate(row):
                if match := key.search(cell[:500]):
                    after = [match["rest"]] if match["rest"] else list(filter(None, row[i + 1 :]))
                    quantity = self._quantity(after)
                    if quantity is None and not match["rest"]:
                        quantity = self._quantity(below[i : i + 1])
                    unit = match["unit"] or match["suffix"] or ""
                    value = quantity and convert(quantity[0], quantity[1] or unit)
                    if value and 0 < value < math.inf:
                        return Fact(value, f"{match['key']!r} in the header")
        return None

    def _quantity(self, cells: list[str]) -> tuple[float, str] | None:
        match = _QUANTITY.match(cells[0]) if cells else None
        if match is None:
            return None
        value = number(match["number"], proven_decimal([match["number"]]) or self._decimal)
        unit = match["unit"]
        if not unit and cells[1:] and (seconds_in(cells[1]) or _hertz(1, cells[1])):
            unit = cells[1]
        return (value, unit) if value else None


def _rate_of_interval(value: float, unit: str) -> float | None:
    seconds = seconds_in(unit or "s")
    return reciprocal(value * seconds) if seconds and value > 1e-200 else None


def _count(value: float, unit: str) -> float | None:
    match = re.fullmatch(r"(?i)([km]?)(?:pts|points?|sa|samples?|s|)", unit)
    if match is None or unit == "s":
        return None
    count = value * {"": 1, "k": 1e3, "m": 1e6}[match[1].lower()]
    return count if count == round(count) else None


def _hertz(value: float, unit: str) -> float | None:
    unit = re.sub(r"(?i)samples?(/s(ec(ond)?)?)?$", "sps", unit)
    try:
        return parse_frequency(f"{value!r} {unit}")
    except PrimetoneError:
        return None
