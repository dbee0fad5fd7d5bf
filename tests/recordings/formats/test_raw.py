import gzip

import pytest

from primetone import PrimetoneError
from primetone.recordings.formats._names import read_name
from tests.recordings.formats.files import IQ, OTHER, SIGNAL, STEREO, check, integers, opened

FLOATS = IQ.astype("<c8").tobytes()
SIGNED = (STEREO * 128).astype("i1").tobytes()


@pytest.mark.parametrize(
    ("extensions", "content"),
    [
        ("cu8 complex16u CU8", integers(STEREO, 1)),
        ("cs8 complex16s", SIGNED),
        ("cs16 complex32s sc16 ci16_le", integers(STEREO)),
        ("cf32 cfile complex fc32", FLOATS),
        ("cf64", IQ.astype("<c16").tobytes()),
        ("cu8.gz", gzip.compress(integers(STEREO, 1))),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_extension_gives_the_datatype(tmp_path, extensions, content):
    for extension in extensions.split():
        recording = opened(tmp_path / f"g001_433.92M_250k.{extension}", content)
        check(recording, IQ, 250_000)
        assert recording.captures[0].center == 433_920_000
        assert recording.facts["rate"][1] == "the file's name"


@pytest.mark.parametrize(
    ("name", "rate", "center"),
    [
        ("g012_868M_1024k.cu8", 1_024_000, 868e6),
        ("gfile001.cu8", None, None),
        ("door-433920kHz-2.4Msps.cu8", 2.4e6, 433.92e6),
        ("2.45GHz_20MSps.cs8", 20e6, 2.45e9),
        ("key_433,92M_250k.cu8", 250e3, 433.92e6),
        ("001_433MHz_250000sps.cu8", 250e3, 433e6),
        ("RTL-SDR-20240101_101500-433_92MHz-2_4MSps-1MHz.complex16s", 2.4e6, 433.92e6),
        ("gqrx_20240101_101500_145800000_1800000_fc.raw", 1.8e6, 145.8e6),
        ("fc100MHz_fs2MHz_bw200kHz.cf32", 2e6, 100e6),
        ("sr=48000_freq=7.1e6.cf32", 48e3, 7.1e6),
        ("ft8_40m_4G_v2k_take3.cf32", None, None),
        ("rate_20240110.cf32", None, None),
        ("433.92M_2M.cu8", None, None),
    ],
)
def test_what_a_name_says(name, rate, center):
    facts = read_name(name)
    assert (facts.rate and facts.rate.value, facts.center and facts.center.value) == (rate, center)


def test_gqrx(tmp_path):
    check(opened(tmp_path / "gqrx_20240101_101500_145800000_96000_fc.raw", FLOATS), IQ, 96_000)


def test_portapack(tmp_path):
    (tmp_path / "BBD_0001.TXT").write_text("sample_rate=500000\r\ncenter_frequency=315000000\r\n")
    recording = opened(tmp_path / "BBD_0001.C16", integers(STEREO))
    check(recording, IQ, 500_000)
    assert recording.captures[0].center == 315e6


def test_flags_override_the_name(tmp_path):
    path = tmp_path / "a_433M_250k.cf32"
    check(opened(path, SIGNED, datatype="ci8", rate=1e6), IQ, 1e6)
    check(opened(path, datatype="cs8", iq=False, channel=1), OTHER, 250e3)


def test_real_samples_take_no_centre_from_the_name(tmp_path):
    recording = opened(tmp_path / "tone_440Hz_8k.s16", integers(SIGNAL))
    check(recording, SIGNAL, 8000)
    assert recording.captures[0].center is None


def test_samples_that_open_like_a_compressed_file(tmp_path):
    assert len(opened(tmp_path / "a_8k.cu8", b"\x1f\x8b\x08\x80").samples) == 2


def test_a_truncated_last_sample(tmp_path):
    check(opened(tmp_path / "a_8k.cf32", FLOATS[:-3]), IQ[:-1], 8000, "truncated (5 of its 8")


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.cf32", FLOATS, "not stored; give the samples/s with --rate"),
        ("a_250k_500k.cf32", FLOATS, "250 kHz or 500 kHz; say which with --rate"),
        ("a.iq", FLOATS, "pass --format.*--rate"),
        ("a_8k.cf32", b"", "it is empty"),
        ("a_8k.cf32", b"abc", "no samples"),
        ("a.xlsx", b"PK", "save the sheet as CSV"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_missing_is_named(tmp_path, name, content, message):
    with pytest.raises(PrimetoneError, match=message):
        opened(tmp_path / name, content)


def test_osmocom_fft(tmp_path):
    recording = opened(tmp_path / f"door-f{433.92e6:e}-s{2.4e6:e}-t20240101101500.cfile", FLOATS)
    check(recording, IQ, 2.4e6)
    assert recording.captures[0].center == 433.92e6


@pytest.mark.parametrize(
    ("name", "content", "center"),
    [
        ("2024-01-01_10-15-00_96000SPS_137100000Hz.s16", integers(STEREO), 137.1e6),
        ("2024-01-01_10-15-00-250_96000SPS_77500Hz.s8", SIGNED, 77500),
        ("2024-01-01_10-15-00_96000SPS_137100000Hz.f32", FLOATS, 137.1e6),
        ("pass_137.1MHz_96ksps.s16", integers(STEREO), 137.1e6),
    ],
    ids=range(4),
)
def test_satdumps_plain_extensions_hold_iq(tmp_path, name, content, center):
    recording = opened(tmp_path / name, content)
    check(recording, IQ, 96_000, "--no-iq")
    assert recording.captures[0].center == center
    check(opened(tmp_path / name, iq=False), STEREO.ravel(), 96_000)


def test_demodulated_audio_stays_real_unless_told(tmp_path):
    path = tmp_path / "g001_433.92M_250k.am.s16"
    check(opened(path, integers(STEREO)), STEREO.ravel(), 250e3)
    check(opened(path, iq=True), IQ, 250e3)
