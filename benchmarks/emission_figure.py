"""Draws docs/images/emissions.png from simulated blocks and what the decoder rebuilds of them."""

from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import ShortTimeFFT

from benchmarks.emitters import Emitter, chirp, keyed, qpsk
from primetone import Decoder
from primetone.planning._planner import make_plan

SIGNALS = (
    (qpsk, 112_300, 90, 0, 1),
    (keyed, 487_950, 60, 0.15, 0.6),
    (chirp, 803_400, 300, 0.45, 0.9),
)


def spectrogram(panel, samples, rate, start, center):
    """About `center`, with a thirtieth of a second to a slice."""
    window = np.hanning(round(rate / 15))
    transform = ShortTimeFFT(window, max(len(window) // 8, 1), rate, fft_mode="centered", mfft=512)
    levels = 20 * np.log10(np.abs(transform.stft(samples)) / window.sum() + 1e-9)
    times = start + transform.t(len(samples))
    panel.pcolormesh(times, center + transform.f, levels, vmin=-42, vmax=-8, cmap="magma")
    panel.set(xlim=(0, 1), facecolor="black")


def main():
    plan = make_plan(band=(0, 1e6), center=0.0, resolution=1.0, tones=5, nodes=5, max_rate=1500)
    rng, blocks = np.random.default_rng(0), []
    emitters = [
        Emitter(kind.__name__, at, width, start, stop, kind(width, start, stop, rng), 0.1)
        for kind, at, width, start, stop in SIGNALS
    ]
    for prime in plan.primes:
        times = np.arange(prime) / prime + rng.uniform(-0.005, 0.005)
        block = sum(one.at(times) for one in emitters) * np.exp(2j * np.pi * rng.random())
        blocks.append(block + 0.07 * rng.standard_normal(2 * prime).view(complex))
    found = Decoder(replace(plan, emissions=True)).decode(blocks).emissions
    figure = plt.figure(figsize=(9, 5.4), layout="constrained")
    above, below = figure.subfigures(2)
    above.suptitle(
        f"{len(blocks)} slow nodes each see all three, folded elsewhere", x=0.01, ha="left"
    )
    for panel, block in zip(above.subplots(1, len(blocks), sharey=True), blocks, strict=True):
        spectrogram(panel, block, len(block), 0, 0)
        panel.set_title(f"{len(block):,} samples/s", fontsize=9)
    below.suptitle("Placed in a band of 1 MHz, measured and rebuilt", x=0.01, ha="left")
    ordered = sorted(found, key=lambda one: one.frequency)
    for panel, one in zip(below.subplots(1, len(SIGNALS)), ordered, strict=True):
        spectrogram(panel, one.samples, one.sample_rate, one.start, one.frequency)
        size = one.stop - one.start, one.high - one.low
        panel.add_patch(plt.Rectangle((one.start, one.low), *size, fill=False, color="cyan"))
        panel.set(ylim=(one.frequency - 250, one.frequency + 250), xlabel="s")
        panel.yaxis.set_major_formatter("{x:,.0f} Hz")
    figure.savefig(Path(__file__).parent.parent / "docs" / "images" / "emissions.png", dpi=100)


if __name__ == "__main__":
    main()
