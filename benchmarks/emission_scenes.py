"""The scenes that the emission decoder is judged on.

python -m benchmarks.emission_scenes [FRAMES [SEED [SCENE...]]]
"""

import math
import sys
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from benchmarks import scenes
from benchmarks.emitters import KINDS, Emitter, chirp
from benchmarks.timing import print_table
from primetone import Decoder

_APART = 3000
_PILOT = 1.9e6
_LOCKED_FROM = 9


@dataclass(frozen=True)
class Scene:
    must_find: float = 0.99
    emitters: int = 4
    width: tuple[float, float] = (20, 200)
    snr_db: tuple[float, float] = (10, 30)
    duration: tuple[float, float] = (1, 1)
    skew: float = 0.005
    bins: int = 2**22
    lost: int = 0
    garbage: int = 0
    tones: int = 0
    tone_db: tuple[float, float] = (25, 55)
    real: bool = False
    clock_ppm: float = 0
    sweep: bool = False
    at_ends: bool = False


SCENES = {
    "modulated": Scene(emitters=8),
    "bursts": Scene(emitters=12, width=(50, 400), duration=(0.02, 0.2)),
    "ends": Scene(0.97, width=(50, 400), duration=(0.03, 0.6), at_ends=True),
    "faint": Scene(0.95, width=(50, 200), snr_db=(0, 0)),
    "broad": Scene(emitters=2, width=(500, 1000), snr_db=(10, 20)),
    "loud": Scene(0.95, width=(50, 400), snr_db=(40, 70), duration=(0.05, 0.9)),
    "packed": Scene(0.98, emitters=24),
    "short": Scene(0.8, emitters=8, width=(300, 1000), duration=(0.003, 0.02), skew=0.001),
    "lost": Scene(0.97, lost=2),
    "garbage": Scene(0.97, garbage=1),
    "mixed": Scene(tones=20),
    "real": Scene(0.98, real=True),
    "clocks": Scene(0.97, clock_ppm=20),
    "sweep": Scene(0.9, emitters=1, width=(10_000, 10_000), snr_db=(10, 20), sweep=True),
    "empty": Scene(0, emitters=0),
    "tones only": Scene(0, emitters=0, tones=50, tone_db=(25, 65)),
}


@cache
def scene_plan(scene):
    pilot = _PILOT if scene.clock_ppm else None
    tones = scenes.Scene(bins=scene.bins, real=scene.real, clock_ppm=scene.clock_ppm, pilot=pilot)
    return replace(scenes.scene_plan(tones), emissions=True)


def _bin_noise(scene):
    """The power of a tone as strong as the unit noise in one bin of the shortest block."""
    return (4 if scene.real else 1) / min(scene_plan(scene).primes)


def draw_signals(scene, rng):
    """Emitters, and the frequencies and complex amplitudes of tones. A pilot comes first."""
    low, high = scene_plan(scene).band
    count, margin = scene.emitters + scene.tones, _APART + scene.width[1]
    while True:
        places = np.sort(rng.uniform(low + margin, high - margin - _APART * count, count))
        places = rng.permutation(places + _APART * np.arange(count))
        if not (scene.clock_ppm and (abs(places - _PILOT) < _APART).any()):
            break
    emitters = []
    for frequency in places[: scene.emitters]:
        kind = chirp if scene.sweep else KINDS[rng.integers(len(KINDS))]
        width, duration = rng.uniform(*scene.width), rng.uniform(*scene.duration)
        start = rng.choice([0, 1 - duration]) if scene.at_ends else rng.uniform(0, 1 - duration)
        noise = 1 if scene.sweep else _bin_noise(scene) * (width + 1 / duration)
        power = noise * 10 ** (rng.uniform(*scene.snr_db) / 10)
        shape = kind(width, start, start + duration, rng)
        emitters.append(
            Emitter(kind.__name__, frequency, width, start, start + duration, shape, power)
        )
    frequencies, levels = places[scene.emitters :], rng.uniform(*scene.tone_db, scene.tones)
    if scene.clock_ppm:
        frequencies, levels = np.append(_PILOT, frequencies), np.append(55, levels)
    phases = np.exp(2j * np.pi * rng.random(len(levels)))
    return emitters, frequencies, np.sqrt(_bin_noise(scene)) * 10 ** (levels / 20) * phases


def draw_blocks(scene, emitters, frequencies, amplitudes, rng, clock_errors=None):
    primes, blocks = scene_plan(scene).primes, []
    for column, prime in enumerate(primes):
        start = rng.uniform(-scene.skew, scene.skew)
        error = 0 if clock_errors is None else clock_errors[column]
        time = start + np.arange(prime) / (prime * (1 + error))
        block = scenes.sum_of_tones(frequencies, amplitudes, prime, start, error)
        block = sum((one.at(time) for one in emitters), block) * np.exp(2j * np.pi * rng.random())
        white = rng.standard_normal(2 * prime).view(complex)
        blocks.append((block + white).real if scene.real else block + white / 2**0.5)
    rng.shuffle(blocks)
    for index in range(scene.garbage):
        blocks[index] = 10 * rng.standard_normal(2 * len(blocks[index])).view(complex)
    return blocks[: len(blocks) - scene.lost]


