import struct

import numpy as np
import pytest
import soundfile

from primetone import PrimetoneError
from tests.recordings.formats.files import (
    IQ,
    OTHER,
    SIGNAL,
    STEREO,
    check,
    chunk,
    fmt,
    integers,
    opened,
    riff,
    samples_of,
)

MONO = integers(SIGNAL)
PAIRS = chunk(b"data", integers(STEREO))


def auxi(center):
    return chunk(b"auxi", bytes(32) + struct.pack("<I", center) + bytes(128))


@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
@pytest.mark.parametrize(
    ("kind", "endian"), [("WAV", "LITTLE"), ("WAV", "BIG"), ("WAVEX", "FILE"), ("RF64", "FILE")]
)
def test_level_is_the_same_in_every_form(tmp_path, subtype, kind, endian):
    path = tmp_path / "a.wav"
    values = STEREO if subtype in ("FLOAT", "DOUBLE") else (STEREO * 2**31).astype(np.int32)
    soundfile.write(path, values, 8000, subtype, endian, kind)
    check(opened(path, channel=1), OTHER, 8000)
    check(opened(path, iq=True), IQ, 8000)


@pytest.mark.parametrize("width", [5, 6, 7, 8])
def test_wide_integers(tmp_path, width):
    content = riff(fmt(width=width), chunk(b"data", integers(SIGNAL, width)))
    check(opened(tmp_path / "a.wav", content), SIGNAL, 8000)


def test_padded_integers_clip_at_their_own_limit(tmp_path):
    content = riff(fmt(bits=12, extensible=True), chunk(b"data", MONO))
    recording = opened(tmp_path / "a.wav", content)
    check(recording, SIGNAL, 8000)
    assert recording.clip_level == 2047 / 2048


def test_24_bits_at_the_low_end_of_32(tmp_path):
    values = SIGNAL + 2.0**-23
    content = riff(fmt(width=4, bits=24), chunk(b"data", integers(values / 256, 4)))
    check(opened(tmp_path / "a.wav", content), values, 8000)


@pytest.mark.parametrize(
    ("name", "subtype"), [("a.wav", "ULAW"), ("a.aiff", "PCM_16"), ("a.w64", "PCM_24")]
)
def test_other_codecs_and_containers(tmp_path, name, subtype):
    soundfile.write(tmp_path / name, SIGNAL, 8000, subtype)
    check(opened(tmp_path / name), soundfile.read(tmp_path / name)[0], 8000)


@pytest.mark.parametrize(
    "trailer", [chunk(b"LIST", b"INFOx"), chunk(b"zzzz", b"odd"), b"TAG" + bytes(125)]
)
def test_other_chunks_are_not_samples(tmp_path, trailer):
    unpadded = chunk(b"bext", b"odd")[:-1]
    content = riff(unpadded, unpadded, chunk(b"JUNK", b"x"), fmt(), chunk(b"data", MONO)) + trailer
    check(opened(tmp_path / "a.wav", content), SIGNAL, 8000)


@pytest.mark.parametrize("length", [0, 100, 0x7FFFF000, 0x7FFFFFFF, 0xFFFFFFFF])
def test_a_length_that_was_never_filled_in(tmp_path, length):
    content = riff(fmt(), chunk(b"data", MONO, length), length=min(length + 36, 2**32 - 1))
    check(opened(tmp_path / "a.wav", content), SIGNAL, 8000, "read")


@pytest.mark.parametrize("stated", [800, 0, 0xFFFFFFFF])
def test_a_length_that_overflowed(tmp_path, stated):
    path = tmp_path / "long.wav"
    with path.open("wb") as file:
        file.write(riff(fmt(), chunk(b"data", b"", stated), length=min(stated + 36, 2**32 - 1)))
        file.seek(2**32, 1)
        file.write(MONO + chunk(b"LIST", b"INFO") * (stated == 800))
    samples = opened(path).samples
    assert len(samples) == 2**31 + 400
    np.testing.assert_array_equal(samples.read(2**31, 2**31 + 400), SIGNAL)
    path.unlink()


def test_a_truncated_file_keeps_its_whole_samples(tmp_path):
    recording = opened(tmp_path / "a.wav", riff(fmt(), chunk(b"data", MONO))[:-3])
    check(recording, SIGNAL[:-2], 8000, "last sample is truncated")


def test_kiwisdr_chunks_join_up(tmp_path):
    parts = [chunk(b"kiwi", bytes(10)) + chunk(b"data", integers(p)) for p in np.split(STEREO, 8)]
    content = riff(fmt(2, rate=12001), *parts)
    recording = opened(tmp_path / "20240101T101500Z_77500_station.wav", content)
    check(recording, IQ, 12001, "--no-iq")
    assert recording.captures[0].center == 77500
    np.testing.assert_array_equal(recording.samples.read(49, 151), IQ[49:151])
    assert recording.samples.mapped(49, 51) is None
    np.testing.assert_array_equal(recording.samples.mapped(50, 100).values, STEREO[50:100] * 32768)
    check(opened(tmp_path / "cut_iq.wav", content[:-6]), IQ[:-2], 12001, "truncated")


