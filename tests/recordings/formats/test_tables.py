import gzip
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from primetone import PrimetoneError
from tests.recordings.formats.files import IQ, OTHER, SIGNAL, check, opened

MIDNIGHT = datetime(2024, 2, 1, 23, 59, 58)


def rows(template, rate=1e6, start=-2e-4):
    """`template` for each sample, given its index i, time t, clock time c, and values a and b."""
    lines = []
    for i, (a, b) in enumerate(zip(SIGNAL, OTHER, strict=True)):
        t, clock = start + i / rate, MIDNIGHT + timedelta(seconds=i / rate)
        fields = {"ms": t * 1e3, "us": t * 1e6, "ns": t * 1e9, "mv": a * 1e3}
        lines.append(template.format(i=i, t=t, c=clock, a=a, b=b, **fields) + "\n")
    return "".join(lines)


def beside(metadata, body):
    lines = body.splitlines(keepends=True)
    metadata = metadata + [",,"] * (len(lines) - len(metadata))
    return "".join(f"{left},{right}" for left, right in zip(metadata, lines, strict=True))


PLAIN = rows("{t:.6e},{a}")
TEKTRONIX = ["Record Length,4.0e+02,", "Sample Interval,1.0e-06,", "Trigger Point,2.0e+02,", ",,"]
TEKTRONIX += ["Source,CH1,", "Vertical Units,V,", "Horizontal Units,s,", "Probe Atten,1.0e+01,"]
LAYOUTS = {
    "no headings": PLAIN,
    "tektronix tds": beside(TEKTRONIX, rows("  {t:.12f},  {a:.7f},")),
    "tektronix dpo": beside(['"Record Length",400,"Points"', '"Sample Interval",1e-6,s'], PLAIN),
    "tektronix mso": "Model,MSO54\nHorizontal Units,s\nSample Interval,1.0e-06\n"
    "Record Length,400\nVertical Units,V\n\nLabels,\nTIME,CH1\n" + PLAIN,
    "keysight": "x-axis,1,2\nsecond,Volt,Volt\n" + rows("{t:+.5E},{a:+.7E},{b:+.7E}"),
    "keysight infiniium": ",Channel 1\nPoints:,400\nXInc:,1.0E-06\nXOrg:,-2.0E-04\n"
    "Date:,19 NOV 2024\nTime:,14:23:42\nTime Tags (Channel 1),Channel 1\n" + PLAIN,
    "keysight values only": "Points:,400\nXInc:,1.0E-06\nYMax:,1.0\nData:,\n" + rows("{a}"),
    "rigol sequence": "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-2e-04,1.0e-06,\n"
    + rows("{i},{a:e},{b:e},"),
    "rigol rounded": "X,CH1,\nSecond,Volt,\n" + rows("{t:.2E},{a}, ", start=9e-4),
    "rigol memory": "CH1V,t0 =-2.000000e-04, tInc = 1.000000e-06,\n" + rows("{a:+e},,"),
    "siglent": "Record Length,Analog:400\nSample Interval,CH1:1.0E-06\nVertical Units,CH1:V\n"
    "Horizontal Scale,0.0001\nSource,CH1\nSecond,Value\n" + PLAIN,
    "siglent old": "Record Length,400,,Source,CH1\n"
    + beside(["Sample Interval,CH1:0.000001,"], "Second,Volt\n" + PLAIN),
    "lecroy": "LECROYHDO6104,30152,Waveform\nSegments,1,SegmentSize,400\n"
    "Segment,TrigTime,TimeSinceSegment1\n#1,28-Dec-2023 13:34:10,0\nTime,Ampl\n" + PLAIN,
    "rohde": "in s,C1 in V\n" + PLAIN,
    "picoscope": "Time,Channel A\n(µs),(mV)\n\n" + rows("{us:.3f},{mv}"),
    "picoscope in europe": "Zeit;Kanal A\n(ms);(V)\n\n" + rows("{ms:.3f};{a}").replace(".", ","),
    "saleae": "Time [s],Channel 0,Channel 1\n" + rows("{t:.9f},{a},{b}"),
    "digilent": "#Digilent WaveForms Oscilloscope Acquisition\n#Date Time: 2024-02-01 10:00:00\n"
    "#Sample rate: 1e+06Hz\n#Samples: 400\n\nTime (s),Channel 1 (V)\n" + PLAIN,
    "owon": "Channel\t  :,CH1\nFrequency\t  :,F=1.498kHz\nPeriod \t  :,T=667.4us\n"
    "Time interval\t  :,1.00uS\n\nindex,CH1_Voltage(mV)\n" + rows("{i},{mv}"),
    "hantek": "nr,time,ch1,ch2\n" + rows("{i},{t:g},{a},{b}"),
    "labview": "LabVIEW Measurement\t\nDecimal_Separator\t,\n***End_of_Header***\t\n\n"
    "Channels\t1\t\nDelta_X\t1,0E-6\t\n***End_of_Header***\t\t\nX_Value\tVoltage\tComment\n"
    + rows("\t{a}").replace(".", ","),
    "moku": "% Moku Oscilloscope\n% Acquisition rate: 1.0e+06 Hz\n% Time (s), Channel A (V)\n"
    + rows("{t:e}, {a}"),
    "sox": "; Sample Rate 1000000\n; Channels 1\n" + rows("  {t:14g}  {a:14} ", start=0),
    "audacity": "1 channel (mono)\nSample Rate: 1000000 Hz. Sample values on linear scale.\n"
    "Length processed: 400 samples 0.0004 seconds.\n\n" + rows("{a}"),
    "yokogawa": '"HResolution",1.0E-06,1.0E-06,1.0E-06\n"HUnit","s","s","s"\n'
    + rows(" ,{a},{b},{b}"),
    "a rate with thousands": "# Sample rate: 1,000,000 Hz\n" + rows("{a}"),
    "a unit inside a name": "time us since start,v\n" + rows("{us:.1f},{a}"),
    "units above the names": "Unit,ms,V\nNo,Time,CH1\n" + rows("{i},{ms:.3f},{a}"),
    "spaces": "Time (us) Current (mA)\n" + rows("{us:.1f} {mv}"),
    "spaces and decimal commas": rows("{t:.6f} {a}").replace(".", ","),
    "pandas": ",t,v\n" + rows("{i},{t},{a}"),
    "time last": "v,time_us\n" + rows("{a},{us:.0f}"),
    "one column of decimal commas": "# fs = 1 MHz\nlevel\n" + rows("{a}").replace(".", ","),
    "quoted decimal commas": "sep=,\nTime,V\n"
    + rows('"{t:.6f}";"{a}"').replace(".", ",").replace(";", ","),
    "spreadsheet": "Test 4;;\n;;\nTime (s);U (V);\n"
    + rows("{t:.2E};{a};\n;;").replace(".", ",").replace("-", "\N{MINUS SIGN}"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(tmp_path, layout):
    recording = opened(tmp_path / "a.csv", LAYOUTS[layout])
    if layout == "rigol rounded":
        assert recording.rate == pytest.approx(1e6, rel=2e-3)
        check(recording, SIGNAL, recording.rate, "rounded")
    else:
        check(recording, SIGNAL, 1e6)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("ending", ["\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_endings(tmp_path, encoding, ending):
    content = LAYOUTS["picoscope"].replace("\n", ending).encode(encoding)
    check(opened(tmp_path / "a.txt", content), SIGNAL, 1e6)


def test_compressed(tmp_path):
    check(opened(tmp_path / "a.csv.gz", gzip.compress(PLAIN.encode())), SIGNAL, 1e6)


@pytest.mark.parametrize(
    ("heading", "template", "start"),
    [
        ("timestamp,x", "{c:%Y-%m-%dT%H:%M:%S.%f}+01:00,{a}", 0),
        ("Date;Time;x", "{c:%d.%m.%Y;%H:%M:%S,%f};{a}", 0),
        ("when,x", "{c:%m/%d/%Y %I:%M:%S.%f %p},{a}", 0),
        ("when,x", "{c:%d/%m/%y %H:%M:%S.%f},{a}", 0),
        ("when,x", "{c:%d-%b-%Y %H:%M:%S.%f},{a}", 0),
        ("time,x", "{c:%H:%M:%S.%f},{a}", 0),
        ("time,x", "{c:%M:%S.%f},{a}", 0),
        ("date time x", "{c:%Y-%m-%d %H:%M:%S.%f} {a}", 0),
        ('"TIMESTAMP","RECORD","x"\n"TS","RN",""', '"{c:%Y-%m-%d %H:%M:%S.%f}",{i},{a}', 0),
        ("timestamp,x", "{t:.2f},{a}", 1.7e9),
        ("timestamp,x", "{ms:.0f},{a}", 1.7e9),
        ("time,seconds_elapsed,x", "{ns:.0f},{t:.3f},{a}", 1.7e9),
        ("millis,x", "{ms:.0f},{a}", 12),
        ('"Time (s)","Acceleration x (m/s^2)"', "{t:.9E},{a}", 0.0123),
    ],
)
def test_loggers(tmp_path, heading, template, start):
    check(opened(tmp_path / "a.csv", f"{heading}\n{rows(template, 100, start)}"), SIGNAL, 100)


def test_channels_by_number_or_name(tmp_path):
    path = tmp_path / "a.csv"
    check(opened(path, "t,left,right\n" + rows("{t:e},{a},{b}"), channel=1), OTHER, 1e6)
    check(opened(path, variable="Right"), OTHER, 1e6)
    with pytest.raises(PrimetoneError, match="0 is left, 1 is right"):
        opened(path, channel=2)


def test_each_channel_beside_its_own_times(tmp_path):
    content = beside(TEKTRONIX, rows("{t:e},{a},,,,,{t:e},{b},"))
    check(opened(tmp_path / "a.csv", content, channel=1), OTHER, 1e6)


def test_columns_named_i_and_q(tmp_path):
    content = "Center Frequency,2.4 GHz\nSample Rate,1 MS/s\nI,Q\n" + rows("{a},{b}")
    recording = opened(tmp_path / "a.csv", content)
    check(recording, IQ, 1e6, "--no-iq")
    assert recording.captures[0].center == 2.4e9


@given(
    st.sampled_from([300, 960, 1024, 3000, 44_100, 2.5e9]),
    st.sampled_from(["{:.4e}", "{:.6g}", "{:.12f}", "{!r}"]),
    st.floats(-1, 1),
)
def test_rounded_times_give_the_rate(tmp_path_factory, rate, form, offset):
    times = (np.arange(400) + 300 * offset) / rate
    content = "".join(
        f"{form.format(t)},{a}\n" for t, a in zip(times.tolist(), SIGNAL, strict=True)
    )
    recording = opened(tmp_path_factory.getbasetemp() / "rounded.csv", content)
    assert recording.rate == pytest.approx(rate, rel=2e-4)


@pytest.mark.parametrize("rate", [960, 1100, 4000])
def test_times_rounded_to_about_a_step(tmp_path, rate):
    content = "time,v\n" + rows("{t:.3f},{a}", rate, 0)
    assert opened(tmp_path / "a.csv", content).rate == pytest.approx(rate, rel=1e-3)
    check(opened(tmp_path / "a.csv", f"Sample rate,{rate}\n{content}"), SIGNAL, rate)


def test_a_rounded_header_yields_to_the_span(tmp_path):
    content = "Delta_X\t0.000333\nX_Value\tVoltage\n" + rows("{t:.6f}\t{a}", 3000, 0)
    check(opened(tmp_path / "a.lvm", content), SIGNAL, 3000)


def test_a_header_that_the_times_contradict(tmp_path):
    content = "Sample Rate,1GSa/s\nSecond,Volt\n" + PLAIN
    check(opened(tmp_path / "a.csv", content), SIGNAL, 1e6, "gives 1e+09 samples/s")


@pytest.mark.parametrize("cell", ["oops", "1_0", "0.5 V"])
def test_a_bad_cell_stops_at_its_line(tmp_path, cell):
    lines = PLAIN.splitlines()
    lines[99] = f"{lines[99].partition(',')[0]},{cell}"
    with pytest.raises(PrimetoneError, match="line 100: column 2"):
        opened(tmp_path / "a.csv", "\n".join(lines))


@pytest.mark.parametrize("cell", ["", "NaN"])
def test_a_missing_value_stops_a_table_that_has_no_times(tmp_path, cell):
    lines = rows("{a},{b}").splitlines()
    lines[99] = f"{cell},0.5"
    with pytest.raises(PrimetoneError, match="line 100: column 1"):
        opened(tmp_path / "a.csv", "\n".join(lines), rate=1)


def test_rows_without_values_may_open_and_close_the_table(tmp_path):
    content = "x-axis,1\nsecond,Volt\n-2.01e-04,\n" + PLAIN + "2.0e-04,\nEnd of data\n"
    check(opened(tmp_path / "a.csv", content), SIGNAL, 1e6, "end before line 404")


def test_a_bad_first_row_is_not_taken_for_the_headings(tmp_path):
    content = "time (us),v\n-201.0,n/a\n" + rows("{us:.1f},{a}")
    check(opened(tmp_path / "a.csv", content), SIGNAL, 1e6, "start at line 3")


def test_a_channel_that_ends_early_keeps_its_number(tmp_path):
    content = "t,a,b\n" + rows("{t:e},{a},{b}") + rows("{t:e},,{b}", start=2e-4)
    check(opened(tmp_path / "a.csv", content), SIGNAL, 1e6, "end before line 402")


def test_a_truncated_last_value(tmp_path):
    content = rows("{t:e},{a:e}")
    check(opened(tmp_path / "a.csv", content[:-1]), SIGNAL, 1e6)
    check(opened(tmp_path / "a.csv", content[:-2]), SIGNAL[:-1], 1e6, "truncated")


def test_values_over_range_stay_finite(tmp_path):
    content = "t,v\n0.0,1\n0.001,2\n0.002,∞\n0.003,9.9E+37\n0.004,-1\n"
    check(opened(tmp_path / "a.csv", content), [1, 2, 2, 2, -1], 1000, "2 values are clipped")


def test_thousands_separators(tmp_path):
    content = 't,v\n0.000,"1,250.5"\n0.001,"1,000"\n0.002,999\n'
    check(opened(tmp_path / "a.csv", content), [1250.5, 1000, 999], 1000)
    content = "t;v\n0,000;1.250\n0,001;1.000\n0,002;999\n"
    check(opened(tmp_path / "a.csv", content), [1250, 1000, 999], 1000)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (rows("{a}"), "--rate"),
        (rows("{i},{a}"), "--rate"),
        ("x,y,z\n" + rows("{a},{b},{a}"), "--rate"),
        ("time,v\n" + rows("{ms:.0f},{a}", 100, 0), "no unit; give the samples/s with --rate"),
        ("time,v\n" + rows("{t:.8f},{a}", 1440, 45000), "--rate 1440 or --rate 0.01666667"),
        ("time,v\n" + rows("{t:e},"), "no column holds samples"),
        ("time (ticks),v\n" + PLAIN, "'ticks'.*--rate"),
        ("Frequency (Hz),Level\n" + rows("{ms},{a}", 100, 0), "spectrum"),
        ("Sample Rate: 8000 Hz. Sample values on dB scale.\n" + rows("{a}"), "linear scale"),
        ("Time,A\n" + rows("{t:.6f},{a:.4f}").replace(".", ","), "both decimals and columns"),
        ("name,place\nhere,there\n", "no rows of numbers"),
        (",".join(["0.5"] * 5000) + "\n", "one sample on each row"),
    ],
    ids=range(12),
)
def test_what_cannot_be_known_is_asked(tmp_path, content, message):
    with pytest.raises(PrimetoneError, match=message):
        opened(tmp_path / "a.csv", content)


def scaled(value, units):
    """With the largest of `units` that leaves a whole part, as an instrument's display does."""
    unit, size = next(
        (pair for pair in units.items() if abs(value) >= pair[1]), [*units.items()][-1]
    )
    return f"{value / size:.8g} {unit}"


@pytest.mark.parametrize(
    "spell",
    [
        lambda t, v: f"{t},{v}",
        lambda t, v: f"{t},{v}".replace(" ", ""),
        lambda t, v: f"{t};{v}".replace(".", ",").replace("u", "µ"),
        lambda t, v: f"{t} {v}",
        lambda t, v: f"{t},{v}".replace(" ", ","),
    ],
    ids=["spaced", "joined", "european", "spaces only", "columns of units"],
)
def test_units_in_cells(tmp_path, spell):
    times = (scaled((i - 150) * 1e-5, {"ms": 1e-3, "us": 1e-6}) for i in range(400))
    volts = (scaled(2 * a, {"V": 1, "mV": 1e-3}) for a in SIGNAL)
    check(opened(tmp_path / "a.csv", "\n".join(map(spell, times, volts))), 2 * SIGNAL, 1e5)


def test_a_sensors_own_unit_in_cells(tmp_path):
    check(opened(tmp_path / "a.csv", "t (s),a\n" + rows("{t:e},{a} m/s²")), SIGNAL, 1e6)


@pytest.mark.parametrize(
    "line", ["Record Length,8000", "Record Length,Analog:8000", "Points:,8 kpts", "#Samples: 8000"]
)
def test_a_record_shorter_than_its_header_says(tmp_path, line):
    content = f"{line}\nTIME,CH1\n{PLAIN}"
    check(opened(tmp_path / "a.csv", content), SIGNAL, 1e6, "says 8,000 samples")


@pytest.mark.parametrize(
    "content",
    [
        "Frequency,Channel A\n(ms),(V)\n\n" + rows("{ms:.3f},{a}"),
        "Frequency,Channel A\n" + PLAIN,
        "Time (s),Frequency (Hz)\n" + PLAIN,
        "Freq,CH1\n" + rows("{us:.0f} us,{a}"),
    ],
    ids=range(4),
)
def test_a_waveform_under_a_spectrums_heading(tmp_path, content):
    check(opened(tmp_path / "a.csv", content), SIGNAL, 1e6)


@pytest.mark.parametrize(
    "content",
    [
        "Time,Channel A\n(kHz),(dBu)\n\n" + rows("{ms},{a}", 100, 0),
        "Frequency,Magnitude\n" + "".join(f"{1.02**k},{k % 7}\n" for k in range(300)),
        "f [MHz],re,im\n" + rows("{t},{a},{b}", 1000, 0),
        "No,freq_hz,level\n" + rows("{i},{ms},{a}", 100, 0),
        "Horizontal Units,Hz\n\n" + rows("{ms},{a}", 100, 0),
        rows("{c:%Y-%m-%d, %H:%M:%S}, 88000000, 89000000, 250000.00, 9" + ", {b:.2f}" * 5, 1),
        rows("{c:%Y-%m-%d, %H:%M:%S.%f}, 2400000000, 2405000000, 1000000.00, 20" + ", {a}" * 5, 50),
        "time," + ",".join(f"{63 << k} Hz" for k in range(8)) + "\n" + rows("{t}" + ",{a}" * 8, 1),
    ],
    ids=["units", "log axis", "complex", "numbered", "preamble", "rtl_power", "hackrf", "octaves"],
)
def test_spectra_are_refused(tmp_path, content):
    with pytest.raises(PrimetoneError, match=r"a spectrum|table of spectra"):
        opened(tmp_path / "a.csv", content, rate=1000)
