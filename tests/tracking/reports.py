"""Plans and reports made by hand, so that the outputs are tested without a decoder."""

import http.client
import json
from dataclasses import dataclass
from urllib.parse import urlsplit

import numpy as np

from primetone.assembly._report import Arrival, Health, NodeHealth, Report
from primetone.base._settings import convert_settings
from primetone.decoding._estimate import BlockVerdict, Estimate
from primetone.decoding.emissions._emission import Emission, Waveform
from primetone.outputs._monitor import Monitor
from primetone.outputs._options import OutputOptions
from primetone.planning._alert_rules import AlertRule
from primetone.planning._plan import Plan
from primetone.planning._signals import Signal

PRIMES = (907, 947, 983, 1021)


def make_plan(*alerts, signals=(), **changes):
    fields = {"name": "hall", "samples": "iq", "band": (1e6, 1.1e6), "center": 1.05e6}
    fields |= {"resolution": 1.0, "tones": 10, "primes": PRIMES} | changes
    fields["signals"] = tuple(convert_settings(signal, Signal) for signal in signals)
    return Plan(**fields, alerts=tuple(convert_settings(rule, AlertRule) for rule in alerts))


PLAN = make_plan()


@dataclass
class DenseSpectrum:
    """numpy's FFT of what a node would have sampled."""

    prime: int
    plan: Plan
    tones: dict

    def levels_db(self):
        turns = np.arange(self.prime) / self.prime
        samples = 1e-3 * np.random.default_rng(self.prime).standard_normal(self.prime) + 0j
        for frequency, level in self.tones.items():
            bins = (frequency - self.plan.center) / self.plan.resolution
            samples += 10 ** (level / 20) * np.exp(2j * np.pi * bins * turns)
        window = np.blackman(self.prime)
        if self.plan.samples == "real":
            spectrum = np.fft.rfft(samples.real * window)
        else:
            spectrum = np.fft.fft(samples * window)
        return (20 * np.log10(np.abs(spectrum) / window.sum())).astype(np.float32)


def emission(low, high, start=0.0, stop=1.0, level_db=-20.0):
    waveform = Waveform(low, 1.0, np.ones(8, np.complex64), ())
    return Emission((low + high) / 2, low, high, start, stop, level_db, level_db + 50, 4, waveform)


def make_report(frame, tones, plan=PLAN, *, status="ok", final=True, run=None, primes=None, **more):
    """`tones` maps each frequency to its level in dB."""
    primes = plan.primes if primes is None else primes
    ordered = sorted(tones, key=tones.get, reverse=True)
    levels = np.array([tones[frequency] for frequency in ordered], dtype=float)
    more.setdefault("verdicts", tuple(BlockVerdict(prime, -85.0) for prime in primes))
    estimate = Estimate(
        np.array(ordered, dtype=float),
        10 ** (levels / 20),
        levels + 85,
        np.full(len(tones), len(primes)),
        status,
        0.998,
        -85.0,
        len(primes),
        len(plan.primes),
        **more,
    )
    spectra = tuple(DenseSpectrum(prime, plan, tones) for prime in primes)
    arrivals = tuple(Arrival(prime, f"node-{prime}") for prime in primes)
    return Report(
        plan.name, run, frame, frame / plan.resolution, final, estimate, spectra, arrivals
    )


def make_health(plan=PLAN, problem=None, faults=None, **first_node):
    """Every node is well, but for the changes to the first."""
    well = {"array": plan.name, "state": "ok", "quiet_seconds": 0.1, "blocks": 12}
    nodes = [well | {"prime": prime, "name": f"node-{prime}"} for prime in plan.primes]
    nodes[0] |= first_node
    return Health(
        nodes=tuple(NodeHealth(**node) for node in nodes), faults=faults or {}, problem=problem
    )


def monitor(*plans, live=True, journal=None, **options):
    options = OutputOptions(**{"table": False} | options)
    return Monitor(plans or [PLAN], options, live=live, journal=journal)


def request(url, path, method="GET", headers=None):
    """The status, the headers and the body."""
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=30)
    try:
        connection.request(method, path, headers=headers or {})
        response = connection.getresponse()
        return response.status, response.headers, response.read()
    finally:
        connection.close()


def get_json(url, path):
    status, _, body = request(url, path)
    assert status == 200, body
    return json.loads(body)
