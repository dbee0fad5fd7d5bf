import pytest
from hypothesis import given
from hypothesis import strategies as st

from primetone import PrimetoneError
from primetone.base._units import format_frequency, parse_band, parse_frequency


@pytest.mark.parametrize(
    ("text", "hertz"),
    [
        ("433.92M", 433_920_000),
        ("48k", 48_000),
        ("2.4 GHz", 2.4e9),
        ("1e6", 1e6),
        (" 48 KHZ ", 48_000),
        ("433.92 mhz", 433_920_000),
        ("25 mHz", 0.025),
        ("2.4\N{NO-BREAK SPACE}GHz", 2.4e9),
        ("\N{MINUS SIGN}1.5k", -1500),
        ("250 ksps", 250_000),
        (7, 7),
    ],
)
def test_frequencies_as_people_write_them(text, hertz):
    assert parse_frequency(text) == hertz


@pytest.mark.parametrize(
    "value", ["", "k", "2,4 GHz", "1 000", "nan", "inf", "1e999", "5 kg", True, None, 10**400]
)
def test_anything_else_is_refused_by_name(value):
    with pytest.raises(PrimetoneError, match="--rate must be a frequency"):
        parse_frequency(value, "--rate")


@given(st.integers(-(10**12) + 1, 10**12 - 1))
def test_formatted_frequencies_read_back(hertz):
    assert parse_frequency(format_frequency(hertz)) == hertz


def test_a_band_runs_from_low_to_high():
    assert parse_band("-1M:2M") == parse_band([-1e6, "2 MHz"]) == (-1e6, 2e6)
    with pytest.raises(PrimetoneError, match="each edge its own unit"):
        parse_band("433M:435")
