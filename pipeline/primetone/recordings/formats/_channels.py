"""Which stored numbers are the signal: one channel, or two as I and Q.

--iq and --no-iq decide. Without them --channel picks a single channel, and without that the
file's own evidence decides. Whatever was assumed is said, with the flag that changes it.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from primetone.base._errors import PrimetoneError
from primetone.recordings._recording import ReadOptions
from primetone.recordings.formats._found import Fact, named

_IQ_NAMES = {
    ("i", "q"),
    ("re", "im"),
    ("real", "imag"),
    ("real", "imaginary"),
    ("inphase", "quadrature"),
}


@dataclass(frozen=True)
class Choice:
    columns: tuple[int, ...]
    """Positions among the numbers of one instant: the value, or I and Q."""
    fact: Fact[str]
    warnings: tuple[str, ...] = ()

    @property
    def is_complex(self) -> bool:
        return len(self.columns) == 2


def choose_complex(options: ReadOptions, count: int) -> Choice:
    """Among `count` channels that the file declares to be IQ."""
    if options.iq is False:
        return choose_real(options, 2 * count)
    channel = _checked(options, count, "IQ channel")
    return Choice((2 * channel, 2 * channel + 1), _fact(options, f"{channel} of {count}", count))


def choose_real(
    options: ReadOptions,
    count: int,
    *,
    iq_evidence: str | None = None,
    could_be_iq: bool = False,
    names: Sequence[str] = (),
) -> Choice:
    """Among `count` real channels. `iq_evidence` says why they look like I and Q."""
    if options.iq:
        return _pair(options, count, "--iq")
    undecided = options.iq is None and count > 1
    if undecided and could_be_iq and count == 2 and options.center and not iq_evidence:
        iq_evidence = "--center was given"
    if undecided and iq_evidence and options.channel is None:
        note = f"assumed two channels are I and Q, since {iq_evidence}; if not, pass --no-iq"
        return _pair(options, count, f"assumed, since {iq_evidence}", note)

    channel = _checked(options, count, "channel", names)
    label = f"{channel} of {count}" + (f" ({names[channel]})" if names and names[channel] else "")
    warnings: tuple[str, ...] = ()
    if undecided and iq_evidence:
        warnings = (f"read one channel as real, although {iq_evidence}; for IQ, pass --iq",)
    elif undecided and could_be_iq and count == 2 and options.channel is None:
        warnings = (
            "assumed the two channels are separate real signals, such as stereo audio, and read "
            "channel 0; pass --iq if they are I and Q, or --channel 1 for the other",
        )
    return Choice((channel,), _fact(options, label, count), warnings)


def choose_named(options: ReadOptions, names: Sequence[str], what: str) -> Choice:
    """Among real channels that have names, one of which --variable may give."""
    if options.variable is not None:
        if options.channel is not None or options.iq:
            raise PrimetoneError(f"--variable picks {what} alone; leave out --channel and --iq")
        single = replace(options, channel=named(names, options.variable, what), iq=False)
        choice = choose_real(single, len(names), names=names)
        return replace(choice, fact=Fact(choice.fact.value, "--variable"))
    evidence = f"they are named {names[0]} and {names[1]}" if are_iq(names) else None
    return choose_real(
        options, len(names), iq_evidence=evidence, could_be_iq=not any(names), names=names
    )


def are_iq(names: Sequence[str]) -> bool:
    """Whether the first two are named as I and Q, as in `I (V)` and `Q (V)`."""
    if len(names) < 2:
        return False
    first, second = (re.findall(r"[a-z]+", name.lower().replace("-p", "p")) for name in names[:2])
    differences = [pair for pair in zip(first, second, strict=False) if pair[0] != pair[1]]
    return len(first) == len(second) and len(differences) == 1 and differences[0] in _IQ_NAMES


def _pair(options: ReadOptions, count: int, origin: str, *warnings: str) -> Choice:
    if count < 2:
        raise PrimetoneError(
            "--iq needs two channels, and there is one. Leave --iq out; or, if raw I and Q "
            "alternate in it, give a --format that starts with c, such as ci16_le"
        )
    first = 2 * _checked(options, count // 2, "IQ pair")
    label = f"{first} and {first + 1} of {count}, as I and Q"
    return Choice((first, first + 1), Fact(label, origin), warnings)


def _checked(options: ReadOptions, count: int, what: str, names: Sequence[str] = ()) -> int:
    channel = options.channel or 0
    if not 0 <= channel < count:
        legend = ", ".join(f"{i} is {name:.40}" for i, name in enumerate(names[:16]) if name)
        allowed = "0" if count == 1 else f"from 0 to {count - 1}"
        raise PrimetoneError(
            f"--channel must be {allowed}, as there {'is' if count == 1 else 'are'} {count} "
            f"{what}{'s' * (count > 1)}{f' ({legend})' if legend else ''}; got {channel}"
        )
    return channel


def _fact(options: ReadOptions, label: str, count: int) -> Fact[str]:
    if options.channel is not None:
        return Fact(label, "--channel")
    return Fact(label, "the only one" if count == 1 else "the first; --channel picks another")
