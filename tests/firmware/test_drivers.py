"""The drivers under MicroPython, on register-level fakes. None of this has run on a board."""

from fractions import Fraction

import numpy as np
import pytest

from primetone.decoding._decoder import engine_for
from tests.firmware.boards import real_plan
from tests.firmware.interpreters import PICO_2_W, PICO_W, call

SECOND = 1_000_000
CS, FCS, DIV = "0x4004c000", "0x4004c008", "0x4004c010"


def test_rp2040_registers_are_those_of_the_sdk():
    [state] = call("drive.rp2_registers", [(1009, 1)], 28)
    assert state["pin"] == 28
    assert state["adc"] == {
        CS: 0x0000_2009,  # AINSEL = 2, START_MANY, EN
        FCS: 0x0100_0009,  # THRESH = 1, DREQ_EN, EN; no SHIFT, no ERR
        DIV: 47_570 << 8 | 218,  # 48 MHz / 1,009 = 1 + 47,570 + 218.3 / 256
    }
    # ADC_FIFO; IRQ_QUIET, TREQ_SEL = 0x24, CHAIN_TO = 3, INCR_WRITE, half words, EN.
    assert state["filler"] == [0x4004_C00C, 22, 0x0032_1825]
    # CH2_AL2_WRITE_ADDR_TRIG; IRQ_QUIET, TREQ_SEL = 0x3f, no chain, words, EN.
    assert state["rewinder"] == [0x5000_00AC, 1, 0x003F_9809]
    assert abs(Fraction(*state["rate"]) / 1009 - 1) < 0.04e-6


def test_rp2350_registers_are_those_of_the_sdk():
    [state] = call("drive.rp2_registers", [(1009, 1)], 28, board=PICO_2_W)
    assert state["adc"] == {
        "0x400a0000": 0x0000_2009,
        "0x400a0008": 0x0100_0009,
        "0x400a0010": 47_570 << 8 | 218,
    }
    # As above, with TREQ_SEL = 0x30; INCR_WRITE lies a bit higher, and what follows it two.
    assert state["filler"] == [0x400A_000C, 22, 0x00E0_6045]
    assert state["rewinder"] == [0x5000_00AC, 1, 0x00FE_6009]


@pytest.mark.parametrize(
    ("board", "pins"),
    [(PICO_W, {"WL_GPIO1": 1}), (PICO_2_W, {"WL_GPIO1": 1}), ("Another W board with RP2040", {})],
)
def test_only_a_picos_regulator_is_quietened(board, pins):
    assert call("drive.rp2_registers", [(1009, 1)], board=board)[0]["pins"] == pins


@pytest.mark.parametrize("board", [PICO_W, PICO_2_W])
def test_a_change_of_rate_gives_an_unbroken_block_at_once(board):
    blocks = call("drive.rp2_turns", [353, 727, 739, 1009], board=board)
    assert [steps for _, steps in blocks] == [[3], [2], [1], [1]]
    assert all(first <= 3 for first, _ in blocks)


def test_rp2040_dividers_match_the_table_in_rp_hal():
    table = {1000: (47_999, 0), 1024: (46_874, 0), 1337: (35_900, 70), 4096: (11_717, 192)}
    states = call("drive.rp2_registers", [(rate, 1) for rate in table])
    assert [divmod(state["adc"][DIV], 256) for state in states] == list(table.values())


@pytest.mark.parametrize("whole", [False, True])
def test_rp2040_reports_the_rate_that_its_registers_give(whole):
    rates = [(p, d) for p in (101, 727, 733, 1009, 4093, 32_749, 499_979) for d in (1, 3, 10)]
    for rate, state in zip(rates, call("drive.rp2_registers", rates, 26, not whole), strict=True):
        integer, fraction = divmod(state["adc"][DIV], 256)
        cycles = 1 + integer + Fraction(fraction, 256)
        stride = state["filler"][1] // 22
        assert Fraction(*state["rate"]) == 48_000_000 / cycles / stride
        step = 1 if whole else Fraction(1, 256)
        assert abs(cycles - 48_000_000 / Fraction(*rate) / stride) <= step / 2
        assert fraction == 0 or step < 1


