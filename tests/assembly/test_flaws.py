import numpy as np
import pytest

from primetone.assembly._flaws import find_flaws, measure
from primetone.base._datatypes import parse_datatype
from primetone.protocol._wire import Block
from tests.assembly.signals import PRIMES

DATATYPES = ["cu8", "ri8", "ci16_le", "ri16_le", "cf32_le", "rf64_le"]


def flaws(wave, dtype, primes=PRIMES, repeated=False):
    """`wave` maps a block's times to complex samples."""
    datatype, frame = parse_datatype(dtype), []
    for prime in primes:
        values = wave(np.arange(prime) / prime) + np.zeros(prime, complex)
        data = datatype.encode(values if datatype.is_complex else values.real)
        block = Block(array="a", node="n", frame=0, dtype=dtype, data=data)
        frame.append(measure(block, datatype.decode(data)))
    return find_flaws(frame, {one.prime: one.block.data for one in frame} if repeated else {})


def noise(time, level):
    return level * np.random.default_rng(len(time)).standard_normal(2 * len(time)).view(complex)


def clip(values, limit):
    return np.clip(values.view(float), -limit, limit).view(complex)


@pytest.mark.parametrize("dtype", DATATYPES)
def test_a_clean_sine_raises_no_alarm_wherever_it_aliases(dtype):
    rng = np.random.default_rng(3)
    prime = PRIMES[2]
    residues = [0, 1e-6, 1e-3, 0.01, 0.1, 0.5, 1, *(prime / n for n in (2, 3, 4, 8, 16, 32))]
    for residue in (*residues, *rng.uniform(0, prime, 10)):
        for amplitude in (1.0, 0.5, 0.03):
            for phase in (0, *rng.uniform(0, 1, 2)):

                def sine(time, hertz=23 * prime + residue, amplitude=amplitude, phase=phase):
                    return amplitude * np.exp(2j * np.pi * (hertz * time + phase))

                found = flaws(sine, dtype)
                # A block of zeros beside a tone cannot be told from a dead node's.
                vanished = np.abs(sine(np.arange(prime) / prime).real).max() < 1 / 256
                assert not found or (vanished and dtype[0] == "r"), (residue, amplitude, phase)


@pytest.mark.parametrize("dtype", DATATYPES)
@pytest.mark.parametrize(
    "wave",
    [
        lambda time: 0,
        lambda time: 0.4 + 0.1j,
        lambda time: noise(time, 0.3),
        lambda time: clip(noise(time, 0.4), 1),
        lambda time: clip(noise(time, 5), 0.7),
        lambda time: clip(1.2 * np.exp(2j * np.pi * 7777.7 * time), 1),
        lambda time: np.sign(np.sin(2 * np.pi * 7777.7 * time)),
    ],
    ids=["silence", "dc", "noise", "all clip a little", "all clip hard", "loud sine", "square"],
)
def test_what_every_node_sees_is_the_signal(wave, dtype):
    assert flaws(wave, dtype) == flaws(wave, dtype, repeated=True) == {}


def test_input_below_one_step_of_the_adc_is_not_stuck():
    assert flaws(lambda time: noise(time, 0.001 if len(time) < 400 else 0.002), "cu8") == {}


@pytest.mark.parametrize("dtype", DATATYPES)
@pytest.mark.parametrize(("limit", "drive"), [(1, 0.9), (1 / 4, 0.9), (1, 1e6)])
def test_clipping_shows_at_any_limit(dtype, limit, drive):
    def wave(time):
        return clip(noise(time, limit * (drive if len(time) == PRIMES[0] else 0.2)), limit)

    assert flaws(wave, dtype) == {PRIMES[0]: "clipping"}


@pytest.mark.parametrize("dtype", DATATYPES)
@pytest.mark.parametrize("level", [0, 0.1, -1])
def test_a_flat_block_among_live_ones_is_stuck(dtype, level):
    found = flaws(lambda time: level if len(time) in PRIMES[:2] else noise(time, 0.1), dtype)
    assert found == dict.fromkeys(PRIMES[:2], "stuck")


def test_tiny_blocks_are_not_judged():
    assert flaws(lambda time: 0 if len(time) == 5 else noise(time, 0.1), "cu8", (5, 37, 41)) == {}
