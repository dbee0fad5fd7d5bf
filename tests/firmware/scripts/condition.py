"""Simulated and conditioned blocks, with ulab where the interpreter has it."""

from array import array

from primetone_board import _conditioning
from primetone_board.drivers import _simulated


def _conditioned(conditioner, block):
    conditioner.apply(block)
    return {"samples": list(block), "clipped": conditioner.clipped, "peak": conditioner.peak}


def simulate(prime, rate, tones, starts):
    driver, conditioner = _simulated.Driver([(prime, rate)], tones), _conditioning.Conditioner()
    block, blocks = memoryview(_conditioning.new_block(prime + 6))[:prime], []
    for start in starts:
        driver.synthesise(start, block)
        codes = list(block)
        blocks.append(dict(_conditioned(conditioner, block), codes=codes))
    return {"ulab": bool(_conditioning.np), "rate": driver.rate, "blocks": blocks}


def condition(patterns, repeats):
    conditioner = _conditioning.Conditioner()
    return [_conditioned(conditioner, array("h", pattern * repeats)) for pattern in patterns]


def both_ways(name, *arguments):
    with_ulab = globals()[name](*arguments)
    _conditioning.np = None
    return [with_ulab, globals()[name](*arguments)]