def shortfall(emitter, pool):
    """Why these emissions, which overlap an emitter's band, do not count as finding it."""
    if not pool:
        return "missed"
    energy = sum(10 ** (one.level_db / 10) * (one.stop - one.start) for one in pool)
    if abs(10 * math.log10(energy / emitter.energy)) > 1.5:
        return "energy"
    span = min(one.low for one in pool), max(one.high for one in pool)
    lows, highs = np.sort([span, emitter.span()], axis=0).T
    if 2 * (highs[0] - lows[1]) <= highs[1] - lows[0]:
        return "span"
    start, stop = min(one.start for one in pool), max(one.stop for one in pool)
    late = max(abs(start - emitter.start), abs(stop - emitter.stop))
    return "time" if late > 0.02 + (emitter.stop - emitter.start) / 10 else None


def distance(emitter, low, high):
    return max(low - emitter.frequency, emitter.frequency - high) - emitter.width / 2


@dataclass
class Tally:
    due: int = 0
    found: int = 0
    pieces: int = 0
    false: int = 0
    reported: int = 0
    with_bare_tone: int = 0
    tones_due: int = 0
    tones_found: int = 0
    crowded: int = 0

    def add(self, estimate, emitters, frequencies):
        marks = estimate.tone_emissions
        bare = estimate.frequencies if marks is None else estimate.frequencies[marks < 0]
        hits = abs(bare[:, None] - frequencies) <= 0.5
        strays = bare[~hits.any(axis=1)]
        for emitter in emitters:
            pool = [one for one in estimate.emissions if distance(emitter, one.low, one.high) < 0]
            self.found += shortfall(emitter, pool) is None
            self.pieces += len(pool)
            self.with_bare_tone += any(distance(emitter, f, f) < emitter.width + 50 for f in strays)
        for one in estimate.emissions:
            self.false += all(distance(e, one.low, one.high) > e.width + 50 for e in emitters)
        self.due += len(emitters)
        self.reported += len(estimate.emissions)
        self.tones_due += len(frequencies)
        self.tones_found += int(hits.any(axis=0).sum())
        self.crowded += estimate.status == "crowded"

    def misses(self, scene):
        """The figures that were not met."""
        checks = {
            "found": self.found >= scene.must_find * self.due,
            "pieces": self.pieces <= 1.3 * self.due,
            "false": self.false <= self.reported / 1000,
            "bare tones": self.with_bare_tone <= self.due / 50,
            "tones": self.tones_found >= 0.99 * self.tones_due,
        }
        return [name for name, met in checks.items() if not met]


def decoded_frames(scene, frames, seed=0):
    """Each frame's estimate, emitters and tone frequencies. Clocks are new every 29 frames."""
    rng, plan = np.random.default_rng(seed), scene_plan(scene)
    skipped = _LOCKED_FROM if scene.clock_ppm else 0
    for done in range(0, frames, 20):
        decoder = Decoder(plan)
        errors = rng.uniform(-1e-6, 1e-6, len(plan.primes)) * scene.clock_ppm
        for frame in range(-skipped, min(frames - done, 20)):
            emitters, *tones = draw_signals(scene, rng)
            estimate = decoder.decode(draw_blocks(scene, emitters, *tones, rng, errors))
            if frame >= 0:
                yield estimate, emitters, tones[0]


def run_scene(scene, frames, seed=0):
    tally = Tally()
    for frame in decoded_frames(scene, frames, seed):
        tally.add(*frame)
    return tally


def tone_scenes(frames, seed):
    """The scenes of the tones' decoder, with emissions on. Returns those that fall short."""
    rows, missed, false, reported = [], [], 0, 0
    for name, scene in scenes.SCENES.items():
        rng, tally, boxes = np.random.default_rng(seed), scenes.Tally(), 0
        decoder = Decoder(replace(scenes.scene_plan(scene), emissions=True))
        for _ in range(frames):
            tones = scenes.draw_tones(scene, rng)
            estimate = decoder.decode(scenes.draw_blocks(scene, *tones, rng))
            tally.add(estimate, *tones, scene.clock_ppm)
            boxes += len(estimate.emissions)
        false, reported = false + tally.false, reported + tally.false + tally.found
        missed += [f"tone scene {name}"] * (tally.found < scene.must_find * tally.due)
        share = f"{tally.found / tally.due:.2%}" if tally.due else "-"
        rows.append((name, f"{scene.must_find:.1%}", share, tally.false, boxes, tally.crowded))
    print_table(("Tone scene", "Must find", "Found", "False", "Emissions", "Crowded"), rows)
    return missed + ["false tones"] * (false > reported / 10_000)


def main(frames=200, seed=0, *names):
    rows, missed = [], []
    for name in names or SCENES:
        scene = SCENES[name]
        tally = run_scene(scene, int(frames), int(seed))
        missed += [f"{name}: {figure}" for figure in tally.misses(scene)]
        due = max(tally.due, 1)
        found = f"{scene.must_find:.0%}", f"{tally.found / due:.1%}", f"{tally.pieces / due:.2f}"
        rows.append(
            (
                name,
                *(found if tally.due else ("none", "-", "-")),
                f"{tally.false} of {tally.reported:,}",
                f"{tally.with_bare_tone} of {tally.due:,}",
                f"{tally.tones_found / tally.tones_due:.1%}" if tally.tones_due else "-",
                tally.crowded,
            )
        )
    header = "Scene", "Must find", "Found", "Pieces", "False", "Bare tone", "Tones", "Crowded"
    print_table(header, rows)
    missed += [] if names else tone_scenes(int(frames), int(seed))
    return f"Missed: {', '.join(missed)}." if missed else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
