"""Files of the kinds that people bring, and real emissions, with no flags."""

import re

import pytest

from benchmarks.real_emissions import judge_bat, judge_file
from primetone import PrimetoneError
from tests.scanning.signals import reports, scan
from tests.support import shared_file

# The rate, the strongest line away from DC with its level, and what must be said.
INPUTS = {
    "phone_one_lost_row.csv": (100, 12, 0, "1 row is missing"),
    "phone_tenth_lost.csv": (100, 12, 0, "about 278 rows are missing"),
    "phone_first_time_twice.csv": (100, 12, 0, "repeated"),
    "phyphox.zip": (100, 12, 0, None),
    "two_sensors.csv": (100, 12, 0, "'ACC', 'GYR'"),
    "two_sensors.csv --variable GYR": (100, 30, -20, None),
    "long_xyz.csv --channel 1": (100, 30, 0, None),
    "scope_freq_heading.csv": (100_000, 1000, 0, None),
    "time_units_in_cells.csv": (100_000, 1000, 0, None),
    "record_cut_short.csv": (100_000, 1000, 0, "'Record Length' in the header says 8,000"),
    "uff58_time.uff": (4096, 100, 0, None),
    "guano_te10.wav": (384_000, 45_000, -6, None),
    "2024-01-01_10-15-00_96000SPS_433920000Hz.s16": (96_000, 433.93e6, -6, "I and Q"),
    "name-f4.339200e+08-s9.600000e+04-t20240101101500.cfile": (96_000, 433.93e6, -6, None),
    "square_short.csv": (285_714, 100, 8.1, None),
    "three_cycles.csv": (560_000, 200, 6, None),
    "square_1v.csv": (10_000, 100, 2.1, None),
    "weak_100M_250k.cu8": (250_000, 100.03e6, -50.6, None),
}
EMISSIONS = (
    "acurite5n1_433.92M_250k.cu8 aero_burst.wav bat_eptser.wav bat_myomys.wav dsc_433.92M_250k.cu8 "
    "f007th_433.92M_250k.cu8 ft8_quiet.wav kisko_868.3M_250k.cu8 navtex.wav nexus_433.92M_250k.cu8 "
    "nxdn48_iq.wav oregon_433.92M_250k.cu8 pt2262_433.92M_250k.cu8"
)


@pytest.mark.parametrize("case", INPUTS)
def test_inputs(case):
    rate, frequency, level, warning = INPUTS[case]
    name, *flags = case.split()
    result = scan(shared_file(f"inputs/{name}"), *flags, "--json")
    assert re.search(rf"^rate: +{rate}\b", result.stderr, re.MULTILINE)
    assert (warning in result.stderr) if warning else ("warning" not in result.stderr)
    for report in reports(result):
        tone = next(tone for tone in report["tones"] if not tone.get("dc"))
        assert tone["frequency"] == pytest.approx(frequency, abs=rate * 1e-6)
        assert tone["level_db"] == pytest.approx(level, abs=0.2)
        assert "emission" not in tone
        assert not report["emissions"]


def test_a_table_of_spectra_is_refused():
    with pytest.raises(PrimetoneError, match="table of spectra"):
        scan(shared_file("inputs/rtl_power.csv"))


@pytest.mark.parametrize("name", ["band_noise_only.wav", "rumble_only.wav"])
def test_noise_gives_no_steady_tone(name):
    for report in reports(scan(shared_file(f"inputs/{name}"), "--json")):
        assert all("emission" in tone for tone in report["tones"])
        if name.startswith("band"):
            (emission,) = report["emissions"]
            assert (emission["low"], emission["high"]) == pytest.approx((900, 1100), abs=30)


@pytest.mark.parametrize("name", EMISSIONS.split())
def test_a_few_rows_hold_a_real_files_energy(name):
    _, _, *shares = judge_file(shared_file(f"emissions/{name}"))
    assert min(shares) >= 0.8


@pytest.mark.parametrize("name", ["bat_eptser.wav", "bat_myomys.wav"])
def test_slow_samplers_place_a_bats_calls_or_say_that_they_cannot(name):
    calls, placed, _, misplaced, says_so = judge_bat(shared_file(f"emissions/{name}"))
    assert calls >= 4
    assert misplaced == 0
    assert placed == calls or (says_so and name == "bat_myomys.wav")
