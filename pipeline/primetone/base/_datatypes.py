"""SigMF datatypes: stored numbers to samples at full scale 1, and back.

Signed integers are divided by 2^(bits-1). Unsigned ones are first taken about their midpoint,
so that 8 bits give (x - 128) / 128. Floats are left as they are.
"""

import re
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from primetone.base._errors import PrimetoneError

_NAME = re.compile(r"([rc])(?:([iu]8)(?:_[lb]e)?|(f32|f64|[iu]16|[iu]32)_([lb])e)")


@dataclass(frozen=True)
class Datatype:
    component: np.dtype[Any]
    """One stored number, with its byte order. An IQ sample is two."""
    is_complex: bool

    @property
    def name(self) -> str:
        order = {"<": "_le", ">": "_be", "|": ""}[self.component.str[0]]
        number = f"{self.component.kind}{8 * self.component.itemsize}"
        return f"{'c' if self.is_complex else 'r'}{number}{order}"

    @cached_property
    def sample_bytes(self) -> int:
        return self.component.itemsize * (2 if self.is_complex else 1)

    @cached_property
    def full_scale(self) -> float:
        return 1.0 if self.component.kind == "f" else 2.0 ** (8 * self.component.itemsize - 1)

    @cached_property
    def offset(self) -> float:
        """A sample is `(stored - offset) * scale`."""
        return self.full_scale if self.component.kind == "u" else 0.0

    @cached_property
    def scale(self) -> float:
        return 1 / self.full_scale

    @property
    def clip_level(self) -> float | None:
        """The highest sample that an integer holds, at full scale 1; None for floats."""
        return None if self.component.kind == "f" else 1 - self.scale

    def decode(self, data: bytes | bytearray | memoryview) -> NDArray[Any]:
        """A new array of samples, in single precision where that loses nothing."""
        if len(data) % self.sample_bytes:
            raise PrimetoneError(
                f"{self.name} samples take {self.sample_bytes} bytes each; got {len(data)} bytes"
            )
        numbers_type, samples_type = self._decoded_types
        numbers = np.frombuffer(data, self.component).astype(numbers_type)
        return _scaled(numbers, self.offset, self.scale).view(samples_type)

    @cached_property
    def _decoded_types(self) -> tuple[np.dtype[Any], np.dtype[Any]]:
        numbers = np.promote_types(self.component, np.float32)
        return numbers, np.promote_types(numbers, np.complex64) if self.is_complex else numbers

    def encode(self, samples: ArrayLike) -> bytes:
        """The stored form of samples at full scale 1. Integers round, and saturate."""
        given = np.asarray(samples)
        if np.iscomplexobj(given) and not self.is_complex:
            raise PrimetoneError(
                f"IQ samples need a datatype that starts with c, such as cf32_le; got {self.name}"
            )
        wide = np.ascontiguousarray(given, np.complex128 if self.is_complex else np.float64)
        numbers = wide.view(np.float64)
        if self.component.kind != "f":
            top = self.full_scale
            counts = np.rint(np.clip(np.nan_to_num(numbers), -1, 1 - 1 / top) * top)
            numbers = counts + self.offset
        return numbers.astype(self.component).tobytes()


def to_samples(stored: NDArray[Any], offset: float, scale: float) -> NDArray[Any]:
    """A new array, shaped (n,), from stored numbers shaped (n, 1) if real or (n, 2) if IQ."""
    precision = np.promote_types(stored.dtype, np.float32)
    numbers = _scaled(np.array(stored, dtype=precision, order="C"), offset, scale)
    if stored.shape[1] == 2:
        numbers = numbers.view(np.promote_types(precision, np.complex64))
    return numbers.reshape(-1)


def _scaled(numbers: NDArray[Any], offset: float, scale: float) -> NDArray[Any]:
    if offset:
        numbers -= offset
    if scale != 1:
        numbers *= scale
    return numbers


def parse_datatype(name: object, what: str = "the datatype") -> Datatype:
    """The datatype that SigMF calls `name`. `what` names the setting in errors."""
    datatype = _known(name) if isinstance(name, str) and len(name) < 16 else None
    if datatype is None:
        raise PrimetoneError(
            f"{what} must be a SigMF datatype: r (real) or c (IQ), then i8, u8, or one of "
            "i16, u16, i32, u32, f32, f64 with _le or _be, as in cu8, ri16_le or cf32_le; "
            f"got {name!r:.60}"
        )
    return datatype


@lru_cache(maxsize=64)
def _known(name: str) -> Datatype | None:
    match = _NAME.fullmatch(name.strip().lower())
    if match is None:
        return None
    number = match[2] or match[3]
    order = ">" if match[4] == "b" else "<"
    return Datatype(np.dtype(f"{order}{number[0]}{int(number[1:]) // 8}"), match[1] == "c")
