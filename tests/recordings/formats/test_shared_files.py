"""Other people's files, against the figures published with them and independent readers."""

import numpy as np
import pytest
import soundfile

from primetone import PrimetoneError
from tests.recordings.formats.files import opened, samples_of
from tests.support import shared_file

KIWI = "recordings/20171127T104156Z_77500_HB9RYZ_iq.wav"
# The rate, the length and whether it is IQ, for the files that libsndfile cannot check.
LISTED = {
    "formats/flac_12bit.flac": (44100, 218666, False),
    "formats/flac_no_total_samples.flac": (48000, 336410, False),
    "formats/sigmf_logo.sigmf-data": (48000, 288000, False),
    "formats/tek_MSO64_analog.csv": (2.5e10, 50000, False),
    "formats/keysight_scope_0.csv": (1e6, 1999, False),
    "formats/rigol_DS2072A-9.csv": (2e6, 14000, False),
    "formats/rigol_DS1204B-A-original.csv": (125000, 8192, False),
    "recordings/V16-beacon-NB-IoT-uplink.sigmf-data": (640000, 512000, True),
    KIWI: (12001, 353792, True),
}
LACKING_A_RATE = {"formats/0x0.sigmf-data": 1700, "recordings/urh_pwm.complex16s": 1037684}


@pytest.mark.parametrize("name", LISTED)
def test_rate_and_length(name):
    recording = opened(shared_file(name))
    samples = samples_of(recording)
    assert (recording.rate, len(samples), np.iscomplexobj(samples)) == LISTED[name]
    assert 0 < abs(samples).max() < 10


@pytest.mark.parametrize("name", LACKING_A_RATE)
def test_a_missing_rate_is_all_that_is_asked(name):
    with pytest.raises(PrimetoneError, match=r"with --rate, as in --rate 2\.4M$"):
        opened(shared_file(name))
    assert len(opened(shared_file(name), rate=1e6).samples) == LACKING_A_RATE[name]


def test_every_other_file_agrees_with_libsndfile():
    root = shared_file("")
    paths = [*root.glob("formats/*"), *root.glob("recordings/*")]
    known = {root / name for name in (*LISTED, *LACKING_A_RATE)}
    others = [p for p in paths if p not in known and p.suffix not in (".md", ".sigmf-meta")]
    assert others
    for path in others:
        expected, rate = soundfile.read(path, always_2d=True)
        recording = opened(path)
        assert (recording.rate, recording.captures[0].center) == (rate, None)
        np.testing.assert_array_equal(samples_of(recording), expected[:, 0])


def test_centres():
    assert opened(shared_file(KIWI)).captures[0].center == 77500
    captures = opened(shared_file("formats/0x0.sigmf-data"), rate=1).captures
    assert [(c.start, c.stop, c.center) for c in captures] == [
        (0, 100, 512),
        (100, 700, 512),
        (700, 1700, 512),
    ]
