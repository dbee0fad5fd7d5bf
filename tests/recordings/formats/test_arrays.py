import numpy as np
import pytest
from scipy.io import savemat

from primetone import PrimetoneError
from tests.recordings.formats.files import IQ, OTHER, SIGNAL, STEREO, check, opened

TIMES = np.arange(400) / 8000
SAVERS = {
    "plain.npz": lambda path, arrays: np.savez(path, **arrays),
    "compressed.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "v4.mat": lambda path, arrays: savemat(path, arrays, format="4"),
    "v6.mat": lambda path, arrays: savemat(path, arrays, oned_as="column"),
    "v7.mat": lambda path, arrays: savemat(path, arrays, do_compression=True),
}


@pytest.fixture(params=SAVERS)
def saved(request, tmp_path):
    def save(**arrays):
        SAVERS[request.param](tmp_path / request.param, arrays)
        return tmp_path / request.param

    return save


@pytest.mark.parametrize(
    ("array", "flags", "expected"),
    [
        (SIGNAL, {}, SIGNAL),
        (SIGNAL.astype(">f4"), {}, SIGNAL),
        (SIGNAL.astype(np.float16), {}, SIGNAL),
        (SIGNAL[None, :, None], {}, SIGNAL),
        ((SIGNAL * 32768).astype(np.int16), {}, SIGNAL),
        ((SIGNAL * 128 + 128).astype(np.uint8), {}, SIGNAL),
        ((SIGNAL * 128).astype(np.int64), {}, SIGNAL * 128),
        (IQ.astype(np.complex64), {}, IQ),
        (IQ.astype(">c16"), {}, IQ),
        (STEREO, {"channel": 1}, OTHER),
        (STEREO.T, {"channel": 1}, OTHER),
        (STEREO.T.copy(), {"iq": True}, IQ),
        (np.asfortranarray(STEREO), {"iq": True}, IQ),
        (STEREO.ravel(), {"iq": True}, IQ),
        (np.array([IQ, -IQ]), {"channel": 1}, -IQ),
        (np.rec.fromarrays([SIGNAL, OTHER], names="re,im"), {"iq": True}, IQ),
    ],
)
def test_npy(tmp_path, array, flags, expected):
    np.save(tmp_path / "a.npy", array)
    check(opened(tmp_path / "a.npy", rate=8000, **flags), expected, 8000)


def test_npy_stores_no_rate_but_may_hold_times(tmp_path):
    np.save(tmp_path / "a.npy", SIGNAL)
    with pytest.raises(PrimetoneError, match="--rate"):
        opened(tmp_path / "a.npy")
    np.save(tmp_path / "a.npy", np.column_stack([TIMES, SIGNAL]).astype(np.float32))
    check(opened(tmp_path / "a.npy"), SIGNAL, 8000)


def test_a_truncated_npy(tmp_path):
    np.save(tmp_path / "a.npy", IQ)
    content = (tmp_path / "a.npy").read_bytes()[:-3]
    check(opened(tmp_path / "a.npy", content, rate=1), IQ[:-1], 1, "truncated")


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([{}, 1], object), "no array of numbers"),
        (np.array(["a", "b"]), "no array of numbers"),
        (np.zeros((2, 3, 4)), r"shape is \(2, 3, 4\)"),
        (np.zeros((100, 100)), "at most 64 channels"),
    ],
)
def test_arrays_that_are_not_samples(tmp_path, array, message):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(PrimetoneError, match=message):
        opened(tmp_path / "a.npy", rate=1)


def test_scalars_give_the_rate_and_centre(saved):
    recording = opened(saved(note="hello", Fs=8000.0, x=IQ, center_freq=1e8, limits=[1.0, 2.0]))
    check(recording, IQ, 8000)
    assert recording.captures[0].center == 1e8
    assert recording.facts["rate"][1] == "the variable 'Fs'"


def test_a_vector_of_times_gives_the_rate(saved):
    check(opened(saved(t=TIMES, y=STEREO), channel=1), OTHER, 8000)
    lost = opened(saved(t=np.delete(TIMES, 200), y=np.delete(SIGNAL, 200)))
    check(lost, SIGNAL, 8000, "1 row is missing (before element 200", tolerance=0.01)


def test_picoscope_channels(saved):
    path = saved(B=OTHER, Tinterval=np.float32(8e-9), A=SIGNAL, Length=400, Tstart=-1.0)
    check(opened(path), SIGNAL, 125e6)
    check(opened(path, channel=1), OTHER, 125e6)


def test_i_and_q_apart(saved):
    check(opened(saved(Q=OTHER, I=SIGNAL, fs=8000)), IQ, 8000, "--no-iq")


def test_several_arrays_need_a_choice(saved):
    path = saved(clean=SIGNAL, noisy=OTHER, fs=8000)
    with pytest.raises(PrimetoneError, match="--variable: 'clean', 'noisy'"):
        opened(path)
    check(opened(path, variable="noisy"), OTHER, 8000)
    with pytest.raises(PrimetoneError, match="--variable must name an array"):
        opened(path, variable="other")


def test_rates_that_disagree(saved):
    with pytest.raises(PrimetoneError, match="'fs', 'rate' disagree; settle it with --rate"):
        opened(saved(x=SIGNAL, fs=8000, rate=4000))


def test_structures_as_keysight_saves_them(tmp_path):
    channels = {
        "Channel_1": {"Data": SIGNAL, "XInc": 1e-9, "XUnits": "Second"},
        "Channel_2": {"Data": OTHER, "XInc": 2e-9},
        "Frame": np.array([["a", 1]], object),
    }
    savemat(tmp_path / "a.mat", channels, do_compression=True)
    check(opened(tmp_path / "a.mat"), SIGNAL, 1e9)
    check(opened(tmp_path / "a.mat", channel=1), OTHER, 5e8)


def test_doubles_that_matlab_stored_as_integers_are_not_scaled(tmp_path):
    savemat(tmp_path / "a.mat", {"x": np.array([100, -200, 300], np.int16)})
    content = bytearray((tmp_path / "a.mat").read_bytes())
    check(opened(tmp_path / "a.mat", rate=1), np.array([100, -200, 300]) / 32768, 1)
    content[144] = 6  # The class: double, in place of int16.
    check(opened(tmp_path / "a.mat", bytes(content), rate=1), [100, -200, 300], 1)
