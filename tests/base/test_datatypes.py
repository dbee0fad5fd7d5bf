import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from primetone import PrimetoneError
from primetone.base._datatypes import parse_datatype

WIDE = [f"{n}_{e}" for n in ("i16", "u16", "i32", "u32", "f32", "f64") for e in ("le", "be")]
NAMES = [kind + number for kind in "rc" for number in ("i8", "u8", *WIDE)]


@pytest.mark.parametrize(
    ("name", "data", "expected"),
    [
        ("cu8", b"\x00\x80\xff\xc0", [-1, 127 / 128 + 0.5j]),
        ("ri8", b"\x80\x40", [-1, 0.5]),
        ("ri16_be", b"\x40\x00\xff\xff", [0.5, -1 / 32768]),
        ("ru16_le", b"\x00\x80\x00\x00", [0, -1]),
        ("ci32_le", b"\x01\0\0\x40\0\0\0\xc0", [0.5 + 2.0**-31 - 0.5j]),
        ("rf32_be", b"\x40\x20\0\0", [2.5]),
    ],
)
def test_full_scale_is_one(name, data, expected):
    assert parse_datatype(name).decode(data).tolist() == expected


@given(st.sampled_from(NAMES), st.lists(st.integers(-128, 127), max_size=20))
def test_encoding_is_undone_by_decoding(name, counts):
    datatype = parse_datatype(name)
    samples = np.array(counts) / 128
    if datatype.is_complex:
        samples = samples + 1j * samples[::-1]
    data = datatype.encode(samples)
    assert (datatype.name, len(data)) == (name, len(counts) * datatype.sample_bytes)
    np.testing.assert_array_equal(datatype.decode(data), samples)


def test_integers_saturate():
    assert parse_datatype("ru8").encode([-3, 1, np.inf, np.nan]) == b"\x00\xff\xff\x80"


@pytest.mark.parametrize("name", ["ci16", "cf16_le", "", "i8", None, 7])
def test_other_names_are_refused(name):
    with pytest.raises(PrimetoneError, match="--format must be a SigMF datatype"):
        parse_datatype(name, "--format")


def test_part_of_a_sample_is_refused():
    with pytest.raises(PrimetoneError, match="4 bytes each; got 6"):
        parse_datatype("ci16_le").decode(bytes(6))
