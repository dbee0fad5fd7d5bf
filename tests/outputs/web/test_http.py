import csv
import io
import socket
from contextlib import ExitStack
from urllib.parse import urlsplit

import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from primetone import PrimetoneError
from primetone.outputs import _state
from primetone.outputs.history import _recent
from primetone.outputs.web._http import MAX_CONNECTIONS
from tests.tracking.reports import (
    PLAN,
    PRIMES,
    get_json,
    make_health,
    make_plan,
    make_report,
    monitor,
    request,
)

TONES = {1_010_000.25: -12.0, 1_070_000.5: -40.0}
TOKEN = "a-token-long-enough-to-pass"
PATHS = ("/", "/main.js", "/metrics", "/healthz", "/api/arrays", "/api/state", "/api/history")


@pytest.fixture
def outputs():
    with monitor(http="0") as opened:
        yield opened


def metrics(url):
    families = text_string_to_metric_families(request(url, "/metrics")[2].decode())
    return {
        (sample.name, *(value for _, value in sorted(sample.labels.items()))): sample.value
        for family in families
        for sample in family.samples
    }


def test_it_answers_on_loopback_before_any_frame(outputs):
    assert outputs.url.startswith("http://127.0.0.1:")
    for path in (*PATHS, "/api/tracks.csv", "/api/spectra?frequency=1e6"):
        assert request(outputs.url, path)[0] == 200, path


def test_metrics_hold_frames_faults_alerts_and_clocks():
    name = 'a"\\\n{b}'
    plan = make_plan({"name": "any", "when": "level"}, name=name)
    with monitor(plan, http="0") as outputs:
        outputs.publish(make_report(0, TONES, plan, status="crowded"))
        health = make_health(plan, faults={"late": 3}, name=name, clock_ppm=-7.5, gain_db=0.5)
        outputs.update_health(health)
        found = metrics(outputs.url)
    assert found["primetone_frames_total", name, "crowded"] == 1
    assert found["primetone_tones", name] == 2
    assert found["primetone_faults_total", "late"] == 3
    assert found["primetone_alert_raised", "any", name] == 1
    assert found["primetone_node_clock_ppm", name, "907"] == -7.5
    assert found["primetone_node_gain_db", name, "907"] == 0.5
    assert found["primetone_node_info", name, name, "907", "ok"] == 1
    assert ("primetone_node_clock_ppm", name, "947") not in found


def test_healthz_fails_while_blocks_cannot_be_taken(outputs, monkeypatch):
    outputs.update_health(make_health(problem="the disk is full"))
    status, _, body = request(outputs.url, "/healthz")
    assert (status, b"the disk is full" in body) == (503, True)
    outputs.update_health(make_health(state="silent"))
    assert get_json(outputs.url, "/healthz")["status"] == "ok"
    monkeypatch.setattr(_state, "_STUCK_SECONDS", 0)
    assert request(outputs.url, "/healthz")[0] == 503


def test_state_and_tracks(outputs):
    for frame in range(3):
        outputs.publish(make_report(frame, TONES))
    outputs.update_health(make_health(clock_ppm=np.float64(2), blocks=np.int64(3)))
    state = get_json(outputs.url, "/api/state?array=hall")
    assert (state["report"]["frame"], state["tone_tracks"]) == (2, [1, 2])
    assert [event["event"] for event in state["events"]] == ["appeared"] * 2
    assert state["nodes"][0]["clock_ppm"] == 2
    rows = list(csv.DictReader(io.StringIO(request(outputs.url, "/api/tracks.csv")[2].decode())))
    assert {float(row["frequency"]): float(row["level_db"]) for row in rows} == TONES
    assert [row["frames"] for row in rows] == ["3", "3"]


def test_history_is_bounded_and_paged(monkeypatch):
    monkeypatch.setattr(_recent, "_ONE_ARRAY_BYTES", 20_000)
    monkeypatch.setattr(_recent, "_ANSWER_BYTES", 3_000)
    with monitor(http="0") as outputs:
        for frame in range(500):
            outputs.publish(make_report(frame, TONES))
        pages = [get_json(outputs.url, "/api/history")]
        while pages[-1]["more"]:
            pages.append(get_json(outputs.url, f"/api/history?after={pages[-1]['cursor']}"))
        assert get_json(outputs.url, "/api/history?after=500")["frames"] == []
    frames = [frame["frame"] for page in pages for frame in page["frames"]]
    assert len(pages) > 2
    assert 50 < len(frames) < 150
    assert frames == list(range(500 - len(frames), 500))


