"""Recordings whose tones are known, and the command run in this process."""

import json

import numpy as np
from typer.testing import CliRunner

from primetone.cli._main import app


def tones(count, rate, lines, real=False):
    """`lines` maps each frequency to its amplitude."""
    t = np.arange(count) / rate
    x = sum(a * np.exp(2j * np.pi * f * t + 1j * k) for k, (f, a) in enumerate(lines.items()))
    return x.real.copy() if real else x


def write_sigmf(stem, x, rate, captures=({"core:sample_start": 0},), annotations=()):
    x.astype("<c8").tofile(stem.with_suffix(".sigmf-data"))
    head = {"core:datatype": "cf32_le", "core:sample_rate": rate, "core:version": "1.2.0"}
    meta = stem.with_suffix(".sigmf-meta")
    meta.write_text(json.dumps({"global": head, "captures": captures, "annotations": annotations}))
    return meta


def scan(*arguments):
    return CliRunner().invoke(app, ["scan", *map(str, arguments)], catch_exceptions=False)


def reports(result):
    def refuse(constant):
        raise AssertionError(constant)

    assert result.exit_code == 0, result.stderr
    return [json.loads(line, parse_constant=refuse) for line in result.stdout.splitlines()]


def assert_lines(frequencies, amplitudes, lines, hertz=0.05, decibels=0.2):
    """Exactly these tones."""
    order = np.argsort(frequencies)
    expected = np.array(sorted(lines.items()))
    np.testing.assert_allclose(np.array(frequencies)[order], expected[:, 0], rtol=0, atol=hertz)
    errors = 20 * np.log10(np.array(amplitudes)[order] / expected[:, 1])
    np.testing.assert_allclose(errors, 0, atol=decibels)


def assert_report(report, lines, **tolerances):
    columns = ([tone[key] for tone in report["tones"]] for key in ("frequency", "amplitude"))
    assert_lines(*columns, lines, **tolerances)
