import shutil

import numpy as np
import pytest
import soundfile

from tests.recordings.formats.files import check, chunk, fmt, integers, opened, riff
from tests.support import require, run


def counts(bits, length=20_000):
    noise = np.random.default_rng(bits).integers(-3, 4, (length, 2))
    wave = np.sin(np.arange(length)[:, None] * [0.01, 0.2]) * 2 ** (bits - 2)
    return wave.astype(np.int64) + noise


def written(path):
    values = counts(16)
    soundfile.write(path, values.astype(np.int16), 8000)
    return values / 32768, bytearray(path.read_bytes())


@pytest.mark.parametrize("bits", [8, 12, 15, 16, 20, 24, 32])
def test_every_depth_has_full_scale_one(tmp_path, bits):
    require(shutil.which("flac"), "the flac command makes these files")
    values, width = counts(bits, 9000) / 2 ** (bits - 1), -(-bits // 8)
    wav = riff(fmt(2, width, bits=bits, extensible=True), chunk(b"data", integers(values, width)))
    done = run("flac", "--lax", "--channel-map=none", "-c", "-", input=wav, text=False)
    recording = opened(tmp_path / "a.flac", done.stdout, channel=1)
    check(recording, values[:, 1], 8000)
    np.testing.assert_array_equal(recording.samples.read(5000, 9000), values[5000:, 1])


def test_unknown_length(tmp_path):
    values, content = written(tmp_path / "a.flac")
    content[22:26] = bytes(4)
    recording = opened(tmp_path / "a.flac", bytes(content), iq=True)
    check(recording, values @ [1, 1j], 8000)
    np.testing.assert_array_equal(recording.samples.read(19_999, 20_000), values[-1:] @ [1, 1j])


def test_an_id3_tag_in_front(tmp_path):
    values, content = written(tmp_path / "a.flac")
    tagged = b"ID3\3\0\0\0\0\1\2" + bytes(130) + content
    check(opened(tmp_path / "a.flac", tagged, channel=0), values[:, 0], 8000)


def test_a_truncated_file_keeps_its_whole_frames(tmp_path):
    values, content = written(tmp_path / "a.flac")
    recording = opened(tmp_path / "a.flac", bytes(content[:-500]), channel=0)
    check(recording, values[: 4 * 4096, 0], 8000, "truncated")