XML = '<?xml version="1.0"?><SDR-XML-Root><Definition RadioCenterFreq="7100000"/></SDR-XML-Root>'


@pytest.mark.parametrize(
    ("name", "extra", "center"),
    [
        ("HDSDR_20240101_101500Z_7101kHz_RF.wav", auxi(7_100_900), 7_100_900),
        ("SDRuno_20240101_101500Z_7100kHz.wav", auxi(0), 7_100_000),
        ("renamed.wav", chunk(b"auxi", XML.encode("utf-16-le")), 7_100_000),
        ("perseus_001.wav", chunk(b"rcvr", struct.pack("<I", 999_000) + bytes(28)), 999_000),
        ("SDRSharp_20240101_101500Z_145800000Hz_IQ.wav", b"", 145_800_000),
        ("baseband_433920000Hz_10-15-00_01-01-2024.wav", b"", 433_920_000),
        ("01-Jan-2024 101500.123 7.100MHz.wav", b"", 7_100_000),
        ("kiwi.example.org_2024-01-01T10_15_00Z_7100.00_iq.wav", b"", 7_100_000),
        ("my_iq.wav", b"", None),
    ],
)
def test_stereo_from_a_receiver_is_iq(tmp_path, name, extra, center):
    recording = opened(tmp_path / name, riff(fmt(2), extra, PAIRS))
    check(recording, IQ, 8000, "--no-iq")
    assert recording.captures[0].center == center
    check(opened(tmp_path / name, iq=False), SIGNAL, 8000)


@pytest.mark.parametrize(
    ("name", "extra"),
    [
        ("tone_440Hz.wav", b""),
        ("was-44100Hz-unique.wav", b""),
        ("HDSDR_20240101_101500Z_7101kHz_AF.wav", auxi(7_100_900)),
        ("audio_433920000Hz_10-15-00_01-01-2024.wav", b""),
        ("gqrx_20240101_101500_145800000.wav", b""),
    ],
)
def test_other_stereo_is_audio(tmp_path, name, extra):
    recording = opened(tmp_path / name, riff(fmt(2), extra, PAIRS))
    check(recording, SIGNAL, 8000, "--iq")
    assert recording.captures[0].center is None


def test_mono_is_never_iq(tmp_path):
    content = riff(fmt(), auxi(7_100_900), chunk(b"data", MONO))
    recording = opened(tmp_path / "7101kHz_IQ.wav", content)
    check(recording, SIGNAL, 8000)
    assert recording.captures[0].center is None
    with pytest.raises(PrimetoneError, match="--iq needs two channels"):
        opened(tmp_path / "7101kHz_IQ.wav", iq=True)


def test_flags_override_the_header_and_say_so(tmp_path):
    content = riff(fmt(2), auxi(7_100_000), PAIRS)
    recording = opened(tmp_path / "a.wav", content, rate=9000, center=1e6, datatype="ci8")
    assert recording.facts == {
        "rate": ("9000 samples/s", "--rate, in place of 8000 samples/s from the WAV header"),
        "center": ("1 MHz", "--center, in place of 7.1 MHz from the auxi chunk"),
        "channel": ("0 and 1 of 2, as I and Q", "--iq"),
        "datatype": ("ci8", "--format"),
    }
    assert len(samples_of(recording)) == 800


def test_a_missing_channel_is_refused(tmp_path):
    with pytest.raises(PrimetoneError, match=r"--channel must be from 0 to 1.*got 2"):
        opened(tmp_path / "a.wav", riff(fmt(2), PAIRS), channel=2)


@pytest.mark.parametrize(
    ("fields", "rate", "warning"),
    [
        ("TE: 10\nSamplerate: 80000", 80_000, None),
        ("Note: TE: 5\r\n  TE :  20 \r\n\0", 160_000, None),
        ("TE: 1\nSamplerate: 8000\nWA|TE: 10", 8000, None),
        ("TE: 10\nSamplerate: 8000\nLength: 0.05", 8000, "do not fit"),
        ("TE: 10\nSamplerate: 8000\nLength: 0.005", 80_000, "do not fit"),
        ("Samplerate: 256000", 8000, "do not fit"),
        ("TE: 0\nSamplerate: fast", 8000, None),
    ],
)
def test_guano_time_expansion(tmp_path, fields, rate, warning):
    guano = chunk(b"guan", f"GUANO|Version: 1.0\n{fields}".encode())
    data = chunk(b"data", integers(SIGNAL))
    for content in (riff(fmt(), data, guano), riff(fmt(), guano, data)):
        check(opened(tmp_path / "bat.wav", content), SIGNAL, rate, warning)
    check(opened(tmp_path / "bat.wav", rate=5), SIGNAL, 5)
