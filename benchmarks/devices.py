"""The Devices scene: four rtl_433 recordings at once, at random places in a 64 MHz band.

Needs the `.cu8` files in `$PRIMETONE_SHARED/emissions`.
"""

import math
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import fft

from primetone.planning._plan_file import plan_from_toml

PLAN_TEXT = """
name = "devices"
samples = "iq"
band = "400M:464M"
resolution = 4
tones = 200
primes = [62639, 65647, 67129, 71089, 72139, 76579, 78713]
emissions = true
"""
PLAN = plan_from_toml(PLAN_TEXT)
FILE_RATE = 250_000
NOISE_RMS = 0.03
SKEW_SECONDS = 5e-6
_UPSAMPLING = 8


class Device(NamedTuple):
    path: Path
    frequency: float
    """Where the recording's 0 Hz lies."""
    start: float


def device_files():
    return sorted((Path(os.environ["PRIMETONE_SHARED"]) / "emissions").glob("*.cu8"))


def place(seed, files=None):
    """Four devices that start within 50 ms. Any two seeds in a row use all seven files."""
    chance, every = np.random.default_rng([seed, 0]), device_files()
    if files is None:
        order = np.random.default_rng([seed // 2, 1]).permutation(len(every))
        files = [every[index] for index in (order[-4:] if seed % 2 else order[:4])]
    low, high = PLAN.band
    while True:
        frequencies = chance.uniform(low + FILE_RATE, high - FILE_RATE, len(files)).round()
        if np.diff(np.sort(frequencies), prepend=0).min() > 2 * FILE_RATE:
            break
    starts = chance.uniform(0, 0.05, len(files))
    return [Device(*row) for row in zip(files, frequencies.tolist(), starts.tolist(), strict=True)]


def whole_frames(devices):
    """How many frames hold every recording to its end."""
    end = max(device.start + device.path.stat().st_size / 2 / FILE_RATE for device in devices)
    return math.ceil(end * PLAN.resolution)


def node_streams(devices, frames, seed):
    """Each prime's gapless samples, with its own start, phase and noise."""
    chance = np.random.default_rng([seed, 2])
    streams, times = {}, {}
    for prime in PLAN.primes:
        count = prime * frames
        times[prime] = np.arange(count) / (prime * PLAN.resolution)
        times[prime] += chance.uniform(-SKEW_SECONDS / 2, SKEW_SECONDS / 2)
        streams[prime] = NOISE_RMS * chance.standard_normal(2 * count, np.float32).view("c8")
    phases = dict(zip(PLAN.primes, chance.random(len(PLAN.primes)), strict=True))
    for device in devices:
        fine = _upsampled(device.path)
        for prime, stream in streams.items():
            places = (times[prime] - device.start) * FILE_RATE * _UPSAMPLING
            on = slice(*np.searchsorted(places, (1, len(fine) - 2)))
            turns = (device.frequency - PLAN.center) * times[prime][on] + phases[prime]
            angles = (2 * np.pi * (turns % 1)).astype(np.float32)
            stream[on] += _cubic(fine, places[on]) * (np.cos(angles) + 1j * np.sin(angles))
    return streams


def device_frames(seed, frames=4):
    """The devices, and for each frame a block for each prime: what `Decoder.decode` takes."""
    devices = place(seed)
    streams = node_streams(devices, frames, seed)
    return devices, [[s[k * p : (k + 1) * p] for p, s in streams.items()] for k in range(frames)]


def _upsampled(path):
    samples = ((np.fromfile(path, np.uint8).astype(np.float32) - 127.5) / 128).view(np.complex64)
    spectrum, half = fft.fft(samples, norm="forward"), len(samples) // 2
    padded = np.zeros(_UPSAMPLING * len(samples), np.complex64)
    padded[:half], padded[-half:] = spectrum[:half], spectrum[-half:]
    return fft.ifft(padded, norm="forward", overwrite_x=True)


def _cubic(samples, places):
    whole = places.astype(np.intp)
    t = (places - whole).astype(np.float32)
    a, b, c, d = (samples[whole + step] for step in (-1, 0, 1, 2))
    return b + t * (
        c - a / 3 - b / 2 - d / 6 + t * ((a + c) / 2 - b + t * ((d - a) / 6 + (b - c) / 2))
    )
