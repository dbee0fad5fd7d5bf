import numpy as np

from primetone_nodes.scenes._scene import load_scene
from primetone_nodes.scenes._simulator import Simulator
from tests.released.objects import PLAN, load
from tests.support import ROOT

SAMPLES = ROOT / "tests/samples"


def test_a_scene_gives_the_samples_that_the_release_made_of_it():
    plan, primes = load(PLAN), (401, 409)
    simulator = Simulator(load_scene(SAMPLES / "scene-v1.toml", plan, primes), plan)
    made = np.concatenate([block for frame in (0, 5) for block in simulator.blocks(frame, primes)])
    np.testing.assert_allclose(made, np.load(SAMPLES / "scene-v1.npy"), atol=2**-10)
