"""Emissions, names and the level scale, in each output."""

import csv
import json
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from prometheus_client.parser import text_string_to_metric_families

from primetone import PrimetoneError
from primetone.outputs._table import table_lines
from primetone.planning._plan_file import plan_from_toml, plan_to_toml
from primetone.tracking._known import KnownSignals
from tests.support import ROOT
from tests.tracking.reports import emission, make_plan, make_report, monitor, request

GEAR, DOOR, SPUR = 1_010_000.25, 1_040_000.0, 1_070_000.5
ODD = '=door, "back"'
SIGNALS = [
    {"name": "gear mesh", "frequency": GEAR},
    {"name": ODD, "band": "1.039M:1.042M"},
    {"name": "absent", "frequency": "1.09M"},
    {"frequency": SPUR, "ignore": True},
]
ANY = {"name": "any", "when": "level", "above_db": -100}
PLAN = make_plan(ANY, signals=SIGNALS, emissions=True, level_offset_db=-30.0, level_unit="dBm")


def report(frame, plan=PLAN):
    tones = {SPUR: -3, GEAR: -10, DOOR + 50: -33}
    found = [emission(DOOR, DOOR + 900, 0.25, 0.5, np.float32(-20))]
    return make_report(frame, tones, plan, emissions=found, tone_emissions=np.array([-1, -1, 0]))


def publish(plan=PLAN, **options):
    with monitor(plan, **options) as outputs:
        for frame in (12, 13):
            outputs.publish(report(frame, plan))
    return outputs


def test_the_report_has_emissions_and_marks_their_lines(capfd):
    publish(make_plan(emissions=True), json=True)
    line = json.loads(capfd.readouterr().out.splitlines()[0])
    assert line["emissions"] == [
        {"frequency": DOOR + 450, "low": DOOR, "high": DOOR + 900, "start": 12.25, "stop": 12.5}
        | {"level_db": -20.0, "snr_db": 30.0, "votes": 4}
    ]
    assert [tone.get("emission", "steady") for tone in line["tones"]] == ["steady", "steady", 0]


def test_the_report_has_names_and_the_plan_s_scale(capfd):
    publish(json=True)
    out, err = capfd.readouterr()
    line = json.loads(out.splitlines()[0])
    assert (line["unit"], line["floor_db"], line["nodes"][0]["floor_db"]) == ("dBm", -115, -115)
    found = [
        (f.get("name"), f.get("ignored"), f["level_db"]) for f in line["tones"] + line["emissions"]
    ]
    assert found == [
        (None, True, -33),
        ("gear mesh", None, -40),
        (ODD, None, -63),
        (ODD, None, -50),
    ]
    assert line["tones"][1]["amplitude"] == 0.01
    assert "any: gear mesh at 1010.00025 kHz, -40.0 dBm" in err


def test_csv_has_one_row_for_an_emission_and_none_for_what_is_ignored(tmp_path):
    publish(csv=str(path := tmp_path / "new.csv"))
    assert path.read_bytes() == (ROOT / "tests/samples/outputs/emissions.csv").read_bytes()
    tone, burst, *_ = csv.DictReader(path.read_text().splitlines())
    assert [tone[key] for key in ("kind", "name", "track", "low")] == ["tone", "gear mesh", "1", ""]
    assert [burst[key] for key in ("kind", "name", "track", "stop")] == [
        "emission",
        f"'{ODD}",
        "2",
        "12.5",
    ]


@pytest.mark.parametrize(
    ("sample", "plan", "columns"), [("tones.csv", PLAN, 12), ("emissions.csv", make_plan(), 18)]
)
def test_an_existing_csv_keeps_its_columns(tmp_path, capfd, sample, plan, columns):
    path = shutil.copy(ROOT / "tests/samples/outputs" / sample, tmp_path / sample)
    before = path.read_text()
    publish(plan, csv=str(path))
    rows = list(csv.reader(path.read_text().removeprefix(before).splitlines()))
    assert ({len(row) for row in rows}, float(rows[-1][4])) == ({columns}, DOOR + 450)
    assert ("Name a new file" in capfd.readouterr().err) == (columns == 12)


def test_an_emission_s_event_has_every_key_of_a_tone_s(tmp_path):
    publish(events=str(path := tmp_path / "events"))
    burst, alert, tone = map(json.loads, path.read_text().splitlines())
    old = json.loads((ROOT / "tests/samples/outputs/events.jsonl").read_text().splitlines()[0])
    assert old.keys() < tone.keys() < burst.keys()
    assert [event["name"] for event in (burst, alert, tone)] == [ODD, "gear mesh", "gear mesh"]
    assert [burst[key] for key in ("kind", "bandwidth", "bursts", "on_air")] == [
        "emission",
        900,
        1,
        0.25,
    ]


