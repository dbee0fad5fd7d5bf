"""A receiver made of all the nodes: frames go in, and one unbroken stream of IQ comes out.

Rules:
- Sample `m` is `m / rate` seconds after the first frame's start, whatever frames are lost.
- Each node's block is cleaned, mixed down, resampled and aligned, and added to that node's stream
  with its filter's tails. All of that is linear, so gapless blocks leave no seam.
- The end of each frame waits for the next, whose tails reach back into it.
- Where no node sampled, there is noise at the level of the latest floor.
"""

import cmath
import math
import statistics
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import fft

from primetone.decoding._estimate import Estimate, no_tones
from primetone.planning._plan import Plan
from primetone.rebuilding.dsp._alignment import RAMP_FRAMES, REACH_FRAMES, Aligner, Floats, Rows
from primetone.rebuilding.dsp._cells import Cells
from primetone.rebuilding.dsp._cleaning import NodeBlock, clean, steady_tones
from primetone.rebuilding.dsp._combining import Combiner
from primetone.rebuilding.dsp._floor import shows_floor
from primetone.rebuilding.dsp._gridding import PaddedSpectrum, Samples, fast_length

ROLL_OFF = 0.05
"""Of the rate, at each edge of the passband. The rest is flat."""
_TAIL_SAMPLES = 48
"""By then that filter's response is 70 dB down."""
_SLIP_FRAMES = 2e-4
"""A live node takes its blocks without gaps until it has drifted this far."""
_CELL_WIDTHS = 16, 64, 128, 256
_NOISE_CHUNK = 1 << 16


def fastest_rate(plan: Plan) -> float:
    """No node holds a wider passband."""
    return max(plan.primes) * plan.resolution


def warm_up() -> None:
    """Load the kernels, so that no frame waits for them."""
    spectrum, cells, ones = PaddedSpectrum(1), Cells(16), np.ones((2, 8), np.complex64)
    spectrum.add(spectrum.read(0.0, 0.0, 1), 0.0, 0.0)
    spectrum.samples()
    Aligner(2, 8, 8, cells).apply(ones, np.arange(2))
    Combiner(2, cells, steady_floor=False).combine(ones, np.ones((2, 8), bool), 0.0)


def rehearse(plan: Plan, frequency: float, rate: float) -> None:
    """Tune to a frame of noise, so that the first live one finds its tables made."""
    noise = np.random.default_rng(0).standard_normal(max(plan.primes), np.float32)
    blocks = [NodeBlock(noise[-prime:], prime * plan.resolution) for prime in plan.primes]
    list(Tuner(plan, frequency, rate, 0).add(0, blocks, no_tones(len(blocks), len(blocks))))


class _Part(NamedTuple):
    """One frame's share of the nodes' streams."""

    first: int
    start: float
    """Samples from `first` to the frame's start."""
    rows: Rows
    spectra: Samples
    lengths: Floats
    """Of each block, in samples of the output."""


