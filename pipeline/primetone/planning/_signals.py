"""The `[[signals]]` tables of a plan, and its level scale. `tracking/` applies them."""

import math
from collections.abc import Sequence

import msgspec

from primetone.base._errors import PrimetoneError
from primetone.base._fields import Band, Hertz
from primetone.planning._alert_rules import MAX_NAME, check_in_band, check_name

MAX_SIGNALS = 1024  # Each emission is compared with every one.
_MAX_OFFSET_DB = 300.0  # Past any real gain, and amplitudes stay far from a float's limits.
_MAX_UNIT = 16  # Characters: it stands beside every level in a table.


class Signal(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A frequency or a band that has a name, or is ignored."""

    name: str | None = None
    frequency: Hertz | None = None
    tolerance: Hertz | None = None
    band: Band | None = None
    ignore: bool | None = None


def check_signals(signals: Sequence[Signal], band: tuple[float, float]) -> None:
    if len(signals) > MAX_SIGNALS:
        raise PrimetoneError(
            f"a plan holds at most {MAX_SIGNALS} signals; got {len(signals)}. Join some into bands"
        )
    for number, signal in enumerate(signals, 1):
        try:
            _check_signal(signal)
            check_in_band(signal.band, signal.frequency, band)
        except PrimetoneError as error:
            which = repr(signal.name[:MAX_NAME]) if signal.name else f"number {number}"
            raise PrimetoneError(f"signal {which}: {error}") from None


def _check_signal(signal: Signal) -> None:
    if signal.name is not None:
        check_name(signal.name)
    elif not signal.ignore:
        raise PrimetoneError('give it a name, as in name = "gear mesh", or ignore = true')
    if (signal.frequency is None) == (signal.band is None):
        raise PrimetoneError('give one of frequency = "50 Hz" and band = "7k:9k"')
    if signal.tolerance is not None:
        if signal.band is not None:
            raise PrimetoneError("tolerance goes with frequency. Widen the band instead")
        if not 0 < signal.tolerance < math.inf:
            raise PrimetoneError(f"tolerance must be above 0 Hz; got {signal.tolerance:g}")


def check_level_scale(offset_db: float, unit: str | None) -> None:
    if not abs(offset_db) <= _MAX_OFFSET_DB:
        raise PrimetoneError(
            f"level_offset_db must be from -{_MAX_OFFSET_DB:g} to {_MAX_OFFSET_DB:g}; got "
            f"{offset_db:g}. It is the level of a full-scale tone, in dB"
        )
    if unit is not None and not (unit.strip() and unit.isprintable() and len(unit) <= _MAX_UNIT):
        raise PrimetoneError(
            f'level_unit must be 1 to {_MAX_UNIT} printable characters, as in "dBm" or "g"; '
            f"got {unit[:MAX_NAME]!r}"
        )
