"""An RP2040's or RP2350's ADC and DMA at the level of registers: `machine`, `rp2` and `os`.

Addresses, fields and behaviour follow the Pico SDK's addressmap.h, adc.h, dma.h and dreq.h;
`DMA` follows MicroPython's rp2_dma.c. Conversion n gives n % 4096, so a block shows when it was
taken. The DMA writes real memory, and only inside buffers that it was handed.
"""

import sys

import uctypes
import virtual_time

DMA_BASE, DMA_STRIDE, AL2_WRITE_ADDR_TRIG = 0x50000000, 0x40, 0x2C
PERMANENT = 63
CTRL_WIDTHS = {"size": 2, "chain_to": 4, "treq_sel": 6}
Timer = virtual_time.Timer
channels = []
buffers = []
pins = {}


def become(name):
    """Take on the registers of the chip that `name` ends with."""
    global machine, CS, FCS, FIFO, DIV, CS_WRITABLE, DREQ_ADC, CTRL_SHIFTS
    machine = name
    CTRL_SHIFTS = {"enable": 0, "size": 2, "inc_read": 4}
    if name.endswith("RP2350"):
        CS, CS_WRITABLE, DREQ_ADC = 0x400A0000, 0x01FFF00B, 48
        CTRL_SHIFTS.update(inc_write=6, chain_to=13, treq_sel=17, irq_quiet=23)
    else:
        CS, CS_WRITABLE, DREQ_ADC = 0x4004C000, 0x001F700B, 36
        CTRL_SHIFTS.update(inc_write=5, chain_to=11, treq_sel=15, irq_quiet=21)
    FCS, FIFO, DIV = CS + 0x08, CS + 0x0C, CS + 0x10
    mem32.registers = {CS: 0, FCS: 0, DIV: 0}


class Converter:
    def __init__(self):
        self.fifo = []
        self.overflowed = False
        self.started = self.converted = 0
        self.pins = []

    def __getitem__(self, address):
        if address == FIFO:
            return self.fifo.pop(0)
        value = self.registers[address]
        if address == FCS:
            return value | (not self.fifo) << 8 | self.overflowed << 11 | len(self.fifo) << 16
        return value | (value & 1) << 8 if address == CS else value

    def __setitem__(self, address, value):
        if address == CS and value & 8 and not self.registers[CS] & 8:
            self.started, self.converted = virtual_time.elapsed, 0
        if address == FCS and value & 1 << 11:
            self.overflowed = False
        self.registers[address] = value & {CS: CS_WRITABLE, FCS: 0x0F00000F, DIV: 0xFFFFFF}[address]

    def period(self):
        """In 256ths of a 48 MHz cycle."""
        divider = self.registers[DIV]
        return max((1 + (divider >> 8)) * 256 + (divider & 0xFF), 96 * 256)

    def advance(self):
        if self.registers[CS] & 9 != 9:
            return
        due = (virtual_time.elapsed - self.started) * 48 * 256 // self.period()
        for count in range(self.converted, due):
            control = self.registers[FCS]
            if control & 1 and len(self.fifo) < 4:
                self.fifo.append(count % 4096)
            elif control & 1:
                self.overflowed = True
            if control & 8 and len(self.fifo) >= control >> 24:
                for channel in channels:
                    channel.request(DREQ_ADC)
        self.converted = due


class Registers:
    def __init__(self, address):
        self.address = address

    def __getitem__(self, words):
        return Registers(self.address + 4 * words.start)


def _address(target):
    if isinstance(target, (int, Registers)):
        return getattr(target, "address", target)
    span = uctypes.addressof(target), len(target) * len(bytes(target[:1]))
    if span not in buffers:
        buffers.append(span)
    return span[0]


def _memory(address, size):
    assert any(start <= address <= start + length - size for start, length in buffers), "stray DMA"
    return uctypes.bytearray_at(address, size)


def addressof(buffer):
    """The low 32 bits, as a board's addresses have."""
    return uctypes.addressof(buffer) & 0xFFFFFFFF


class DMA:
    def __init__(self):
        # The Wi-Fi chip's driver holds the first two channels.
        self.channel = 2 + len(channels)
        self.registers = Registers(DMA_BASE + DMA_STRIDE * self.channel)
        self.ctrl = self.count = 0
        self.busy = self.closed = False
        channels.append(self)

    def pack_ctrl(self, **fields):
        values = {"enable": 1, "size": 2, "inc_read": 1, "inc_write": 1, "irq_quiet": 1}
        values.update(chain_to=self.channel, treq_sel=PERMANENT)
        values.update(fields)
        return sum(int(value) << CTRL_SHIFTS[name] for name, value in values.items())

    def field(self, name):
        return self.ctrl >> CTRL_SHIFTS[name] & (1 << CTRL_WIDTHS.get(name, 1)) - 1

    def config(self, read, write, count, ctrl, trigger=False):
        self.read, self.write = _address(read), _address(write)
        self.reload, self.ctrl = count, ctrl
        if trigger:
            self.trigger()

    def trigger(self):
        if self.field("enable"):
            self.count, self.busy = self.reload, True
            while self.request(PERMANENT):
                pass

    def request(self, source):
        if not (self.busy and self.field("enable") and self.field("treq_sel") == source):
            return False
        size = 1 << self.field("size")
        if self.read == FIFO:
            value = mem32[FIFO]
        else:
            value = int.from_bytes(_memory(self.read, size), "little")
        self.store(value, size)
        self.read += size * self.field("inc_read")
        self.write += size * self.field("inc_write")
        self.count -= 1
        if not self.count:
            self.busy = False
            if self.field("chain_to") != self.channel:
                channels[self.field("chain_to") - 2].trigger()
        return True

    def store(self, value, size):
        for channel in channels:
            if self.write == channel.registers.address + AL2_WRITE_ADDR_TRIG and size == 4:
                channel.write = channel.write >> 32 << 32 | value
                channel.trigger()
                return
        _memory(self.write, size)[:] = value.to_bytes(size, "little")

    def active(self, run):
        assert not run
        self.busy = False

    def close(self):
        self.closed = True


def ADC(pin):
    mem32.pins.append(pin)
    mem32[CS] = mem32[CS] | 1


class Pin:
    OUT = 1

    def __init__(self, name, mode):
        if name.startswith("WL_") and " W " not in machine:
            raise ValueError("unknown named pin")
        assert mode == self.OUT
        self.name = name

    def value(self, level):
        pins[self.name] = level


def uname():
    return sys.modules[__name__]


mem32 = Converter()
become("Raspberry Pi Pico W with RP2040")
virtual_time.listeners.append(mem32.advance)
for name in ("machine", "rp2", "os", "uctypes"):
    sys.modules[name] = sys.modules[__name__]
