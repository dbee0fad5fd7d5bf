"""A quick, seeded part of benchmarks/emission_scenes.py, and the tone scenes with emissions on."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import scenes
from benchmarks.emission_scenes import SCENES, Scene, run_scene
from primetone import Decoder


@pytest.mark.parametrize("name", SCENES)
def test_each_scene_meets_its_figure(name):
    scene = SCENES[name]
    tally = run_scene(scene, frames=4 if scene.emitters > 10 or scene.clock_ppm else 10, seed=1)
    # So few frames cannot show a percentage, so one miss more is allowed.
    assert tally.found >= scene.must_find * tally.due - 1
    assert tally.false == 0
    assert tally.pieces <= 1.3 * tally.due
    assert tally.with_bare_tone <= 1
    assert tally.tones_found == tally.tones_due


@pytest.mark.parametrize(
    "scene",
    [Scene(bins=2**26), Scene(bins=2**29), Scene(skew=0.0099), Scene(snr_db=(40, 60))],
    ids=["2^26 bins", "2^29 bins", "the greatest skew", "strong"],
)
def test_beyond_the_scenes(scene):
    tally = run_scene(scene, frames=4, seed=2)
    assert tally.found >= tally.due - 1
    assert tally.false == 0


@pytest.mark.parametrize("name", [name for name in scenes.SCENES if name != "giga"])
def test_steady_tones_come_out_as_they_do_without_emissions(name):
    scene, rng = scenes.SCENES[name], np.random.default_rng(3)
    plan = scenes.scene_plan(scene)
    doubted = 0
    for _ in range(5):
        blocks = scenes.draw_blocks(scene, *scenes.draw_tones(scene, rng), rng)
        without = Decoder(plan).decode(blocks)
        estimate = Decoder(replace(plan, emissions=True)).decode(blocks)
        assert not estimate.emissions
        assert estimate.status in (without.status, "crowded")
        doubted += estimate.status != without.status
        np.testing.assert_array_equal(estimate.frequencies, without.frequencies)
    assert doubted <= 1  # a tone that collides in most blocks may be left as unplaced energy


def test_far_lobes_of_loud_keying_are_no_emissions_of_their_own():
    """The last two of these frames have a lobe that is rebuilt apart from its transmitter."""
    tally = run_scene(SCENES["loud"], frames=24, seed=0)
    assert tally.false == 0
    assert tally.found >= SCENES["loud"].must_find * tally.due
