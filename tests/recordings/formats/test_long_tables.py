"""Tables whose rows say which sensor they are from, and archives that hold notes beside one."""

import io
import zipfile

import numpy as np
import pytest

from primetone import PrimetoneError
from tests.recordings.formats.files import OTHER, SIGNAL, check, opened


def in_turn(template, labels=("ACC", "GYR"), lag=0.005):
    return "".join(
        template.format(t=i / 100 + k * lag, label=label, v=values[i]) + "\n"
        for i in range(400)
        for k, (label, values) in enumerate(zip(labels, (SIGNAL, OTHER), strict=True))
    )


def stacked(template):
    lines = in_turn(template, lag=0).splitlines(keepends=True)
    return "".join(lines[::2] + lines[1::2])


LAYOUTS = {
    "staggered": "time,sensor,x\n" + in_turn("{t:.3f},{label},{v}"),
    "shared times": "time,axis,value\n" + in_turn("{t:.2f},{label},{v}", lag=0),
    "no headings": in_turn("{t:.3f},{label},{v}"),
    "no headings, shared times": in_turn("{t:.3f},{label},{v}", lag=0),
    "label first": "what;t (s);v\n" + in_turn("{label};{t:.3f};{v}").replace(".", ","),
    "label last": "t,v,kind\n" + in_turn("{t:.3f},{v},{label}"),
    "with units": "time,name,value,remark\n" + in_turn('{t:.3f},"{label}",{v},in {label}'),
    "stacked": "time,variable,value\n" + stacked("{t:.2f},{label},{v}"),
    "stacked, any heading": "time,what,value\n" + stacked("{t:.2f},{label},{v}"),
    "no times": "# fs = 100\nsensor,value\n" + in_turn("{label},{v}"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_label_is_a_channel(tmp_path, layout):
    path = tmp_path / "a.csv"
    check(opened(path, LAYOUTS[layout]), SIGNAL, 100, "2 channels, 'ACC', 'GYR'")
    check(opened(path, channel=1), OTHER, 100)
    check(opened(path, variable="gyr"), OTHER, 100)


@pytest.mark.parametrize(("heading", "lag"), [("sensor_id", 0.005), ("channel", 0), ("id", 0)])
def test_numbered_sensors(tmp_path, heading, lag):
    content = f"time,{heading},value\n" + in_turn("{t:.3f},{label},{v}", (1, 4), lag)
    check(opened(tmp_path / "a.csv", content, variable="4"), OTHER, 100)


def test_sensors_with_their_own_rates_and_columns(tmp_path):
    rows = [(i / 100, f"ACC,{a},{-a},9.81") for i, a in enumerate(SIGNAL)]
    rows += [(i / 25 + 0.001, f"BARO,{b},,") for i, b in enumerate(OTHER[:100])]
    content = "time,type,x,y,z\n" + "".join(f"{t:.3f},{rest}\n" for t, rest in sorted(rows))
    path = tmp_path / "a.csv"
    check(opened(path, content, variable="ACC y"), -SIGNAL, 100)
    check(opened(path, variable="BARO"), OTHER[:100], 25)
    with pytest.raises(PrimetoneError, match="3 is BARO x"):
        opened(path, channel=4)


def test_a_sensor_and_an_axis_together(tmp_path):
    content = "time,sensor,axis,value\n" + "".join(
        f"{i / 100},{sensor},{axis},{sign * values[i]}\n"
        for i in range(400)
        for sensor, values in (("acc", SIGNAL), ("gyr", OTHER))
        for axis, sign in (("x", 1), ("y", -1))
    )
    check(opened(tmp_path / "a.csv", content, variable="gyr y"), -OTHER, 100)


def test_a_channel_that_starts_far_down_the_file(tmp_path):
    content = "time,sensor,value\n" + "".join(f"{i / 100},A,0.5\n" for i in range(4500))
    content += "".join(f"{i / 100},B,{b}\n" for i, b in enumerate(OTHER))
    check(opened(tmp_path / "a.csv", content, channel=1), OTHER, 100)


@pytest.mark.parametrize(
    "remarks",
    [
        np.where(SIGNAL > 0, "HIGH", "LOW"),
        np.repeat(["walking", "sitting"], 200),
        np.random.default_rng(0).choice(["ok", "late"], 400, p=[0.7, 0.3]),
        np.arange(400) // 8 % 2,
    ],
    ids=range(4),
)
def test_remarks_are_not_channels(tmp_path, remarks):
    rows = (
        f"{i / 100},{a},{remark}\n"
        for i, (a, remark) in enumerate(zip(SIGNAL, remarks, strict=True))
    )
    check(opened(tmp_path / "a.csv", "time,value,state\n" + "".join(rows)), SIGNAL, 100)


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


def test_an_archive_gives_its_only_table_of_samples(tmp_path):
    samples = "t,a,b\n" + "".join(f"{i / 100},{SIGNAL[i]},{OTHER[i]}\n" for i in range(400))
    notes = {"meta/time.csv": "event,t\nSTART,0.0\n", "Metadata.csv": "version\n3\n", "README": ""}
    path = tmp_path / "a.zip"
    check(opened(path, zipped({**notes, "Raw Data.csv": samples})), SIGNAL, 100)
    check(opened(path, variable="b"), OTHER, 100)
    both = zipped({**notes, "Accelerometer.csv": samples, "Gyroscope.csv": samples})
    with pytest.raises(PrimetoneError, match=r"--variable: .*'Accelerometer.csv', 'Gyroscope.csv'"):
        opened(path, both)
    check(opened(path, variable="Gyroscope.csv", channel=1), OTHER, 100)
