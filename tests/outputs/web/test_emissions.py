"""An emission's pictures against the chirp that was put in, and its download."""

import numpy as np
import pytest
import sigmf

from primetone.assembly._frames import FrameDecoder
from primetone.decoding._decoder import engine_for
from primetone.outputs.history import _waveforms
from tests.outputs.web.bursts import Chirp, burst_report
from tests.tracking.reports import get_json, make_plan, monitor, request

PLAN = make_plan(emissions=True)
BURST = Chirp(1_025_000, 1_025_200, 0.3, 0.6)
CARRIER = Chirp(1_060_000, 1_060_300, 0, 1, -35)


def assert_shows(chirp, frame_time, box, levels):
    levels = np.array(levels)
    rows, columns = ((np.arange(size) + 0.5) / size for size in levels.shape)
    times = box["start"] + columns * (box["stop"] - box["start"]) - frame_time
    share = (times - chirp.start) / (chirp.stop - chirp.start)
    inside = (share > 0.15) & (share < 0.85)
    power = 10 ** (levels / 10)
    ridge = box["low"] + rows @ power / power.sum(axis=0) * (box["high"] - box["low"])
    width = chirp.high - chirp.low
    assert ridge[inside] == pytest.approx(chirp.low + share[inside] * width, abs=0.015 * width)
    assert levels.max(axis=0)[inside] == pytest.approx(chirp.level_db, abs=2)
    assert levels[:, [0, -1]].max() < chirp.level_db - 20


@pytest.mark.parametrize(
    ("plan", "chirp"),
    [
        (PLAN, BURST),
        (make_plan(emissions=True, resolution=4.0), Chirp(1_071_000, 1_072_000, 0.05, 0.2)),
        (
            make_plan(emissions=True, samples="real", center=0.0),
            Chirp(1_003_750, 1_003_790, 0.2, 0.8),
        ),
    ],
    ids=["iq", "short frames", "real"],
)
def test_the_waveform_and_every_node_show_the_chirp_in_its_place(plan, chirp):
    with monitor(plan, http="0") as outputs:
        outputs.publish(report := burst_report(7_000_000_001, {}, [chirp], plan))
        found = get_json(outputs.url, f"/api/emission?frequency={chirp.low + 5}")
    assert (found["start"], found["level_db"]) == (report.time + chirp.start, -20)
    assert [node["prime"] for node in found["nodes"]] == list(plan.primes)
    for picture in (found, *found["nodes"]):
        assert_shows(chirp, report.time, found["box"], picture["levels_db"])


def test_a_decoded_chirp_lines_up_in_nodes_that_start_apart():
    plan = make_plan(emissions=True, primes=(907, 947, 983, 1021, 1061, 1103, 1151))
    rng, delays, blocks = np.random.default_rng(0), np.linspace(-0.004, 0.004, 7), []
    for prime, delay in zip(plan.primes, delays, strict=True):
        samples = BURST.about(plan.center, np.arange(prime) / prime + delay)
        noise = 1e-3 * rng.standard_normal(2 * prime).view(complex)
        blocks.append((samples * np.exp(2j * np.pi * rng.random()) + noise).astype("c8"))
    with monitor(plan, http="0") as outputs:
        outputs.publish(FrameDecoder(plan, engine_for(plan)).decode_samples(3, blocks))
        found = get_json(outputs.url, "/api/emission?frequency=1025100")
    assert [node["delay"] for node in found["nodes"]] == pytest.approx(delays, abs=3e-4)
    for picture in (found, *found["nodes"]):
        assert_shows(BURST, 3, found["box"], picture["levels_db"])


def test_a_burst_outlasts_a_carrier_that_fills_the_memory(monkeypatch):
    monkeypatch.setattr(_waveforms, "WAVEFORM_BYTES", 200_000)
    monkeypatch.setattr(_waveforms, "CUTTING_BYTES", 60_000)
    with monitor(PLAN, http="0") as outputs:
        for frame in range(100):
            outputs.publish(burst_report(frame, {}, [CARRIER, BURST][: 1 + (frame == 50)], PLAN))
        held = outputs._history.waveforms.of_run("hall", None)
        assert sum(one.emission._waveform.spectrum.nbytes for one in held) <= 200_000
        burst, newest, old = (
            get_json(outputs.url, f"/api/emission?{query}")
            for query in ("frequency=1025100", "track=1", "track=1&from=50&to=51")
        )
        assert request(outputs.url, "/api/emission.sigmf?number=1")[0] == 404
    assert_shows(BURST, 50, burst["box"], burst["levels_db"])
    assert "levels_db" not in burst["nodes"][0]
    assert (newest["frame"], "levels_db" in newest["nodes"][0]) == (99, True)
    assert old == {"held": False}


def test_the_download_is_the_whole_emission_as_sigmf(tmp_path):
    with monitor(PLAN, http="0") as outputs:
        outputs.publish(burst_report(5, {}, [BURST._replace(start=0.7, stop=1)], PLAN))
        outputs.publish(burst_report(6, {}, [BURST._replace(start=0, stop=0.2), CARRIER], PLAN))
        found = get_json(outputs.url, "/api/emission?frequency=1025100&from=5.7&to=6")
        _, headers, body = request(outputs.url, f"/api/emission.sigmf?number={found['number']}")
    assert (found["frame"], found["frames"]) == (5, 2)
    (path := tmp_path / headers.get_filename()).write_bytes(body)
    recording = sigmf.fromfile(path)
    recording.validate()
    assert recording.get_captures()[0]["core:frequency"] == pytest.approx(1_025_100)
    is_on = np.abs(recording.read_samples()) > 0.05
    assert is_on.sum() / recording.get_global_field("core:sample_rate") == pytest.approx(
        0.5, rel=0.05
    )


def test_lines_of_an_emission_are_no_tones_in_the_history():
    tones = {1_010_000.0: -10, 1_025_100.0: -30}
    with monitor(PLAN, http="0", live=False) as outputs:
        outputs.publish(burst_report(0, tones, [BURST], PLAN, tone_emissions=np.array([-1, 0])))
        (recent,) = get_json(outputs.url, "/api/history")["frames"]
        (stored,) = get_json(outputs.url, "/api/past")["rows"]
    for frame in (recent, stored):
        assert frame["frequencies"] == [1_010_000.0]
        assert [(one["low"], one["stop"]) for one in frame["emissions"]] == [(BURST.low, 0.6)]
