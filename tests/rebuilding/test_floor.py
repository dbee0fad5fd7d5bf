"""The blanker of clicks, on a floor of power 1."""

import numpy as np
import pytest

from primetone.rebuilding.dsp._floor import Floor


def peak_after_blanking(length, power, disagreement):
    floor, tiles = Floor(256), np.full((4, 16), 0.8, np.float32)
    floor.gains(tiles, tiles, np.ones(4, bool), 1.0)
    samples, apart = np.ones(1024, np.complex64), np.ones(1024, np.float32)
    samples[500 : 500 + length], apart[500 : 500 + length] = power**0.5, disagreement
    floor.blank(samples, apart)
    return abs(samples[500 + length // 2]) ** 2


def test_clicks_that_add_up_by_chance_are_turned_down_too():
    assert peak_after_blanking(5, 18, 3) < 2.5


@pytest.mark.parametrize(("length", "disagreement"), [(5, 1), (60, 3)])
def test_a_pulse_that_the_nodes_share_or_that_lasts_is_left_alone(length, disagreement):
    assert peak_after_blanking(length, 18, disagreement) == pytest.approx(18)
