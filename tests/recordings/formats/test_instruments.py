"""UFF58, TDMS and HDF5, and the formats that are only named."""

import contextlib
import sys

import h5py
import nptdms
import numpy as np
import pytest

from primetone import PrimetoneError
from tests.recordings.formats.files import IQ, OTHER, SIGNAL, STEREO, check, opened, samples_of


def data_set(values, function=1, step=1 / 4096, unit="s", binary=None, times=None, node=1):
    """Data set 58, in the standard's columns. `binary` is a numpy type."""
    is_double = binary is not None and np.dtype(binary).itemsize == 8
    numbers = values if times is None else np.column_stack([times, values]).ravel()
    opening = "    58"
    body = "".join(f"{v:13.5E}" + "\n" * (i % 6 == 5) for i, v in enumerate(numbers))
    body = body.rstrip("\n").encode() + b"\n"
    if binary:
        body = numbers.astype(binary).tobytes()
        opening += f"b{1 + (binary[0] == '>'):6}{2:6}{11:12}{len(body):12}{0:6}{0:6}{0:12}{0:12}"
    lines = ["    -1", opening, "Bearing", *["NONE"] * 4]
    lines.append(f"{function:5}{0:10}{0:5}{0:10} {'NONE':10}{node:10}{3:4} {'NONE':10}{0:10}{0:4}")
    lines.append(
        f"{2 + 2 * is_double:10}{len(values):10}{times is None:10}{0:13.5E}{step:13.5E}{0:13.5E}"
    )
    for code, label in ((18 if unit == "Hz" else 17, unit), (12, "m/s²"), (0, "NONE"), (0, "NONE")):
        lines.append(f"{code:10}{0:5}{0:5}{0:5} {'NONE':20} {label:20}")
    return "\n".join([*lines, ""]).encode("latin-1") + body + b"    -1\n"


HEADER_SET = b"    -1\n   151\nmodel\nNONE\nNONE\nNONE\nNONE\nNONE\nNONE\n    -1\n"
SPECTRUM = data_set(OTHER, function=4, step=2, unit="Hz")


@pytest.mark.parametrize("binary", [None, "<f4", ">f4", "<f8"])
@pytest.mark.parametrize("name", ["a.uff", "a.txt"])
def test_uff58(tmp_path, binary, name):
    content = HEADER_SET + SPECTRUM + data_set(SIGNAL, binary=binary)
    content += data_set(OTHER, step=1e3 / 51200, unit="ms", binary=binary, node=7)
    check(opened(tmp_path / name, content), SIGNAL, 4096, tolerance=1e-6)
    check(opened(tmp_path / name, variable="Bearing 7+Z"), OTHER, 51200, tolerance=1e-6)


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8-sig", "utf-16"])
def test_uff58_saved_by_an_editor(tmp_path, encoding):
    content = data_set(SIGNAL).decode("latin-1").replace("\n", "\r\n").encode(encoding)
    check(opened(tmp_path / "a.txt", content), SIGNAL, 4096, tolerance=1e-6)


def test_uff58_with_a_time_for_each_point(tmp_path):
    times = np.delete(np.arange(400) / 1000, 50)
    recording = opened(tmp_path / "a.unv", data_set(np.delete(SIGNAL, 50), times=times))
    check(recording, SIGNAL, 1000, "before point 51", tolerance=0.01)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (SPECTRUM, "1 spectra or other functions"),
        (HEADER_SET, "no whole data set 58"),
        (data_set(SIGNAL)[:3000], "cut short"),
        (data_set(SIGNAL).replace(b"E-01", b"oops"), "damaged"),
    ],
    ids=range(4),
)
def test_universal_files_with_no_waveform(tmp_path, content, message):
    with pytest.raises(PrimetoneError, match=message):
        opened(tmp_path / "a.dat", content, rate=4096)


def write_tdms(path, *segments):
    with nptdms.TdmsWriter(path) as writer:
        for channels in segments:
            writer.write_segment([nptdms.ChannelObject(*channel) for channel in channels])
    return path


def test_tdms_waveforms_over_several_segments(tmp_path):
    counts = (OTHER * 32768).astype(np.int16)
    path = write_tdms(
        tmp_path / "a.tdms",
        *(
            [
                ("fft", "power", OTHER[part], {"wf_increment": 2.0, "wf_xunit_string": "Hz"}),
                ("run", "ai0", SIGNAL[part], {"wf_increment": 1 / 25600}),
                ("run", "ai1", counts[part], {"wf_increment": 1e-3}),
            ]
            for part in (slice(300), slice(300, None))
        ),
    )
    check(opened(path), SIGNAL, 25600)
    check(opened(path, variable="ai1"), OTHER, 1000)
    cut = opened(tmp_path / "cut.bin", path.read_bytes()[:-100], channel=1)
    check(cut, OTHER[:350], 1000, "truncated")


@pytest.mark.parametrize("stamped", [False, True])
def test_tdms_with_a_channel_of_times(tmp_path, stamped):
    times = np.arange(400) * 2.0
    if stamped:
        times = np.datetime64("2024-01-01T00:00:00", "us") + (1000 * times).astype("m8[us]")
    channels = [("g", "Time", times, {"unit_string": "ms"}), ("g", "I", SIGNAL), ("g", "Q", OTHER)]
    check(opened(write_tdms(tmp_path / "a.tdms", channels), iq=True), IQ, 500)


