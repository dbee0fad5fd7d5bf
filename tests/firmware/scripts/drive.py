"""The hardware drivers on their fakes, in virtual time."""

import virtual_time

# isort: split
import fake_pyboard
import fake_rp2
from primetone_board._clock import now
from primetone_board._conditioning import new_block
from primetone_board.drivers import _pyboard, _rp2


def _read(driver, prime, start, late=0):
    """A block as [its first sample, the set of steps between samples], or None if missed."""
    virtual_time.sleep_us(max(driver.due(start) + late - now(), 0))
    block = new_block(prime)
    if not driver.read(start, block):
        return None
    return [block[0], sorted({(block[i] - block[i - 1]) % 4096 for i in range(1, prime)})]


def rp2_registers(rates, pin=26, fractional_divider=True):
    results = []
    for rate in rates:
        fake_rp2.channels.clear()
        driver = _rp2.Driver([(11, rate)], pin, fractional_divider)
        adc, (filler, rewinder) = fake_rp2.mem32, fake_rp2.channels
        results.append(
            {
                "adc": {hex(address): value for address, value in adc.registers.items()},
                "pin": adc.pins[-1],
                "filler": [filler.read, filler.reload, filler.ctrl],
                "rewinder": [rewinder.write, rewinder.reload, rewinder.ctrl],
                "rate": driver.rate,
                "pins": fake_rp2.pins,
            }
        )
        driver.close()
    return results


def rp2_blocks(prime, rate, reads):
    """`reads` holds pairs of a block's start, and how late the node comes for it."""
    driver = _rp2.Driver([(prime, rate)], 26, True)
    return [_read(driver, prime, start, late) for start, late in reads]


def rp2_turns(primes):
    """Each block as its first sample and steps, taken as soon as its rate is set."""
    driver = _rp2.Driver([(prime, (prime, 1)) for prime in primes], 26, True)
    return [_read(driver, prime, driver.select(index)) for index, prime in enumerate(primes)]


def rp2_disturbed(fault):
    driver = _rp2.Driver([(1009, (1009, 1))], 26, True)
    blocks = [_read(driver, 1009, 1_000_000)]
    if fault == "overflow":
        fake_rp2.channels[0].busy = False
    else:
        fake_rp2.mem32[fake_rp2.CS] = 0x400B
    return blocks + [_read(driver, 1009, second * 1_000_000) for second in (2, 3, 4)]


def rp2_closed():
    _rp2.Driver([(1009, (1009, 1))], 26, True).close()
    states = [
        [channel.busy, channel.field("enable"), channel.closed] for channel in fake_rp2.channels
    ]
    return [states, fake_rp2.mem32.registers[fake_rp2.CS]]


def rp2_refusal(rate, version=None):
    if version:
        _rp2.sys = type("sys", (), {"implementation": type("it", (), {"version": version})})
    try:
        _rp2.Driver([(1009, rate)], 26, True)
    except ValueError as error:
        return str(error)


def pyboard_blocks(prime, rate, reads):
    driver = _pyboard.Driver([(prime, rate)], "X1")
    blocks = [_read(driver, prime, start, late) for start, late in reads]
    return {"timer": fake_pyboard.timers[0].registers, "rate": driver.rate, "blocks": blocks}
