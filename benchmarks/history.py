"""The page on a month of history, at one frame a second.

`python -m benchmarks.history [FOLDER]` keeps the journal in FOLDER, and uses it again next time.
"""

import re
import statistics
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np

from benchmarks.browser import chromium
from benchmarks.page import FRAMES_PER_SECOND, aggregator
from benchmarks.scenes import SCENES, draw_blocks, draw_tones, scene_plan
from benchmarks.timing import print_table
from primetone.journal._writer import write_journal
from primetone.outputs.history._database import FILE_NAME, connect
from primetone.outputs.history._keeper import WHOLE_SINCE
from primetone.outputs.history._rows import TONE, sightings
from primetone.outputs.history._store import AlertEntry, FrameEntry, Store
from primetone.protocol._wire import Block
from primetone.tracking._events import AlertEvent

SCENE = SCENES["wide"]
PLAN = replace(scene_plan(SCENE), emissions=True)
DAY, MONTH = 86400, 30 * 86400
END = 1_780_000_000
RECORDED_FRAMES = 600
"""They nearly fill the newest segment, which is the only one that `serve` reads."""
BATCH = 4096
WHEN_DRAWN = """
const [action, condition, done] = arguments;
const [byId, text] = [(id) => document.getElementById(id), (id) => byId(id).textContent];
const set = (id, value) => Object.assign(byId(id), { value }).dispatchEvent(new Event("change"));
function isFull() {
  const { width, height } = byId("waterfall");
  const line = (y) => byId("waterfall").getContext("2d").getImageData(56, y, width - 56, 1).data;
  const dots = (y) => line(y).filter((value, index) => index % 4 == 2 && value > 150).length;
  return [3, height - 9].every((y) => dots(y) > 50);
}
const isReady = () => byId("plots").ariaBusy == "false" && eval(condition) && isFull();
const start = action ? performance.now() : 0;
eval(action);
// The timer runs after the browser has painted the frame.
const look = () => requestAnimationFrame(() => setTimeout(() =>
  isReady() ? done(performance.now() - start) : look()));
look();
"""
STEPS = {
    "Open the page, with the strongest tone's month": (
        "",
        "/over 30 days/.test(text('trend-facts'))",
    ),
    "Show the whole month": ("set('span', Infinity)", "/30 days/.test(text('span'))"),
    "Show 10 minutes, three weeks back": (
        "set('span', 600); set('until', '2026-05-07T12:00:00')",
        "!byId('now').disabled",
    ),
    "Choose another tone, and show its month": (
        "window.before = text('trend-facts'); byId('tracks').rows[9].click()",
        "/over 30 days/.test(text('trend-facts')) && text('trend-facts') != before",
    ),
}


def month_of_frames(frequencies, levels, rng):
    """Batches of frames. Tones waver, one rises by 20 dB, and ten stop for an hour each day."""
    for first in range(END - MONTH, END, BATCH):
        frames = np.arange(first, min(first + BATCH, END))
        tones = np.empty((len(frames), len(levels)), TONE)
        tones["track"] = 1 + np.arange(len(levels))
        tones["track"][:, -10:] += (100 * (frames // DAY % 100))[:, None].astype("u4")
        tones["frequency"] = frequencies + 0.02 * rng.standard_normal(tones.shape, "f4")
        tones["level_db"] = levels + 0.2 * rng.standard_normal(tones.shape, "f4")
        tones["level_db"][:, levels.argmax()] += 20 * (frames - END) / MONTH
        yield [
            FrameEntry(
                *(PLAN.name, None, frame, frame, "ok", -85.0),
                row[: -10 if frame % DAY < 3600 else None].tobytes(),
                b""
                if frame % 30
                else sightings([99], 1e5, 1.004e5, frame, frame + 0.1, -20).tobytes(),
            )
            for frame, row in zip(frames.tolist(), tones, strict=True)
        ]


def write_month(journal):
    """The history goes through the store that `serve` uses. Only the last frames get blocks."""
    rng = np.random.default_rng(0)
    frequencies, amplitudes = draw_tones(SCENE, rng)
    frames = (
        [
            Block(
                array=PLAN.name,
                node="n",
                frame=frame,
                dtype="cf32_le",
                data=b.astype("c8").tobytes(),
            )
            for b in draw_blocks(SCENE, frequencies, amplitudes, rng)
        ]
        for frame in range(END - RECORDED_FRAMES, END)
    )
    write_journal(journal, [PLAN], frames)
    with closing(connect(journal / FILE_NAME)) as database:
        store = Store(database, {PLAN.name: PLAN})
        store.set_fact(WHOLE_SINCE, 0)
        for batch in month_of_frames(frequencies, 20 * np.log10(np.abs(amplitudes)), rng):
            frame, alerts = batch[0].frame, []
            for event in ("raised", "cleared"):
                text = msgspec.json.encode(AlertEvent(event, PLAN.name, frame, "whine", "a tone"))
                alerts.append(AlertEntry(PLAN.name, None, frame, frame, text.decode()))
            store.add(batch, alerts)


def serving(journal):
    return aggregator(SCENE, "--record", journal, emissions=True)


def peak_megabytes(process):
    return (
        int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]) / 1e3
    )


