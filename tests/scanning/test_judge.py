from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.recordings import RECORDINGS, judge_recording, totals
from primetone.recordings._recording import Capture, Recording
from primetone.scanning._array import _ArraySamples
from primetone.scanning._judge import judge_frame
from tests.scanning.signals import tones
from tests.support import shared_file


def judged(lines, reported, real, noise=1e-4):
    x = tones(10_000, 10_000, lines, real) + np.random.default_rng(0).normal(0, noise, 10_000)
    capture = Capture(0, len(x), None)
    frequencies, amplitudes = np.array(list(reported.items())).reshape(-1, 2).T
    estimate = SimpleNamespace(
        frequencies=frequencies, amplitudes=amplitudes, status="ok", emissions=()
    )
    plan = SimpleNamespace(resolution=1, emissions=False)
    result = judge_frame(
        Recording(_ArraySamples(x), 1e4, (capture,)), capture, 0, plan, 100, estimate
    )
    kinds = (result.found, result.missed, result.false, result.buried)
    return [sorted(line.frequency for line in kind) for kind in kinds]


@pytest.mark.parametrize("real", [False, True])
def test_the_judge_catches_each_kind_of_error(real):
    near_dc, shadowed, too_weak = {3: 1}, {107: 0.5}, {900: 0.02}
    lines = {100: 1, 200: 0.5, 300: 0.5, 400: 0.5, 500: 0.5} | near_dc | shadowed | too_weak
    reported = {100.9: 0.85, 201.2: 0.5, 300: 0.35, 500: 1.1, 700: 0.001}
    assert judged(lines, reported, real) == [[100], [200, 300, 400, 500], [500, 700], []]


def test_only_ten_lines_are_due_and_none_under_the_folded_floor():
    lines = {100 * k: 1 - k / 50 for k in range(1, 15)}
    assert judged(lines, {}, False)[1] == list(range(100, 1100, 100))
    assert judged({100: 1, 230: 0.07}, {}, False, noise=0.1) == [[], [100], [], [230]]


def test_real_recordings_meet_the_rule():
    paths = [shared_file(f"recordings/{name}") for name in RECORDINGS]
    counts = totals(judgement for path in paths for judgement in judge_recording(path))
    assert counts["due"] > 50
    assert counts["found"] >= 0.98 * counts["due"]
    assert counts["false"] <= 0.005 * counts["reported"]
