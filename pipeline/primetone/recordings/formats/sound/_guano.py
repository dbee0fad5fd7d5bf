"""GUANO 1.0, the metadata of bat detectors, which may say that a recording was slowed down.

`TE` is the factor, `Samplerate` the true rate, and `Length` the true duration. Editors that undo
the slowing, or resample, often leave some of these as they were.
"""

import math
import re

from primetone.recordings.formats._found import Fact, Found

_FIELD = re.compile(
    r"^[ \t]*(TE|Samplerate|Length)[ \t]*:[ \t]*(\d+(?:\.\d+)?)[\s\0]*?$", re.MULTILINE
)
_ROUNDING = 0.02
"""A header's rate is a whole number, and detectors write `Length` to about two digits."""


def apply_guano(found: Found, body: bytes) -> None:
    fields = {key: float(text) for key, text in _FIELD.findall(body.decode("utf-8", "replace"))}
    fields = {key: value for key, value in fields.items() if 0 < value < math.inf}
    if found.rate is None:
        return
    header = found.rate.value
    factor = fields.get("TE", 1)
    by_factor, stated = header * factor, fields.get("Samplerate", header * factor)
    rate = stated
    if not _alike(stated, by_factor):
        by_length = len(found.samples) / fields.get("Length", math.inf)
        rate = next((r for r in (stated, by_factor, header) if _alike(r, by_length)), by_factor)
        found.warnings.append(
            f"the GUANO metadata gives TE {factor:g} and Samplerate {stated:.12g}, which do not "
            f"fit the header's {header:.12g} samples/s; {rate:.12g} was used. --rate overrides it"
        )
    if not _alike(rate, header):
        slowed = f"the GUANO metadata: a time expansion of {rate / header:.4g}"
        found.rate = Fact(rate, f"{slowed} on the header's {header:.12g}")


def _alike(first: float, second: float) -> bool:
    return math.isclose(first, second, rel_tol=_ROUNDING)
