"""Samples with no header. The datatype comes from --format, or else from the name."""

import re
from collections.abc import Sequence
from dataclasses import replace

from primetone.base._datatypes import Datatype, parse_datatype
from primetone.base._errors import PrimetoneError
from primetone.recordings._recording import ReadOptions
from primetone.recordings.formats._channels import choose_complex, choose_real
from primetone.recordings.formats._found import Fact, Found, Source
from primetone.recordings.formats._names import raw_iq_evidence, read_name
from primetone.recordings.formats._storage import Storage
from primetone.recordings.formats._stored import Number, interleaved

_SPELLINGS = {
    "cu8": "complex16u",
    "ci8": "cs8 sc8 c8 complex16s",
    "cu16_le": "cu16 complex32u",
    "ci16_le": "ci16 cs16 sc16 16sc c16 complex32s",
    "ci32_le": "ci32 cs32 sc32",
    "cf32_le": "cf32 fc32 32fc cfile complex complex64",
    "cf64_le": "cf64 fc64 complex128",
    "ru8": "u8",
    "ri8": "s8 i8",
    "ru16_le": "ru16 u16 u16le",
    "ri16_le": "ri16 s16 i16 s16le",
    "ri16_be": "s16be",
    "ri32_le": "ri32 s32 i32 s32le",
    "rf32_le": "rf32 f32 32f f32le",
    "rf64_le": "f64 f64le",
}
_DATATYPES = {word: name for name, words in _SPELLINGS.items() for word in (name, *words.split())}
_IN_NAME = re.compile(
    r"(?<![a-z\d])(c[usif](?:8|16|32|64)(?:_[lb]e)?|[fs]c(?:8|16|32|64))(?![a-z\d])"
)
_GQRX = re.compile(r"\d_fc\.raw$")


def spelled_datatype(text: object, what: str) -> Datatype:
    """A SigMF datatype, or another tool's word for one, such as cs16."""
    if isinstance(text, str):
        text = _DATATYPES.get(text.strip().lower(), text)
    return parse_datatype(text, what)


def flagged_datatype(options: ReadOptions) -> Fact[Datatype] | None:
    if options.datatype is None:
        return None
    return Fact(spelled_datatype(options.datatype, "--format"), "--format")


def named_datatype(name: str) -> Fact[Datatype] | None:
    _, dot, extension = name.lower().rpartition(".")
    if dot and extension in _DATATYPES:
        return Fact(parse_datatype(_DATATYPES[extension]), f"the extension .{extension}")
    if _GQRX.search(name):
        return Fact(parse_datatype("cf32_le"), "the file's name, in gqrx's style")
    words = set(_IN_NAME.findall(name.lower()))
    if len(words) == 1 and extension not in ("csv", "txt"):
        return Fact(spelled_datatype(words.pop(), "the datatype in the name"), "the file's name")
    return None


def missing_format(needs_rate: bool) -> PrimetoneError:
    return PrimetoneError(
        "there is no header that primetone knows, and no extension that names a datatype. If "
        "these are raw samples, pass --format: cu8 (rtl_sdr), ci8 (HackRF), ci16_le, cf32_le "
        "(GNU Radio), ri16_le (mono audio) or another SigMF datatype"
        + (", and the samples/s with --rate" if needs_rate else "")
    )


def read_rows(
    storage: Storage,
    datatype: Fact[Datatype],
    spans: Sequence[tuple[int, int]],
    channels: int,
    options: ReadOptions,
) -> Found:
    """Interleaved channels of one datatype, in `spans` of (first byte, count of bytes)."""
    number = Number.of(datatype.value.component)
    if datatype.value.is_complex:
        choice, width = choose_complex(options, channels), 2 * channels
    else:
        choice, width = choose_real(options, channels), channels
    samples, warnings = interleaved(storage, number, spans, width, choice.columns)
    return Found(
        samples,
        Fact(datatype.value.name, datatype.origin),
        choice.fact,
        clip_level=number.clip_level,
        warnings=[*choice.warnings, *warnings],
    )


def read_raw(source: Source, datatype: Fact[Datatype], options: ReadOptions) -> Found:
    evidence = None
    if not datatype.value.is_complex and options.datatype is None and options.iq is not False:
        in_name = read_name(source.name).rate
        evidence = raw_iq_evidence(
            source.name, options.rate or (in_name.value if in_name else None)
        )
        if evidence or options.iq:
            paired = replace(datatype.value, is_complex=True)
            datatype = Fact(paired, f"{datatype.origin}, as IQ")
    found = read_rows(source.storage, datatype, [(0, source.storage.size)], 1, options)
    if evidence and options.iq is None:
        found.warnings.append(
            f"assumed the numbers are I and Q in turn, since {evidence}; if not, pass --no-iq"
        )
    if source.suffix in (".c8", ".c16"):
        _read_portapack_note(source, found)
    return found


def _read_portapack_note(source: Source, found: Found) -> None:
    """A PortaPack keeps the rate and centre in a text file of the same name."""
    for suffix in (".TXT", ".txt"):
        path = (source.folder / source.name).with_suffix(suffix)
        if path.is_file():
            note = Storage(path).read(0, 4096)
            if rate := re.search(rb"sample_rate=(\d{1,15})", note):
                found.rate = Fact(float(rate[1]), path.name)
            if center := re.search(rb"center_frequency=(\d{1,15})", note):
                found.center = Fact(float(center[1]), path.name)
