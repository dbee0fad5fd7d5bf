import json
import pickle
import time

import pytest

from primetone import PrimetoneError, load_plan
from primetone.planning._alert_rules import check_rules
from primetone.planning._plan_file import plan_from_toml, plan_to_toml
from primetone.tracking._alerts import BLIND
from tests.support import ROOT
from tests.tracking.reports import PRIMES, emission, make_health, make_plan, make_report, monitor

A, ELSEWHERE = 1_010_000.3, 1_070_000.8
LOUD = {"name": "loud", "when": "level", "band": "1.005M:1.015M", "above_db": -20}
BEACON = {"name": "beacon", "when": "missing", "frequency": "1.01 MHz"}
QUIET = {"name": "quiet", "when": "silent"}
BURST = {"name": "burst", "when": "emission", "band": "1.005M:1.015M"}


@pytest.fixture
def events(tmp_path):
    """Feed reports and health to a monitor; return its alert events."""

    def feed(plan, steps, live=False):
        path = tmp_path / "events.jsonl"
        with monitor(plan, live=live, events=str(path)) as outputs:
            for step in steps:
                (outputs.publish if hasattr(step, "frame") else outputs.update_health)(step)
        return [e for e in map(json.loads, path.read_text().splitlines()) if "alert" in e]

    return feed


def timeline(found):
    return [(event["time"], event["event"]) for event in found]


def frames(tones_by_frame, start=0, plan=None, **options):
    plan = plan or make_plan()
    return [
        make_report(start + n, tones, plan, **options) for n, tones in enumerate(tones_by_frame)
    ]


def test_a_level_raises_at_once_and_does_not_flap(events, capfd):
    levels = [-30, -19, -20.5, -20.5, -20.5, -20.5, -30, -19, -30, -30, -30, -20.5]
    found = events(make_plan(LOUD), frames([{A: level, ELSEWHERE: 0} for level in levels]))
    assert timeline(found) == [(1, "raised"), (10, "cleared")]
    assert (found[0]["frequency"], found[0]["level_db"]) == (A, -19)
    assert "hall: alert raised: loud: a tone at 1010.00030 kHz, -19.0 dB" in capfd.readouterr().err


def test_a_level_between_two_limits_must_last_its_seconds(events):
    plan = make_plan(LOUD | {"below_db": -10, "seconds": 1.5}, resolution=2.0)
    levels = [-15, -15, -5, -15, -15, -15]
    assert timeline(events(plan, frames([{A: x} for x in levels], plan=plan))) == [(2.5, "raised")]


def test_an_offset_trips_only_a_rule_that_names_its_frequency(events):
    plan = make_plan({"name": "any", "when": "level"}, LOUD | {"band": "1.04M:1.06M"})
    assert [event["alert"] for event in events(plan, frames([{plan.center: 0}]))] == ["loud"]


def test_a_missing_tone(events):
    tones = [{A: -9}, {}, {}, {A: -9}, {A + 20: -9}, {}, {}, {A: -9}, {A: -9}, {A: -9}]
    assert timeline(events(make_plan(BEACON), frames(tones))) == [(6, "raised"), (9, "cleared")]


def test_a_weak_tone_counts_as_missing_within_the_tolerance(events):
    plan = make_plan(BEACON | {"above_db": -30, "tolerance": 50})
    levels = [-20] * 3 + [-31] * 3 + [-29.5] * 3 + [-28] * 3
    found = events(plan, frames([{A + 40: level} for level in levels]))
    assert timeline(found) == [(5, "raised"), (11, "cleared")]


def test_frames_that_cannot_be_decoded_neither_raise_nor_clear(events):
    steps = frames([{A: 0}]) + frames([{}] * 20, 1, status="insufficient")
    found = events(make_plan(LOUD, BEACON), steps)
    assert [(event["time"], event["alert"]) for event in found] == [(0, "loud"), (10, BLIND)]


def test_provisional_reports_raise_nothing(events):
    assert events(make_plan(LOUD), frames([{A: 0}], final=False)) == []


def test_a_node_is_found_silent_with_no_report_at_all(events):
    plan = make_plan(QUIET | {"seconds": 10}, QUIET | {"name": "other", "prime": PRIMES[1]})
    found = events(plan, [make_health(quiet_seconds=s) for s in (9, 11, 12, 0.5)], live=True)
    assert [(event["event"], event["alert"], event["prime"]) for event in found] == [
        ("raised", "quiet", PRIMES[0]),
        ("cleared", "quiet", PRIMES[0]),
    ]


def test_a_replay_times_a_node_that_never_sent_by_its_frames(events):
    reports = frames([{}] * 8, 100)
    health = [make_health(quiet_seconds=None)] * 7 + [make_health()]
    steps = [step for pair in zip(reports, health, strict=True) for step in pair]
    assert timeline(events(make_plan(QUIET), steps)) == [(104, "raised"), (107, "cleared")]


def test_an_emission_must_fit_the_band_the_level_the_width_and_the_duration(events):
    limits = {"above_db": -30, "below_db": -5, "min_width": 100, "max_width": "1k", "seconds": 0.1}
    plan = make_plan(BURST | limits | {"max_seconds": 0.5}, emissions=True)
    fits = {"low": A, "high": A + 500, "start": 0.2, "stop": 0.5, "level_db": -20}
    misfits = [
        {"low": ELSEWHERE, "high": ELSEWHERE + 500},
        *({"level_db": level} for level in (-31, -4)),
        *({"high": A + width} for width in (90, 1100)),
        *({"stop": stop} for stop in (0.29, 0.71)),
        {},
    ]
    steps = [
        make_report(frame, {}, plan, emissions=[emission(**fits | change)])
        for frame, change in enumerate(misfits)
    ]
    raised, cleared = events(plan, steps + frames([{}] * 3, 8))
    assert timeline([raised, cleared]) == [(7, "raised"), (10, "cleared")]
    assert (raised["low"], raised["high"], raised["level_db"]) == (A, A + 500, -20)
    assert raised["message"].endswith("-20.0 dB, 500 Hz wide, for 0.3 s")


