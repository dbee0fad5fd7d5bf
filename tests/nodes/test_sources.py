"""Each source, through a real node process."""

import os
import socket
import struct
import subprocess
import sys
import threading
import wave
from contextlib import contextmanager, suppress
from ctypes.util import find_library
from pathlib import Path

import numpy as np
import pytest
import zmq

from primetone.base._datatypes import parse_datatype
from primetone_nodes import Gap
from primetone_nodes.sources._gnuradio import read_messages
from primetone_nodes.sources._rtl_tcp import true_rate
from tests.nodes.rig import PRIMES, Hub, peak, prime_of, samples_of, write_plan
from tests.support import NODE, free_port, require, run, started

SYSTEM_PYTHON = "/usr/bin/python3"


def tone(frequency, rate, count, first=0):
    return 0.5 * np.exp(2j * np.pi * frequency / rate * np.arange(first, first + count))


def blocks_from(plan, source, *flags, prime="all", during=None, **options):
    """The blocks and the notes of a node that must succeed."""
    with Hub() as hub:
        command = NODE, plan, "--prime", prime, "--connect", hub.address, "--source", source
        with started(*command, *flags, stderr=subprocess.PIPE, **options) as node:
            if during:
                threading.Thread(target=during, args=(node,), daemon=True).start()
            blocks, said = hub.take_all(node), node.stderr.read().decode()
    assert node.returncode == 0, said
    return blocks, said


def assert_tone(blocks, bin, frames, amplitude=0.5):
    assert [(b["frame"], prime_of(b)) for b in blocks] == [(f, p) for f in frames for p in PRIMES]
    for block in blocks:
        prime = prime_of(block)
        residue = bin % prime if block["dtype"][0] == "c" else min(bin % prime, -bin % prime)
        assert peak(block) == (residue, pytest.approx(amplitude, rel=0.02))


def test_standard_input_is_sent_as_it_is_however_it_is_split(tmp_path):
    data = np.random.default_rng(0).bytes(211 * 4 * 5 + 42)

    def dribble(node):
        with node.stdin:
            for at in range(0, len(data), 333):
                os.write(node.stdin.fileno(), data[at : at + 333])

    flags = "--format", "ci16_le", "--first-frame", 7, "--queue", 2
    blocks, said = blocks_from(
        write_plan(tmp_path), "-", *flags, prime=211, during=dribble, stdin=subprocess.PIPE
    )
    assert [(b["frame"], b["dtype"]) for b in blocks] == [(f, "ci16_le") for f in range(7, 12)]
    assert b"".join(block["data"] for block in blocks) == data[:-42]
    assert "the last 10 samples" in said


def test_a_full_rate_on_another_centre_gives_coherent_blocks(tmp_path):
    samples = tone(1234.25, 12_000.5, 48_010).astype("<c8")
    samples[20_000:20_100] = np.nan
    (tmp_path / "raw").write_bytes(samples.tobytes())
    flags = "--format", "cf32", "--rate", 12_000.5, "--center", "100.5 Hz"
    with (tmp_path / "raw").open("rb") as file:
        blocks, said = blocks_from(write_plan(tmp_path), "-", *flags, stdin=file)
    assert "frame 1 holds NaN" in said
    assert [block["frame"] for block in blocks[::7]] == [0, 2, 3]
    assert blocks[-1]["dropped"] == 1
    for block in blocks:
        prime = prime_of(block)
        wanted = tone(1334.75, prime, prime, block["frame"] * prime)
        np.testing.assert_allclose(samples_of(block)[2:-2], wanted[2:-2], atol=0.003)


def test_a_stereo_file_is_iq_if_the_plan_is(tmp_path):
    with wave.open(str(tmp_path / "two.wav"), "wb") as file:
        file.setparams((2, 2, 11_025, 0, "NONE", ""))
        file.writeframes((tone(-3001, 11_025, 30_000).view(float) * 32_768).astype("<i2").tobytes())
    assert_tone(blocks_from(write_plan(tmp_path), tmp_path / "two.wav")[0], -3001, range(2))


