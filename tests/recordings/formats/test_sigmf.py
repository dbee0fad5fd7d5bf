import json
import tarfile
import zipfile

import numpy as np
import pytest
import sigmf

from primetone import PrimetoneError
from primetone.recordings._recording import Capture
from tests.recordings.formats.files import IQ, OTHER, SIGNAL, STEREO, check, integers, opened

DATA = integers(STEREO)


def core(**fields):
    return {f"core:{key}": value for key, value in fields.items() if value is not None}


def pair(folder, data=DATA, captures=(), name="a", encoding="utf-8", **fields):
    document = {
        "global": core(**{"datatype": "ci16_le", "sample_rate": 8000, **fields}),
        "captures": [core(**capture) for capture in captures],
    }
    (folder / f"{name}.sigmf-data").write_bytes(data)
    (folder / f"{name}.sigmf-meta").write_text(json.dumps(document), encoding)
    return folder / f"{name}.sigmf-meta"


@pytest.mark.parametrize("name", ["a.sigmf-meta", "a.sigmf-data", "a"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_either_file_names_the_pair(tmp_path, name, encoding):
    pair(tmp_path, encoding=encoding)
    check(opened(tmp_path / name), IQ, 8000)


def test_real_channels_are_not_iq(tmp_path):
    path = pair(tmp_path, datatype="ri16_le", num_channels=2)
    check(opened(path), SIGNAL, 8000)
    check(opened(path, channel=1), OTHER, 8000)
    check(opened(path, iq=True), IQ, 8000)


def test_complex_channels(tmp_path):
    data = np.column_stack([IQ, -IQ, IQ / 2]).astype(">c8").tobytes()
    check(opened(pair(tmp_path, data, datatype="cf32_be", num_channels=3), channel=2), IQ / 2, 8000)


def test_captures_with_headers_in_another_file(tmp_path):
    captures = [
        {"sample_start": 1000, "frequency": 1e6, "header_bytes": 5},
        {"sample_start": 1100, "frequency": 2e6},
        {"sample_start": 1300, "frequency": 2e6, "header_bytes": 3},
    ]
    (tmp_path / "b.dat").write_bytes(b"12345" + DATA[:1200] + b"123" + DATA[1200:] + b"1234567")
    path = pair(tmp_path, b"", captures, dataset="b.dat", trailing_bytes=7, offset=1000)
    recording = opened(path)
    check(recording, IQ, 8000)
    assert recording.captures == (
        Capture(0, 100, 1e6),
        Capture(100, 300, 2e6),
        Capture(300, 400, 2e6),
    )
    assert [capture.center for capture in opened(path, center=5.0).captures] == [5, 5, 5]


def test_a_capture_past_the_end(tmp_path):
    recording = opened(pair(tmp_path, captures=[{"sample_start": 0}, {"sample_start": 900}]))
    check(recording, IQ, 8000, "truncated")
    assert recording.captures == (Capture(0, 400, None),)


def test_an_archive_from_the_sigmf_package(tmp_path):
    IQ.astype("<c8").tofile(tmp_path / "a.sigmf-data")
    fields = core(datatype="cf32_le", sample_rate=8000)
    file = sigmf.SigMFFile(data_file=tmp_path / "a.sigmf-data", global_info=fields)
    file.add_capture(0, core(frequency=915e6))
    file.archive(str(tmp_path / "packed.sigmf"))
    recording = opened(tmp_path / "packed.sigmf")
    check(recording, IQ, 8000)
    assert recording.captures[0].center == 915e6
    assert not recording.samples.storage.temporary


@pytest.mark.parametrize("kind", ["", "gz", "xz", "zip"])
def test_an_archive_of_several(tmp_path, kind):
    pair(tmp_path)
    pair(tmp_path, integers(-STEREO), name="b")
    files, path = sorted(tmp_path.iterdir()), tmp_path / f"both.sigmf.{kind}".rstrip(".")
    with zipfile.ZipFile(path, "w") if kind == "zip" else tarfile.open(path, f"w:{kind}") as packed:
        for file in files:
            (packed.write if kind == "zip" else packed.add)(file, f"./both/{file.name}")
    with pytest.raises(PrimetoneError, match="--variable: 'a', 'b'"):
        opened(path)
    check(opened(path, variable="b"), -IQ, 8000)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"sample_rate": None}, "--rate"),
        ({"sample_rate": "fast"}, "core:sample_rate must be"),
        ({"sample_rate": -1}, "core:sample_rate must be"),
        ({"datatype": None}, "--format"),
        ({"datatype": "ci12"}, "core:datatype must be"),
        ({"num_channels": 0}, "core:num_channels"),
        ({"num_channel": 2}, "spell it core:num_channels"),
        ({"captures": [{"sample_start": 1.5}]}, "core:sample_start"),
    ],
)
def test_bad_metadata_is_named(tmp_path, fields, message):
    with pytest.raises(PrimetoneError, match=message):
        opened(pair(tmp_path, **fields))


def test_flags_stand_in_for_bad_metadata(tmp_path):
    path = pair(tmp_path, sample_rate="fast", datatype="ci12")
    check(opened(path, rate=5, datatype="ci16_le"), IQ, 5)


def test_half_a_pair(tmp_path):
    pair(tmp_path).rename(tmp_path / "b.sigmf-meta")
    with pytest.raises(PrimetoneError, match=r"put 'a\.sigmf-meta' beside it"):
        opened(tmp_path / "a.sigmf-data")
    with pytest.raises(PrimetoneError, match=r"put 'b\.sigmf-data' beside"):
        opened(tmp_path / "b.sigmf-meta")
