"""Scenes to blocks, journals and rebuilt IQ; and what an ideal receiver would have given."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from primetone.assembly._frames import FrameDecoder, FrameKey
from primetone.decoding._decoder import engine_for
from primetone.journal._writer import write_journal
from primetone.planning._plan_file import plan_from_toml
from primetone.protocol._wire import Block
from primetone.rebuilding._blocks import Clocks
from primetone.rebuilding.dsp._tuner import Tuner
from primetone_nodes.scenes._scene import load_scene
from primetone_nodes.scenes._simulator import Simulator

PRIMES = (3181, 3319, 3457, 3593, 3701, 3889, 4003)


def make_plan(more="", samples="iq", band=(100e6, 104e6), emissions=True, name="lab"):
    return plan_from_toml(
        f'name = "{name}"\nsamples = "{samples}"\nband = {list(band)}\nresolution = 1\ntones = 20\n'
        f"primes = {list(PRIMES)}\nemissions = {str(emissions).lower()}\n{more}"
    )


def table(name, /, **keys):
    return f"[[{name}]]\n" + "".join(f"{key} = {value!r}\n" for key, value in keys.items())


def _simulators(plan, scene):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "scene.toml"
        path.write_text(scene)
        return {p: Simulator(load_scene(path, plan, (p,)), plan) for p in plan.primes}


def frames_of(plan, scene, frames, lost=lambda frame, prime: False, run=None):
    """A list of wire blocks for each frame."""
    simulators = _simulators(plan, scene)

    def block(frame, prime):
        datatype, (samples,) = simulators[prime].datatype, simulators[prime].blocks(frame, (prime,))
        names = {"array": plan.name, "node": str(prime), "dtype": datatype.name, "run": run}
        return Block(**names, frame=frame, data=datatype.encode(samples))

    return [[block(frame, p) for p in plan.primes if not lost(frame, p)] for frame in frames]


def journal_of(folder, plan, scene, frames, **options):
    write_journal(folder / "lab.journal", [plan], frames_of(plan, scene, frames, **options))
    return folder / "lab.journal"


def reports_of(plan, frames, regions_only=True):
    """As `tune` decodes them, unless told otherwise."""
    decoder = FrameDecoder(plan, engine_for(plan, regions_only=regions_only))
    return [
        decoder.solve(
            FrameKey(plan.name, blocks[0].run, blocks[0].frame), map(decoder.take, blocks)
        )
        for blocks in frames
        if blocks
    ]


def tuned(plan, reports, frequency, rate):
    tuner, clocks, parts = Tuner(plan, frequency, rate, reports[0].frame), Clocks(), []
    for report in reports:
        if blocks := clocks.good_blocks(plan, report):
            parts += tuner.add(report.frame, blocks, report.estimate)
    return np.concatenate([*parts, *tuner.flush(reports[-1].frame + 1)])


def ideal(plan, scene, frames, frequency, rate):
    """The scene as one perfect IQ sampler at a whole number of samples a frame sees it."""
    count = round(rate / plan.resolution)
    plan = replace(plan, samples="iq", center=frequency, primes=(count,))
    simulator = _simulators(plan, scene)[count]
    return np.concatenate([simulator.blocks(frame, (count,))[0] for frame in frames])


def match(samples, wanted, reach, trim):
    """With one delay and one complex gain for the whole length: those, and the error left."""
    cycles, inside = np.fft.fftfreq(len(wanted)), slice(trim, -trim)
    spectrum = np.fft.fft(wanted)

    def fit(delay):
        moved = np.fft.ifft(spectrum * np.exp(-2j * np.pi * cycles * delay))[inside]
        gain = np.vdot(moved, samples[inside]) / np.vdot(moved, moved)
        return delay, gain, samples[inside] / gain - moved

    best, step = 0.0, 0.5
    trials = np.arange(-reach, reach + 0.1, step)
    for _ in range(5):
        best = min(trials, key=lambda delay: np.var(fit(delay)[2]))
        trials, step = best + step * np.arange(-4, 5) / 4, step / 4
    return fit(best)


def decibels(samples):
    return 10 * np.log10(np.mean(np.abs(samples) ** 2))