def test_a_sound_card_through_portaudio(tmp_path):
    require(sys.platform == "linux" and find_library("portaudio"), "needs libportaudio2")
    stereo = np.stack([tone(440, 48_000, 192_000).real, tone(17_123, 48_000, 192_000).real], 1)
    stereo.astype("<f4").tofile(tmp_path / "heard.raw")
    (tmp_path / "alsa.conf").write_text(
        'pcm.!default { type file; slave.pcm { type null }; file "/dev/null"; format raw\n'
        f'  infile "{tmp_path / "heard.raw"}" }}\n'
    )
    plan = write_plan(tmp_path, samples="real", band=(0, 20_000))
    environment = {**os.environ, "ALSA_CONFIG_PATH": str(tmp_path / "alsa.conf")}
    flags = "--channel", 1, "--first-frame", 0, "--frames", 3
    blocks, said = blocks_from(plan, "sound", *flags, env=environment)
    assert_tone(blocks, 17_123, range(3))
    assert "48000 samples/s" in said
    wrong = run(NODE, plan, "--prime", 211, "--source", "sound:nothing", env=environment)
    assert "the inputs are: sound:0 (default)" in wrong.stderr


@contextmanager
def rtl_tcp(carrier):
    """Behaves as osmocom's rtl_tcp.c: a greeting, unanswered commands, 256 KiB buffers of cu8.

    It starts tuned elsewhere, and hangs up on its first client.
    """
    commands, listener = [], socket.create_server(("127.0.0.1", 0))

    def serve():
        listener.accept()[0].close()
        with listener.accept()[0] as client, suppress(OSError):
            client.sendall(b"RTL0" + struct.pack(">II", 5, 29))
            client.sendall(bytes([255, 0]) * (1 << 17))
            with client.makefile("rb") as incoming:
                commands.extend(struct.unpack(">BI", incoming.read(5)) for _ in range(2))
            center, rate = dict(commands)[1], dict(commands)[2]
            for first in range(0, 20 << 17, 1 << 17):
                numbers = tone(carrier - center, rate, 1 << 17, first).view(float)
                client.sendall(np.rint(numbers * 128 + 128).astype("u1").tobytes())
            client.recv(1)

    with listener:
        threading.Thread(target=serve, daemon=True).start()
        yield listener.getsockname()[1], commands


