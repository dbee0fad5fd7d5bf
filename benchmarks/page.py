"""The live page with 200 tones at 20 frames/s, and what browsers cost the aggregator."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from http.client import HTTPConnection
from pathlib import Path

import numpy as np
import zmq
from selenium.webdriver import Keys

from benchmarks.browser import chromium
from benchmarks.scenes import SCENES, draw_blocks, draw_tones, scene_plan
from benchmarks.timing import print_table
from primetone.planning._plan_file import plan_to_toml
from primetone.protocol._wire import Block, encode_block

SCENE = SCENES["crowded"]
FRAMES_PER_SECOND = 20
FULL_HISTORY_FRAMES = 1400
STALLED_CLIENTS = 32
WATCH_KEYS = """
window.delays = [];
document.addEventListener("keydown", (event) => {
  // This runs after the page's own drawing, and the timer after the browser's painting.
  const note = () => delays.push(performance.now() - event.timeStamp);
  requestAnimationFrame(() => setTimeout(note));
});
"""


class Feed:
    """Plays the scene to a real `primetone serve`, a frame at a time."""

    def __init__(self, process, nodes, scene):
        self.process, self.nodes, self.scene = process, nodes, scene
        self.frame = self.tones = 0
        rng = np.random.default_rng(0)
        tones = draw_tones(scene, rng)
        self.frames = [
            [block.astype(np.complex64).tobytes() for block in draw_blocks(scene, *tones, rng)]
            for _ in range(8)
        ]

    def play(self, frames, rate=None):
        """Return each frame's time from its last block to its report."""
        start, delays = time.perf_counter(), []
        name = scene_plan(self.scene).name
        for number in range(frames):
            if rate:
                time.sleep(max(start + number / rate - time.perf_counter(), 0))
            self.frame += 1
            for data in self.frames[self.frame % len(self.frames)]:
                block = Block(array=name, node="node", frame=self.frame, dtype="cf32_le", data=data)
                self.nodes.send(encode_block(block))
            sent = time.perf_counter()
            line = self.process.stdout.readline()
            delays.append(time.perf_counter() - sent)
            while self.nodes.poll(0):
                self.nodes.recv()
        self.tones = len(json.loads(line)["tones"])
        return np.array(delays)


@contextmanager
def aggregator(scene=SCENE, *flags, **plan_changes):
    """A feed, which knows how long `serve` took to start, and the page's port."""
    with ExitStack() as stack:
        plan = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "plan.toml"
        plan.write_text(plan_to_toml(replace(scene_plan(scene), **plan_changes)))
        command = [Path(sys.executable).with_name("primetone"), "serve", plan, "--json"]
        command += ["--bind", "tcp://127.0.0.1:*", "--http", "0", *flags]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        start = time.perf_counter()
        process = stack.enter_context(subprocess.Popen(command, **pipes))
        stack.callback(process.kill)
        ports = {}
        for line in process.stderr:
            ports.update(re.findall(r"(http|tcp)://127.0.0.1:(\d+)", line))
            if len(ports) == 2:
                break
        start_seconds = time.perf_counter() - start
        nodes = stack.enter_context(stack.enter_context(zmq.Context()).socket(zmq.DEALER))
        nodes.linger = 0
        nodes.connect(f"tcp://127.0.0.1:{ports['tcp']}")
        feed = Feed(process, nodes, scene)
        feed.start_seconds = start_seconds
        yield feed, int(ports["http"])


@contextmanager
def stalled(browser, port):
    """Freeze the browser, and add clients that ask for megabytes and never read."""
    with ExitStack() as stack:
        os.killpg(browser.service.process.pid, signal.SIGSTOP)
        stack.callback(os.killpg, browser.service.process.pid, signal.SIGCONT)
        for _ in range(STALLED_CLIENTS):
            client = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
            client.sendall(b"GET /api/history HTTP/1.1\r\n\r\n" * 10)
        yield


def cpu_seconds(port):
    with closing(HTTPConnection("127.0.0.1", port)) as connection:
        connection.request("GET", "/metrics")
        metrics = connection.getresponse().read().decode()
    return float(re.search(r"^process_cpu_seconds_total (\S+)", metrics, re.MULTILINE)[1])


def aggregator_row(who, feed, port, seconds):
    before = cpu_seconds(port)
    delays = feed.play(seconds * FRAMES_PER_SECOND, FRAMES_PER_SECOND)
    cpu = (cpu_seconds(port) - before) / len(delays)
    return who, *(f"{1e3 * value:.1f} ms" for value in (*np.percentile(delays, [50, 99]), cpu))


def page_rows(browser, feed, seconds):
    """Step from tone to tone by keyboard while the frames come."""
    plots, shown = (browser.find_element("id", name) for name in ("plots", "frame"))
    browser.execute_script(WATCH_KEYS)
    behind = []
    with ThreadPoolExecutor() as pool:
        playing = pool.submit(feed.play, (seconds + 1) * FRAMES_PER_SECOND, FRAMES_PER_SECOND)
        time.sleep(1)
        while not playing.done():
            plots.send_keys(Keys.RIGHT if len(behind) % 20 < 10 else Keys.LEFT)
            frame = int(shown.get_property("textContent").split()[1])
            behind.append(1e3 * (feed.frame - frame) / FRAMES_PER_SECOND)
            time.sleep(0.1)
        playing.result()
    measured = {
        "Key press to the new picture": browser.execute_script("return delays"),
        "Age of the frame shown": behind,
    }
    return [
        (what, *(f"{value:.0f} ms" for value in np.percentile(values, [50, 95, 100])))
        for what, values in measured.items()
    ]


def main(seconds=15):
    with aggregator() as (feed, port), chromium() as browser:
        feed.play(FULL_HISTORY_FRAMES)
        costs = [aggregator_row("None", feed, port, seconds)]
        browser.get(f"http://127.0.0.1:{port}/")
        feed.play(800)
        costs.append(aggregator_row("One, showing the page", feed, port, seconds))
        responses = page_rows(browser, feed, seconds)
        with stalled(browser, port):
            who = f"One frozen, and {STALLED_CLIENTS} that never read"
            costs.append(aggregator_row(who, feed, port, seconds))
    print_table((f"The page, {feed.tones} tones", "Median", "95th percentile", "Worst"), responses)
    print_table(("Browsers", "Median delay", "99th percentile", "CPU time a frame"), costs)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