@pytest.mark.parametrize(("prime", "stride"), [(1009, 1), (101, 8)])
@pytest.mark.parametrize("frame", [SECOND - 900, SECOND + 900])
def test_rp2040_cuts_unbroken_blocks_at_their_times(prime, stride, frame):
    starts = [123_456 + index * frame for index in range(12)]
    reads = [(start, index % 3 * 400_000) for index, start in enumerate(starts)]
    blocks = call("drive.rp2_blocks", prime, (prime, 1), reads)
    for start, (first, steps) in zip(starts, blocks, strict=True):
        assert steps == [stride]
        assert abs((first - start * prime * stride / SECOND + 2048) % 4096 - 2048) <= 1.5


def test_rp2040_drops_only_the_blocks_that_the_dma_overwrote():
    reads = [(0, 0), (SECOND, 0), (2 * SECOND, 2_500_000), *[(n * SECOND, 0) for n in (3, 4, 5)]]
    blocks = call("drive.rp2_blocks", 1009, (1009, 1), reads)
    assert blocks == [None, block_of_second(1), None, None, block_of_second(4), block_of_second(5)]


def block_of_second(second):
    return [pytest.approx(1009 * second % 4096, abs=1), [1]]


@pytest.mark.parametrize("fault", ["overflow", "another input"])
def test_rp2040_starts_afresh_when_disturbed(fault):
    before, spoiled, restarted, after = call("drive.rp2_disturbed", fault)
    assert (before[1], spoiled, restarted, after[1]) == ([1], None, None, [1])


def test_rp2040_stops_its_dma_on_closing():
    assert call("drive.rp2_closed") == [[[False, 0, True]] * 2, 1]


def test_another_chip_an_old_micropython_and_an_impossible_rate_are_refused():
    assert "RP9999" in call("drive.rp2_refusal", (1009, 1), board="Pico 9 with RP9999")
    assert "1.26" in call("drive.rp2_refusal", (1009, 1), (1, 25, 0), board=PICO_2_W)
    assert call("drive.rp2_refusal", (1009, 1), (1, 24, 0)) is None
    assert "500,000" in call("drive.rp2_refusal", (500_029, 1))


def test_pyboard_rounds_its_period_and_reports_the_true_rate():
    state = call("drive.pyboard_blocks", 1009, (1009, 1), [])
    # An update comes every (PSC + 1) * (ARR + 1) cycles, and 84 MHz / 1,009 is 83,250.7.
    assert state["timer"] == {"PSC": 0, "ARR": 83_250}
    assert Fraction(*state["rate"]) == Fraction(84_000_000, 83_251)


def test_pyboard_samples_on_the_grid_from_the_start_of_the_frame():
    reads = [(2 * SECOND, 0), (4 * SECOND, 300_000), (6 * SECOND, 4000)]
    blocks = call("drive.pyboard_blocks", 1009, (1009, 1), reads)["blocks"]
    assert blocks == [block_of_second(2), None, block_of_second(6)]


@pytest.mark.parametrize("resolution", [1, 100])
def test_the_decoder_follows_the_default_rates_of_an_rp2040(resolution):
    plan = real_plan((3607, 3691, 3769, 3851, 3929, 4013, 4093), resolution, bins=200_000)
    states = call("drive.rp2_registers", [(p * resolution, 1) for p in plan.primes], 26, False)
    tones, amplitudes = resolution * np.array([187_654.3, 12_345.6, 71_828.2]), [0.3, 0.1, 0.01]
    engine, noise, spectra = engine_for(plan), np.random.default_rng(0), []
    for prime, state in zip(plan.primes, states, strict=True):
        rate = float(Fraction(*state["rate"]))
        samples = np.sin(2 * np.pi * np.outer(np.arange(prime) / rate, tones)) @ amplitudes
        spectra.append(engine.transform(samples + noise.normal(0, 1 / 2048, prime), rate))
    estimate = engine.solve(spectra, final=True)
    assert estimate.status == "ok"
    assert estimate.frequencies == pytest.approx(tones, abs=0.05 * resolution)