def test_a_burst_is_timed_across_frames_and_a_short_one_only_once_it_ends(events):
    long, short = BURST | {"name": "long", "seconds": 1}, BURST | {"max_seconds": 0.5}
    plan = make_plan(long, short, emissions=True)
    pieces = {0: (0.8, 1), 1: (0, 0.9), 9: (0.8, 1)}
    steps = [
        make_report(
            n, {}, plan, emissions=[emission(A, A + 500, *pieces[n])] if n in pieces else []
        )
        for n in range(11)
    ]
    found = [(e["time"], e["alert"]) for e in events(plan, steps) if e["event"] == "raised"]
    assert found == [(1, "long"), (10, "burst")]


def test_only_what_is_neither_named_nor_ignored_is_unknown(events):
    signals = [{"name": "beacon", "frequency": A}, {"band": "1.02M:1.03M", "ignore": True}]
    rule = {"name": "new", "when": "unknown", "above_db": -50}
    plan = make_plan(rule, signals=signals, pilot=1.09e6, emissions=True)
    usual = {A: -3, 1.025e6: -3, plan.center: -3, 1.09e6: -3, ELSEWHERE: -60}
    steps = frames([usual] * 12, plan=plan)
    steps[1] = make_report(1, usual, plan, emissions=[emission(1.021e6, 1.022e6)])
    steps[3] = make_report(3, usual | {ELSEWHERE: -40}, plan)
    steps[8] = make_report(8, usual, plan, emissions=[emission(1.04e6, 1.041e6)])
    found = [(e["time"], e["frequency"]) for e in events(plan, steps) if e["event"] == "raised"]
    assert found == [(3, ELSEWHERE), (8, 1_040_500)]


def test_frames_that_stay_unusable_raise_the_built_in_alert_until_one_is_not(events):
    def bad(count, start):
        return frames([{}] * count, start, status="insufficient", note="why")

    steps = bad(9, 0) + frames([{}], 9) + bad(34, 10) + frames([{}], 44, status="crowded")
    found = events(make_plan(), steps)
    assert timeline(found) == [(19, "raised"), (44, "cleared")]
    assert found[0]["alert"] == BLIND
    assert found[0]["message"].endswith(": why")


@pytest.mark.parametrize(
    ("rules", "problem", "seconds"),
    [
        ([], None, 10),
        ([], "the disk is full", 4),
        ([{"name": "b", "when": "blind", "seconds": 60}], None, 60),
    ],
)
def test_a_time_without_frames_raises_it_too(events, monkeypatch, rules, problem, seconds):
    class Clock:
        now, time = 1.0, time.time

        def monotonic(self):
            return self.now

    monkeypatch.setattr("primetone.outputs._state.time", clock := Clock())

    def steps():
        yield make_report(0, {})
        for clock.now in range(1, 99):
            yield make_health(problem=problem)

    (raised,) = events(make_plan(*rules), steps(), live=True)
    assert raised["message"] == f"for {seconds} s: {problem or 'no frame has come'}"


@pytest.mark.parametrize(
    ("rules", "complaint"),
    [
        ([LOUD, LOUD], "two alerts are named 'loud'"),
        ([LOUD | {"when": "loud"}], '"level", "missing" or "silent"'),
        ([LOUD | {"band": "1k:2k"}], "outside the plan's band"),
        ([LOUD | {"below_db": -30}], "no level is both"),
        ([LOUD | {"above_db": float("nan")}], "finite"),
        ([LOUD | {"prime": 907}], "'prime' does not go with"),
        ([LOUD | {"name": "a\nb"}], "printable"),
        ([{"name": "x", "when": "missing"}], "which tone"),
        ([BEACON | {"tolerance": 0}], "above 0 Hz"),
        ([QUIET | {"prime": 11}], "prime 11 is not in the plan"),
        ([QUIET | {"seconds": -1}], "0 or more"),
        ([BURST], "emissions = true"),
        ([BURST | {"min_width": "2k", "max_width": "1k"}], "max_width must be above"),
        ([BURST | {"seconds": 2, "max_seconds": 1}], "max_seconds must be above"),
        ([{"name": name, "when": "blind"} for name in "ab"], "Keep one"),
    ],
)
def test_a_rule_that_cannot_work_is_refused(rules, complaint):
    plan = make_plan(*rules)
    with pytest.raises(PrimetoneError, match=complaint):
        check_rules(plan.alerts, plan.band, plan.primes)


def test_the_documented_rules_load_and_survive_being_written(tmp_path):
    example = (ROOT / "docs/alerts.md").read_text().split("```toml\n")[1].split("```")[0]
    head = 'name = "a"\nsamples = "real"\nband = "0:48k"\nresolution = 1\ntones = 5\n'
    (tmp_path / "plan.toml").write_text(f"{head}primes = {list(PRIMES)}\n{example}")
    plan = load_plan(tmp_path / "plan.toml")
    assert [rule.when for rule in plan.alerts] == ["level", "missing", "silent"]
    assert plan_from_toml(plan_to_toml(plan)) == plan == pickle.loads(pickle.dumps(plan))