@pytest.mark.parametrize("plan", [PLAN, make_plan(samples="real", center=0.0)], ids=["iq", "real"])
def test_spectra_point_at_the_peak_that_numpy_finds(plan):
    tone = 1_010_000.25
    report = make_report(0, {tone: -12, tone + 5 * PRIMES[1]: -50}, plan, primes=PRIMES[:3])
    with monitor(plan, http="0") as outputs:
        outputs.publish(report)
        nodes = get_json(outputs.url, "/api/spectra?frequency=0&track=1")["nodes"]
    assert "levels_db" not in nodes.pop()
    assert [node["collides"] for node in nodes] == [False, True, False]
    for node, spectrum in zip(nodes, report.spectra, strict=True):
        assert round(node["bin"]) == spectrum.levels_db().argmax()
        assert np.argmax(node["close_db"]) == len(node["close_db"]) // 2
        assert node["level_db"] == max(node["levels_db"])


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [
        ("POST", "/api/state", 405),
        ("DELETE", "/", 405),
        ("HEAD", "/", 200),
        ("GET", "/../_http.py", 404),
        ("GET", "/api/state?array=other", 404),
        ("GET", "/api/spectra", 400),
        ("GET", "/api/spectra?frequency=nan", 400),
        ("GET", "/api/history?after=x", 400),
        ("GET", "/api/history?after=-5", 200),
        ("GET", "/api/past?from=-1e17&to=1e17&rows=1e9", 200),
        ("GET", "/api/past?from=5&to=4", 400),
        ("GET", "/api/trend?frequency=1e6&time=1e17&run=none", 200),
        ("GET", "/api/trend?frequency=1e6&kind=other", 400),
        ("GET", "/api/alerts?before=1e17", 200),
        ("GET", "/api/emission", 400),
        ("GET", "/api/emissions.csv", 200),
    ],
)
def test_odd_requests(outputs, method, path, status):
    for frame in (-(2**63), 2**63 - 1, 3):
        outputs.publish(make_report(frame, TONES))
    assert request(outputs.url, path, method)[0] == status


def test_without_a_token_only_loopback_names_are_served(outputs):
    for host, status in (("localhost:1", 200), ("[::1]:1", 200), ("[::1]", 200), ("a.test", 403)):
        assert request(outputs.url, "/api/state", headers={"Host": host})[0] == status


def test_with_a_token_every_path_needs_it(tmp_path):
    (tmp_path / "token").write_text(f"{TOKEN}\r\n", encoding="utf-16")
    with monitor(http="0", token_file=str(tmp_path / "token")) as outputs:
        status, headers, _ = request(outputs.url, f"/?token={TOKEN}")
        cookie = headers["Set-Cookie"].partition(";")[0]
        assert (status, TOKEN in cookie) == (303, False)
        assert request(outputs.url, "/?token=wrong%FF")[0] == 401
        for path in PATHS:
            for sent, status in (
                ({}, 401),
                ({"Authorization": f"Bearer {TOKEN}é"}, 401),
                ({"Cookie": cookie[:-1]}, 401),
                ({"Authorization": f"Bearer {TOKEN}", "Host": "a.test"}, 200),
                ({"Cookie": f"other=1; {cookie}"}, 200),
            ):
                assert request(outputs.url, path, headers=sent)[0] == status


@pytest.mark.parametrize(
    ("address", "token", "complaint"),
    [
        ("0.0.0.0:0", "", "needs a token"),
        ("[::]:0", "", "needs a token"),
        ("0", "short", "16 to 512"),
        ("localhost", "", "PORT or HOST:PORT"),
        ("127.0.0.1:65536", "", "PORT or HOST:PORT"),
    ],
)
def test_refusals(address, token, complaint, monkeypatch):
    monkeypatch.setenv("PRIMETONE_HTTP_TOKEN", token)
    with pytest.raises(PrimetoneError, match=complaint), monitor(http=address, insecure=True):
        pass


def test_a_port_in_use_is_named(outputs):
    with pytest.raises(PrimetoneError, match="already in use"), monitor(http=outputs.url):
        pass


def test_stalled_clients_hold_up_nothing(outputs):
    tones = {1_000_000 + 400.0 * n: -20 for n in range(200)}
    for frame in range(200):
        outputs.publish(make_report(frame, tones))
    with ExitStack() as stack:
        for number in range(MAX_CONNECTIONS + 8):
            client = socket.create_connection(("127.0.0.1", urlsplit(outputs.url).port))
            stack.enter_context(client)
            # Most never finish asking; some ask for megabytes and never read.
            client.sendall(b"GET /" if number % 16 else b"GET /api/history HTTP/1.1\r\n\r\n" * 20)
        outputs.publish(make_report(200, tones))
        assert get_json(outputs.url, "/api/state")["report"]["frame"] == 200