def start_rows(journal, scratch, turns=3):
    """The journal checks its newest segment, with or without a history beside it."""
    (scratch / "history").mkdir()
    (scratch / "history" / FILE_NAME).symlink_to(journal.absolute() / FILE_NAME)
    seconds = {"An empty journal": [], "A month of history": [], "That, and a full segment": []}
    for turn in range(turns):
        folders = (scratch / str(turn), scratch / "history", journal)
        for times, folder in zip(seconds.values(), folders, strict=True):
            with serving(folder) as (feed, _):
                times.append(feed.start_seconds)
    return [(name, f"{statistics.median(times):.2f} s") for name, times in seconds.items()]


def visit(browser, port):
    browser.get(f"http://127.0.0.1:{port}/")
    return [browser.execute_async_script(WHEN_DRAWN, *step) / 1e3 for step in STEPS.values()]


def delay_row(name, delays):
    return name, *(f"{1e3 * value:.1f} ms" for value in np.percentile(delays, [50, 99]))


def measure(journal, scratch, visits=5, seconds=8):
    print_table(("`serve` starts on", "Median"), start_rows(journal, scratch))
    with serving(journal) as (feed, port), chromium() as browser:
        browser.execute_cdp_cmd("Page.setBypassCSP", {"enabled": True})  # For this script's eval.
        with closing(connect(journal / FILE_NAME)) as database:
            (feed.frame,) = database.execute(
                "SELECT max(first) FROM rows WHERE timeline = 1 AND span = 1"
            ).fetchone()
        feed.play(20)
        browser.get(f"http://127.0.0.1:{port}/healthz")  # A user's browser has finished starting.
        times = np.array([visit(browser, port) for _ in range(visits)])
        browser.get("about:blank")
        frames = seconds * FRAMES_PER_SECOND
        delays = [delay_row("No browser", feed.play(frames, FRAMES_PER_SECOND))]
        with ThreadPoolExecutor() as pool:
            playing = pool.submit(feed.play, frames, FRAMES_PER_SECOND)
            while not playing.done():
                visit(browser, port)
            delays.append(delay_row("A browser takes those steps over and over", playing.result()))
        peak = peak_megabytes(feed.process)
    rows = zip(STEPS, times[0], np.median(times, 0), times.max(0), strict=True)
    print_table(
        ("In Chromium", "First", "Median", "Worst"),
        [(n, *(f"{t:.2f} s" for t in ts)) for n, *ts in rows],
    )
    print_table(("From a frame's last block to its report", "Median", "99th percentile"), delays)
    size = (journal / FILE_NAME).stat().st_size
    print(f"Peak memory of serve: {peak:.0f} MB.")
    print(f"History: {size / 1e9:.2f} GB, {size / MONTH:.0f} bytes a frame.")


def main(folder=None):
    with tempfile.TemporaryDirectory() as scratch:
        journal = Path(folder or scratch) / "month.journal"
        if not journal.exists():
            start = time.process_time()
            write_month(journal)
            print(f"Wrote {MONTH:,} frames in {time.process_time() - start:.0f} s of CPU time.\n")
        measure(journal, Path(scratch))


if __name__ == "__main__":
    main(*sys.argv[1:])
