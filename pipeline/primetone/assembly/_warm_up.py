"""Loading the decoder's kernels before the first block, so that no deadline pays for it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import numpy as np
from numba.core import event

from primetone.assembly._frames import FrameDecoder
from primetone.decoding._decoder import engine_for
from primetone.decoding._engine import Engine
from primetone.planning._plan import Plan

_LARGE_BLOCK_BYTES = 31 << 20  # glibc ignores any over 32 MB
_WORK_BYTES_A_SAMPLE = 120  # a judgement, which benchmarks.tune checks by its first frames' lag


class _CompileNotice(event.Listener):  # type: ignore[misc]
    def __init__(self, tell: Callable[[str], None]) -> None:
        self._tell, self._told = tell, False

    def on_start(self, _: object) -> None:
        if not self._told:
            self._told = True
            self._tell(
                "numba is compiling the decoder. That takes about a minute, the first time only."
            )

    def on_end(self, _: object) -> None:
        pass


@contextmanager
def compile_notice(tell: Callable[[str], None]) -> Iterator[None]:
    """Say so, once, if anything has to be compiled meanwhile."""
    with event.install_listener("numba:compile", _CompileNotice(tell)):
        yield


def warm_decoders(
    plans: Iterable[Plan],
    tell: Callable[[str], None],
    new_engine: Callable[[Plan], Engine] = engine_for,
) -> list[FrameDecoder]:
    with compile_notice(tell):
        decoders = [FrameDecoder(plan, new_engine(plan), new_engine) for plan in plans]
        for decoder in decoders:
            decoder.engine.warm_up()
    samples = max((sum(one.plan.primes) for one in decoders if one.plan.emissions), default=0)
    _grow_heap(samples * _WORK_BYTES_A_SAMPLE)
    return decoders


def _grow_heap(size: int) -> None:
    """New pages cost a frame of long blocks a tenth of its time, and the first frame half.

    glibc keeps free memory up to twice the largest block that it has freed.
    """
    np.empty(_LARGE_BLOCK_BYTES, np.uint8)
    half = min(size // 2, _LARGE_BLOCK_BYTES * 9 // 10)
    _ = np.ones(half, np.uint8), np.ones(half, np.uint8)
