import numpy as np
import pytest

from primetone.assembly._converting import converter_for
from primetone.base._datatypes import parse_datatype


@pytest.mark.parametrize("kind", "rc")
@pytest.mark.parametrize("number", ["i8", "u8", "i16_le", "u16_le", "i16_be", "i32_le", "f32_le"])
def test_every_stored_number_converts_as_numpy_has_it(kind, number):
    datatype = parse_datatype(kind + number)
    data = np.arange(65536, dtype="<u2").tobytes() + bytes(range(24))
    expected = datatype.decode(data)
    samples = converter_for(datatype, len(expected))(data)
    assert samples.dtype == expected.dtype
    assert samples.tobytes() == expected.tobytes()
