"""The ADC of an RP2040 or RP2350, paced by its divider and drained by DMA. Not yet run on a board.

One DMA channel fills a ring two blocks long, then chains to a second, which points it back at
the start. That needs no interrupt, so nothing Python does can stall sampling or let the DMA run
past its buffer. A block is cut from the ring by time: as the crystal drifts against the
aggregator's clock, neighbouring blocks share or skip a sample.

Addresses and bits are those of the Pico SDK's addressmap.h, adc.h, dma.h and dreq.h.
"""

import os
import sys
from array import array

import rp2
from machine import ADC, Pin, mem32
from uctypes import addressof

from .._clock import now
from .._conditioning import new_block
from .._rates import divider, samples_in, time_of

_CHIP = os.uname().machine.rpartition(" ")[2][:6]
_ADC_BASE, _DREQ_ADC = (0x400A0000, 48) if _CHIP == "RP2350" else (0x4004C000, 36)
_CS, _FCS, _FIFO, _DIV = _ADC_BASE, _ADC_BASE + 0x08, _ADC_BASE + 0x0C, _ADC_BASE + 0x10
_CS_EN, _CS_START_MANY, _CS_READY = 1 << 0, 1 << 3, 1 << 8
_CS_AINSEL_SHIFT = 12
_CS_AINSEL = (
    15 << _CS_AINSEL_SHIFT
)  # An RP2040 has three of these bits, and reads 0 for the fourth.
_FCS_EN, _FCS_DREQ_EN, _FCS_EMPTY = 1 << 0, 1 << 3, 1 << 8
_FCS_UNDER, _FCS_OVER, _FCS_THRESH_1 = 1 << 10, 1 << 11, 1 << 24
_WRITE_ADDR_TRIG = 0x2C // 4
_HALF_WORDS = 1
_FIRST_PIN = 26

_CLOCK = 48_000_000
_CONVERSION_CYCLES = 96
_LONGEST_PERIOD = 1 << 16


def _timing(rate, fractional_divider):
    """(stride, period): keep every `stride`th conversion, `period` / 256 cycles apart.

    The divider stops at 732 conversions a second, so slower rates throw conversions away.
    A fraction of a cycle brings the rate closer, but jitters the samples by a cycle.
    """
    stride = -(-_CLOCK * rate[1] // (_LONGEST_PERIOD * rate[0]))
    fast = (rate[0] * stride, rate[1])
    period = divider(_CLOCK * 256, fast) if fractional_divider else divider(_CLOCK, fast) * 256
    if period < _CONVERSION_CYCLES * 256:
        raise ValueError("the ADC stops at 500,000 samples/s. Plan with --max-rate")
    return stride, period


def _check_board():
    machine = os.uname().machine
    if _CHIP not in ("RP2040", "RP2350"):
        raise ValueError("this driver is for an RP2040 or RP2350, not a " + machine)
    # Earlier ones put `pack_ctrl`'s default chain where an RP2040 has it.
    if _CHIP == "RP2350" and sys.implementation.version[:2] < (1, 26):
        raise ValueError("DMA on an RP2350 needs MicroPython 1.26 or later. Flash a newer one")


def _quieten_regulator():
    """At a light load a Pico's regulator skips pulses, which ripples the ADC's reference."""
    if os.uname().machine.startswith(("Raspberry Pi Pico W ", "Raspberry Pi Pico 2 W ")):
        Pin("WL_GPIO1", Pin.OUT).value(1)


class Driver:
    every = 1

    def __init__(self, samplers, pin, fractional_divider):
        _check_board()
        self._timings = [(prime, _timing(rate, fractional_divider)) for prime, rate in samplers]
        self._ring = new_block(2 * max(prime * stride for prime, (stride, _) in self._timings))
        self._ring_address = array("I", [addressof(self._ring)])
        self._idle = _CS_EN | (pin - _FIRST_PIN) << _CS_AINSEL_SHIFT
        _quieten_regulator()
        ADC(pin)  # Powers the ADC, and takes the digital functions off the pin.
        self._filler, self._rewinder = rp2.DMA(), rp2.DMA()
        self.select(0)

    def select(self, index):
        prime, (self._stride, self._period) = self._timings[index]
        self.rate = (_CLOCK * 256, self._period * self._stride)
        self._conversions = (_CLOCK * 256, self._period)
        self._length = prime * self._stride
        self._start()
        return self._since

    def _start(self):
        self._stop()
        mem32[_DIV] = self._period - 256  # The period is 1 + INT + FRAC / 256 cycles.
        mem32[_FCS] = _FCS_EN | _FCS_DREQ_EN | _FCS_THRESH_1 | _FCS_UNDER | _FCS_OVER
        filler, rewinder = self._filler, self._rewinder
        rewinder.config(
            read=self._ring_address,
            write=filler.registers[_WRITE_ADDR_TRIG:],
            count=1,
            ctrl=rewinder.pack_ctrl(inc_read=False, inc_write=False),
        )
        control = filler.pack_ctrl(
            size=_HALF_WORDS, inc_read=False, treq_sel=_DREQ_ADC, chain_to=rewinder.channel
        )
        filler.config(
            read=_FIFO, write=self._ring, count=len(self._ring), ctrl=control, trigger=True
        )
        mem32[_CS] = self._idle | _CS_START_MANY
        self._since = now() + time_of(2, self._conversions)

    def _stop(self):
        mem32[_CS] = self._idle
        while not mem32[_CS] & _CS_READY:
            pass
        # Unchain first, or aborting one channel could start the other.
        for channel in (self._rewinder, self._filler):
            channel.ctrl = channel.pack_ctrl(enable=False)
        for channel in (self._rewinder, self._filler):
            channel.active(False)
        while not mem32[_FCS] & _FCS_EMPTY:
            mem32[_FIFO]  # Reading pops a sample.
        mem32[_FCS] = 0

    def due(self, start):
        return start + time_of(self._length + 1, self._conversions)

    def read(self, start, block):
        if start < self._since:
            return False
        if not self._undisturbed():
            self._start()
            return False
        size = len(self._ring)
        # Time first: a pause between the two can then only make the block a little late.
        moment = now()
        position = size - self._filler.count
        behind = max(samples_in(moment - start, self._conversions), self._length)
        self._copy((position - behind) % size, block)
        # The block holds only if the DMA has not come round to its first sample.
        return behind + samples_in(now() - moment, self._conversions) + 2 < size

    def _undisturbed(self):
        """False if samples were lost, or other code has used the ADC."""
        running = mem32[_CS] & (_CS_START_MANY | _CS_AINSEL | _CS_EN)
        return running == self._idle | _CS_START_MANY and not mem32[_FCS] & _FCS_OVER

    def _copy(self, first, block):
        ring, size = memoryview(self._ring), len(self._ring)
        if self._stride > 1:
            for index in range(len(block)):
                block[index] = ring[(first + index * self._stride) % size]
            return
        head = min(len(block), size - first)
        target = memoryview(block)
        target[:head] = ring[first : first + head]
        target[head:] = ring[: len(block) - head]

    def close(self):
        self._stop()
        self._filler.close()
        self._rewinder.close()