@pytest.mark.parametrize("storage", [{}, {"chunks": True, "compression": "gzip"}])
@pytest.mark.parametrize(
    ("array", "flags", "expected"),
    [
        (SIGNAL.astype(">f4"), {}, SIGNAL),
        ((SIGNAL * 32768).astype(np.int16), {}, SIGNAL),
        (IQ.astype(np.complex64), {}, IQ),
        (STEREO, {"channel": 1}, OTHER),
        (STEREO.T, {"channel": 1}, OTHER),
        (np.rec.fromarrays([SIGNAL, OTHER], names="a,b"), {"variable": "run/x.b"}, OTHER),
    ],
    ids=range(6),
)
def test_hdf5(tmp_path, storage, array, flags, expected):
    with h5py.File(tmp_path / "a.dat", "w") as file:
        file.create_dataset("run/x", data=array, **storage)
        file["run"].attrs.update(sample_rate=8000, operator="nobody")
        file.create_group("other").attrs["fs"] = 5
    check(opened(tmp_path / "a.dat", **flags), expected, 8000)


def test_hdf5_times_and_scales(tmp_path):
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file["time"] = np.arange(400) * 4
        file["time"].attrs["units"] = "milliseconds since 2024-01-01"
        file["pressure"] = (SIGNAL * 128).astype(np.int16)
        file["pressure"].attrs.update(scale_factor=0.5, add_offset=3.0)
    check(opened(tmp_path / "a.nc"), 64 * SIGNAL + 3, 250)


def test_hdf5_does_not_read_other_files(tmp_path):
    (tmp_path / "other.bin").write_bytes(SIGNAL.tobytes())
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file["x"] = SIGNAL
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", (400,), "f8", external=[(tmp_path / "other.bin", 0, 3200)])
        file["y"] = h5py.ExternalLink(tmp_path / "b.h5", "x")
    with pytest.raises(PrimetoneError, match="no array of numbers"):
        opened(tmp_path / "a.h5", rate=1)


@pytest.mark.parametrize("storage", [{}, {"compression": "gzip"}])
def test_matlab_7_3(tmp_path, storage):
    path = tmp_path / "a.mat"
    arrays = {
        "s/x": (np.rec.fromarrays([SIGNAL, OTHER], names="real,imag")[None], "double"),
        "s/fs": (np.array([[8000.0]]), "double"),
        "note": (np.ones((300, 1), np.uint16), "char"),
        "#refs#/a": (OTHER, "double"),
    }
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, (array, kind) in arrays.items():
            file.create_dataset(name, data=array, **storage).attrs["MATLAB_class"] = np.bytes_(kind)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    check(opened(path), IQ, 8000)
    check(opened(path, variable="s.x"), IQ, 8000)


@pytest.fixture(params=["pyuff", "nptdms", "h5py"])
def needing(request, tmp_path):
    """A library, and a small file that it reads."""
    path = tmp_path / "a.dat"
    if request.param == "pyuff":
        path.write_bytes(data_set(SIGNAL[:40]))
    elif request.param == "nptdms":
        write_tdms(path, [("g", "c", SIGNAL[:40], {"wf_increment": 0.1})])
    else:
        with h5py.File(path, "w") as file:
            file["x"] = SIGNAL[:40]
    return request.param, path


def test_without_the_extra_the_format_and_the_command_are_named(needing, monkeypatch):
    library, path = needing
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(PrimetoneError, match=r"(UFF58|TDMS|HDF5).*pip install '.\[formats\]'"):
        opened(path, rate=1)


def test_damage_gives_samples_or_a_plain_error(needing):
    _, path = needing
    whole, random = path.read_bytes(), np.random.default_rng(0)
    for _ in range(60):
        content = bytearray(whole[: random.integers(1, 3 * len(whole))])
        for place in random.integers(0, len(content), 2):
            content[place] = random.choice([0, 1, 255, random.integers(256)])
        with contextlib.suppress(PrimetoneError):
            recording = opened(path, bytes(content), rate=8000)
            assert len(samples_of(recording)) == len(recording.samples)


NUMBERS = "".join(f"{i} {a} {b}\n" for i, (a, b) in enumerate(STEREO))


@pytest.mark.parametrize(
    ("opening", "kind"),
    [
        ("! made by a VNA\n# MHz S DB R 50\n", "Touchstone"),
        ("# Created by Octave 8.1\n# name: x\n", "Octave"),
        ("Title: filter\nDate: today\nPlotname: Transient Analysis\n", "SPICE"),
        ('{\n "x": [\n', "JSON"),
        ('<?xml version="1.0"?>\n', "XML"),
        ("MDF     4.10    ", "MDF"),
        ("FORMAT" + " " * 26 + "BINARY", "RPC III"),
        ("$date today $end\n", "VCD"),
    ],
)
def test_no_known_format_is_taken_for_a_table(tmp_path, opening, kind):
    with pytest.raises(PrimetoneError, match=kind):
        opened(tmp_path / "a.txt", opening + NUMBERS, rate=1000)