def test_rtl_tcp_is_tuned_and_reconnected(tmp_path):
    plan = write_plan(tmp_path, band=(433.82e6, 434.02e6), resolution=4)
    with rtl_tcp(433_987_652) as (port, commands):
        flags = "--first-frame", 0, "--frames", 3
        blocks, said = blocks_from(plan, f"rtl_tcp:127.0.0.1:{port}", *flags)
    assert sorted(commands) == [(1, 433_920_000), (2, 240_000)]
    assert_tone(blocks, 67_652 // 4, range(3))
    assert "trying again" in said


def test_the_rtl_sdr_divider():
    # What librtlsdr prints as "Exact sample rate is".
    assert true_rate(1_000_000) == pytest.approx(1_000_000.026491, abs=1e-6)
    assert true_rate(250_000) == pytest.approx(250_000.000414, abs=1e-6)
    assert true_rate(2_048_000) == 2_048_000


def test_a_gnu_radio_offset_shows_exactly_what_was_dropped(tmp_path):
    tag = bytes(8) + b"\x02\x00\x07rx_time" + b"\x0c\0\0\0\2\x0b" + bytes(8) + b"\x04" + bytes(8)
    with zmq.Context() as context, context.socket(zmq.XPUB) as sink:
        sink.bind("tcp://127.0.0.1:*")

        def publish(_):
            sink.recv()
            for first in [first for first in range(0, 40_000, 1000) if first != 15_000]:
                header = struct.pack("=HBQQ", 0x5FF0, 1, 77 + first, 1) + tag + b"\x01"
                samples = tone(-777, 10_000, 1000, first).astype(np.complex64)
                sink.send_multipart([b"key", header + samples.tobytes()])

        source = f"gnuradio:{sink.last_endpoint.decode()}"
        flags = "--rate", "10k", "--first-frame", 0, "--frames", 3
        blocks, said = blocks_from(write_plan(tmp_path), source, *flags, during=publish)
    assert_tone(blocks, -777, (0, 2, 3))
    assert "dropped about 1,000 samples" in said


def gaps_between(messages):
    """For pairs of an offset and a count of samples: each gap, under the samples before it."""
    parts = (struct.pack("=HBQQ", 0x5FF0, 1, at, 0) + bytes(4 * count) for at, count in messages)
    gaps, taken = {}, 0
    for item in read_messages(parts, parse_datatype("rf32_le")):
        if isinstance(item, Gap):
            gaps[taken] = item.samples
        else:
            taken += len(item)
    return gaps


@pytest.mark.parametrize("vector", [1, 2, 1024])
def test_gnu_radio_offsets_may_count_vectors(vector):
    messages = [(5, 3), (8, 1), (9, 4), (20, 2), (22, 2), (0, 6), (6, 1), (7, 1)]
    gaps = gaps_between((offset, items * vector) for offset, items in messages)
    assert gaps == {8 * vector: 7 * vector, 12 * vector: None}


def test_a_drop_before_the_vector_length_is_known_is_still_a_gap():
    assert gaps_between([(0, 64), (3, 64), (4, 64), (5, 64)]) == {64: None, 128: None}
    assert gaps_between([(0, 64), (2, 64), (3, 64), (4, 64)]) == {128: None}


@pytest.mark.parametrize("sink", ["pub-tags", "pub-vector-tags", "push"])
def test_real_gnu_radio(tmp_path, sink):
    # Too large a package to ask of CI, so this skips there too.
    if not Path("/usr/lib/python3/dist-packages/gnuradio/zeromq").exists():
        pytest.skip("needs Debian's gnuradio")
    address = f"tcp://127.0.0.1:{free_port()}"
    graph = SYSTEM_PYTHON, Path(__file__).with_name("flow_graph.py"), sink, address
    with started(*graph, env={**os.environ, "HOME": str(tmp_path)}):
        flags = "--rate", "10k", "--first-frame", 0, "--frames", 3
        blocks, said = blocks_from(write_plan(tmp_path), f"gnuradio:{address}", *flags)
    assert_tone(blocks, 2500, range(3))
    assert "dropped" not in said


OWN_SOURCE = """
import time
import numpy as np
from primetone_nodes import Source

def clock(request):
    def chunks():
        buffer, start = np.empty(211), time.time()
        for count in range(1, 10_000):
            time.sleep(max(0, start + count / 10 - time.time()))
            buffer[:] = start + (count - 1 + np.arange(211) / 211) / 10
            yield buffer
    return Source(chunks=chunks(), rate=request.primes[0] * request.plan.resolution)

def broken(request):
    return Source(chunks=(1 / 0 for _ in "x"), rate=2110)
"""


def test_a_source_of_ones_own_is_framed_on_wall_time(tmp_path):
    (tmp_path / "own.py").write_text(OWN_SOURCE)
    plan = write_plan(tmp_path, samples="real", band=(0, 40_000), resolution=10)
    source = f"python:{tmp_path / 'own.py'}"
    blocks, _ = blocks_from(plan, f"{source}:clock", "--frames", 5, prime=211)
    assert len(blocks) == 5
    for block in blocks:
        np.testing.assert_allclose(np.diff(samples_of(block)), 1 / 2110, atol=1e-6)
        assert samples_of(block)[0] == pytest.approx(block["frame"] / 10, abs=0.5)
    broken = run(NODE, plan, "--prime", 211, "--source", f"{source}:broken", *nowhere())
    assert broken.returncode == 1
    assert "ZeroDivisionError" in broken.stderr
    assert "own.py, line 16" in broken.stderr


def nowhere():
    return "--connect", f"tcp://127.0.0.1:{free_port()}"