def test_people_read_names_and_units(capfd, tmp_path):
    plan = make_plan(signals=SIGNALS, emissions=True, level_unit="g")
    outputs = publish(plan, table=True, csv=str(tmp_path / "csv"))
    line = capfd.readouterr().out.splitlines()[0]
    assert "1 tone  1 emission" in line
    assert line.endswith(
        f"gear mesh 1010.00025 kHz 0.316 g, {ODD} 1040.45000 kHz 0.1 g (900 Hz wide for 0.25 s)"
    )
    table = [" ".join(line.text.split()) for line in table_lines(outputs._state, 20)]
    assert table[3].startswith("1010.00025 kHz 0.316 75.0 4 1 gear mesh")
    assert table[4:] == [
        "emission level g width bursts on air track",
        f"1040.45000 kHz 0.1 900 Hz 2 0.5 s 2 {ODD}",
    ]


def test_named_signals_have_level_metrics():
    with monitor(PLAN, http="127.0.0.1:0") as outputs:
        outputs.publish(report(12))
        outputs.publish(make_report(13, {GEAR: -20}, PLAN))
        text = request(outputs.url, "/metrics")[2].decode()
    value = {
        (
            s.name.removeprefix("primetone_"),
            s.labels.get("signal") or s.labels.get("alert"),
        ): s.value
        for family in text_string_to_metric_families(text)
        for s in family.samples
    }
    assert [value["signal_present", name] for name in ("gear mesh", ODD, "absent")] == [1, 0, 0]
    assert [value.get(("signal_level_db", name)) for name in ("gear mesh", ODD)] == [-50, None]
    assert (value["signal_last_level_db", ODD], value["signal_last_seen_seconds", ODD]) == (-50, 12)
    assert (value["bursts_total", None], value["on_air_seconds_total", None]) == (1, 0.25)
    assert (value["floor_db", None], value["alert_raised", "no usable frame"]) == (-115, 0)


@given(st.lists(st.tuples(st.integers(0, 20), st.integers(1, 9)), max_size=6), st.integers(-1, 30))
def test_a_tone_takes_the_narrowest_signal_that_holds_it(bands, frequency):
    signals = [{"name": str(width), "band": [low, low + width]} for low, width in bands]
    widths = [width for low, width in bands if low <= frequency <= low + width]
    name = KnownSignals(make_plan(signals=signals)).name(frequency)
    assert name == (str(min(widths)) if widths else None)


def test_an_ignored_spur_does_not_hide_an_emission_on_top_of_it():
    known = KnownSignals(PLAN)
    assert (known.at(SPUR, 500), known.at(DOOR, 20_000)) == (None, None)
    assert known.at(SPUR, 10).ignore
    assert (known.name(GEAR + 100, 500), known.name(GEAR + 200, 500)) == ("gear mesh", None)


def test_the_sample_plan_loads_and_survives_being_written():
    plan = plan_from_toml((ROOT / "tests/samples/plan-v1-signals.toml").read_text())
    assert [signal.name for signal in plan.signals] == ["door sensor", "beacon", None]
    assert (plan.level_offset_db, plan.level_unit, plan.alerts[0].max_width) == (-47.5, "dBm", 5e4)
    assert plan_from_toml(plan_to_toml(plan)) == plan


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('[[signals]]\nfrequency = "1.01M"', "signal number 1: give it a name"),
        ('[[signals]]\nname = "a"', "signal 'a': give one of"),
        ('[[signals]]\nname = "a"\nfrequency = 1.01', "outside the plan's band"),
        ('[[signals]]\nname = "a"\nband = "1M:1.1M"\ntolerance = 5', "Widen the band"),
        ('[[signals]]\nname = "a"\nfrequency = "1M"\ntolerance = 0', "above 0 Hz"),
        ('[[signals]]\nname = "a\\nb"\nfrequency = "1M"', "printable"),
        ('[[signals]]\nignored = true\nfrequency = "1M"', "Did you mean 'ignore'"),
        ('[[signals]]\nignore = true\nfrequency = "1M"\n' * 1025, "at most 1024"),
        ("level_offset_db = nan", "level_offset_db must be from"),
        ('level_unit = ""', "level_unit must be"),
    ],
    ids=lambda value: value[:30],
)
def test_a_signal_or_scale_that_cannot_work_is_refused(text, complaint):
    with pytest.raises(PrimetoneError, match=complaint):
        plan_from_toml(plan_to_toml(make_plan()) + text)
