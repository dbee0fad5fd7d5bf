"""A Pyboard's ADC through `read_timed`. Not yet run on a board.

`read_timed` keeps the processor for a whole frame, so the board samples the even frames and
talks during the odd ones. Every Pyboard of an array picks the same frames.
"""

import time

import pyb

from .._clock import now
from .._conditioning import new_block
from .._rates import divider, time_of

# One of the two 32-bit timers, so it needs no prescaler. The other drives servos.
_TIMER = 2
_LONGEST_PERIOD = 1 << 30
# `read_timed` takes its first sample at once, on a stale timer flag, and that can delay the second.
_RUN_IN = 2
_LEAD = 5_000


class Driver:
    every = 2

    def __init__(self, samplers, pin):
        [(prime, rate)] = samplers
        self._adc = pyb.ADC(pin)
        self._timer = pyb.Timer(_TIMER)
        clock = self._timer.source_freq()
        # `Timer(freq=...)` would round the period down, and keep the true rate to itself.
        period = divider(clock, rate)
        if period > _LONGEST_PERIOD:
            raise ValueError("the rate is too low for the Pyboard's timer")
        self._timer.init(prescaler=0, period=period - 1)
        self.rate = (clock, period)
        self._buffer = new_block(prime + _RUN_IN)
        self._run_in = time_of(_RUN_IN, self.rate)
        self._duration = time_of(prime, self.rate)

    def due(self, start):
        return start - self._run_in - _LEAD

    def read(self, start, block):
        wait = start - self._run_in - now()
        if -wait > self._duration // 8:
            return False
        if wait > 0:
            time.sleep_us(wait)
        self._adc.read_timed(self._buffer, self._timer)
        memoryview(block)[:] = memoryview(self._buffer)[_RUN_IN:]
        return True

    def close(self):
        self._timer.deinit()