class Tuner:
    def __init__(self, plan: Plan, frequency: float, rate: float, first_frame: int) -> None:
        self._plan, self._frequency, self._rate = plan, frequency, rate
        self._first_frame = first_frame
        self._frame = _exact(rate) / _exact(plan.resolution)
        self._turns = (_exact(frequency) - _exact(plan.center)) / _exact(plan.resolution)
        self._rows = {prime: row for row, prime in enumerate(plan.primes)}
        frame, nodes = float(self._frame), len(plan.primes)
        # As many slices in a frame as bins in a slice suits bursts and carriers alike.
        width = min(_CELL_WIDTHS, key=lambda width: abs(math.log(width**2 / frame)))
        self._margin = math.ceil(2 * REACH_FRAMES * frame) + _TAIL_SAMPLES
        self._context = 2 * width
        self._held = self._margin + math.ceil(RAMP_FRAMES * frame) + self._context
        self._length = fast_length(math.ceil(frame) + 1 + 2 * self._margin)
        self._filter = self._passband_filter()
        self._aligner = Aligner(nodes, self._length, frame, Cells(width))
        self._combiner = Combiner(nodes, Cells(width), steady_floor=shows_floor(plan, rate))
        self._origin = -self._margin - self._context
        self._streams = np.zeros((nodes, 0), np.complex64)
        self._present = np.zeros((nodes, 0), bool)
        self._unaligned: tuple[_Part, Samples] | None = None
        self._aligned: tuple[int, _Part] | None = None
        self._noise_power = 0.0
        self._chance = np.random.default_rng(0)
        self.sent = 0
        """How many samples have come out."""

    def start_of(self, frame: int) -> int:
        """The first sample that lies in a frame."""
        return math.ceil((frame - self._first_frame) * self._frame)

    def add(self, frame: int, blocks: Sequence[NodeBlock], estimate: Estimate) -> Iterator[Samples]:
        """Take a frame later than any before, and give the samples that are now final."""
        part, floors = self._resample(frame, blocks, estimate)
        self._noise_power = float(np.median(floors)) / len(floors)
        yield from self._release(self.start_of(frame) - self._held)
        self._aligner.carry_on(*self._overruns(frame))
        self._aligner.suggest(self._decoded_delays(estimate))
        streams = self._aligner.apply(part.spectra, part.rows)
        tones = (steady_tones(estimate) - self._frequency) / self._rate
        sharing = None
        if len(blocks) > 1:
            in_band = tones[np.abs(tones) < 0.5]
            sharing = self._aligner.measure(streams, part.rows, part.start, floors, in_band)
        measured = sharing is not None
        if sharing is not None:
            # Two deaf nodes would agree with each other, and so pass for the clean ones.
            part = part._replace(
                rows=part.rows[sharing],
                spectra=part.spectra[sharing],
                lengths=part.lengths[sharing],
            )
            streams = self._aligner.apply(part.spectra, part.rows)
            if self._unaligned:
                # A burst may have begun in the very end of the quiet frame before.
                earlier, guessed = self._unaligned
                self._overlay(earlier, self._aligner.apply(earlier.spectra, earlier.rows) - guessed)
        self._overlay(part, streams)
        self._unaligned = None if measured else (part, streams)
        self._aligned = (frame, part) if measured else None
        yield from self._release(self.start_of(frame + 1) - self._held)

    def flush(self, stop_frame: int) -> Iterator[Samples]:
        """Every sample before this frame, without waiting for it."""
        return self._release(self.start_of(stop_frame))

    def _passband_filter(self) -> Samples:
        plan, cycles = self._plan, fft.fftfreq(self._length)
        low, high = -math.inf, math.inf
        if len(plan.primes) == 1:
            # At the full rate, what lies past Nyquist is an image.
            nyquist = plan.primes[0] * plan.resolution / 2
            low, high = plan.center - nyquist, plan.center + nyquist
        if plan.samples == "real":
            low = 0.0
        hertz = self._frequency + cycles * self._rate
        inside = np.minimum(hertz - low, high - hertz) / self._rate + ROLL_OFF
        ramp = np.clip(np.minimum(0.5 - np.abs(cycles), inside) / ROLL_OFF, 0, 1)
        return np.asarray(np.sin(np.pi / 2 * ramp) ** 2, np.complex64)

    def _resample(
        self, frame: int, blocks: Sequence[NodeBlock], estimate: Estimate
    ) -> tuple[_Part, Floats]:
        """Each node's spectrum over the passband, and its noise power there."""
        plan, rate, length = self._plan, self._rate, self._length
        first = self.start_of(frame) - self._margin
        start = float((frame - self._first_frame) * self._frame - first)
        mixing = float(self._turns * (frame - self._first_frame) % 1)
        passband = self._frequency - rate / 2, self._frequency + rate / 2
        spectra = np.empty((len(blocks), length), np.complex64)
        floors, lengths, below = np.empty(len(blocks)), np.empty(len(blocks)), length // 2
        for row, block in enumerate(blocks):
            samples, ratio = clean(plan, block, estimate, passband), rate / block.rate
            # A very slow clock runs on into the next frame, which is placed afresh.
            count = min(len(samples), math.ceil((1 + _SLIP_FRAMES) * block.rate / plan.resolution))
            samples[count:] = 0
            spectrum, step = PaddedSpectrum(len(samples), samples), ratio / length
            lowest = (self._frequency - plan.center) / block.rate - below * step
            values = spectrum.read(lowest, step, length, start / ratio)
            values *= step * cmath.exp(2j * math.pi * (below * start / length - mixing))
            spectra[row] = fft.ifftshift(values)
            # Noiseless samples still have single precision's.
            least = 1e-12 * float(np.vdot(values, values).real) + 1e-30
            floors[row], lengths[row] = max(spectrum.noise_power() * ratio, least), count * ratio
        spectra *= self._filter
        rows = np.array([self._rows[len(block.samples)] for block in blocks])
        return _Part(first, start, rows, spectra, lengths), floors

    def _overruns(self, frame: int) -> tuple[Floats, Floats]:
        """In samples and in turns; zero unless there is a signal to be continuous with."""
        samples = np.zeros(len(self._rows))
        if self._aligned and self._aligned[0] == frame - 1:
            part = self._aligned[1]
            samples[part.rows] = part.lengths - float(self._frame)
            samples[np.abs(samples) > _SLIP_FRAMES * float(self._frame)] = 0
        return samples, samples * (self._frequency - self._plan.center) / self._rate

    def _decoded_delays(self, estimate: Estimate) -> dict[int, float]:
        delays: dict[int, list[float]] = {}
        for emission in estimate.emissions:
            for copy in emission._waveform.copies:
                delays.setdefault(self._rows[copy.prime], []).append(copy.delay * self._rate)
        return {row: statistics.median(found) for row, found in delays.items()}

    def _overlay(self, part: _Part, streams: Samples) -> None:
        at = part.first - self._origin
        if at + self._length <= 0:
            return
        self._extend(part.first + self._length)
        self._streams[part.rows, max(at, 0) : at + self._length] += streams[:, max(-at, 0) :]
        for row, length in zip(part.rows, part.lengths, strict=True):
            begin = at + part.start + self._aligner.delays[row]
            self._present[row, max(math.floor(begin), 0) : max(math.ceil(begin + length), 0)] = True

    def _extend(self, stop: int) -> None:
        if (more := stop - self._origin - self._streams.shape[1]) > 0:
            self._streams = np.pad(self._streams, ((0, 0), (0, more)))
            self._present = np.pad(self._present, ((0, 0), (0, more)))

    def _release(self, stop: int) -> Iterator[Samples]:
        while self.sent < stop:
            until = min(stop, self.sent + max(self._length, _NOISE_CHUNK))
            self._extend(until + self._context)
            wanted = slice(self.sent - self._origin, until - self._origin)
            present = self._present[:, : wanted.stop + self._context]
            streams = self._streams[:, : wanted.stop + self._context]
            samples = self._combiner.combine(streams, present, self._noise_power)[wanted]
            unsampled = ~present[:, wanted].any(axis=0)
            noise = self._chance.standard_normal(2 * int(unsampled.sum()), np.float32)
            samples[unsampled] += math.sqrt(self._noise_power / 2) * noise.view(np.complex64)
            done = max(wanted.stop - self._context, 0)
            self._streams, self._present = self._streams[:, done:], self._present[:, done:]
            self.sent, self._origin = until, self._origin + done
            yield samples


def _exact(number: float) -> Fraction:
    """The decimal that was typed, as the nodes take it."""
    return Fraction(repr(float(number)))
