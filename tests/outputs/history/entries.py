"""Frames as the store takes them, and outputs with a journal."""

from contextlib import contextmanager

import numpy as np

from primetone.journal._limits import JournalLimits
from primetone.journal._writer import JournalWriter
from primetone.outputs._monitor import Monitor
from primetone.outputs._options import OutputOptions
from primetone.outputs.history._database import connect
from primetone.outputs.history._rows import NO_MARKS, TONE, sightings
from primetone.outputs.history._store import FrameEntry, Store
from tests.support import wait_until
from tests.tracking.reports import PLAN, get_json


def entry(frame, tones=(), emissions=(), *, status="ok", run=None, written=0.0):
    """Tones are (track, frequency, level); emissions (track, low, high, start, stop, level)."""
    marks = NO_MARKS
    if emissions:
        track, low, high, start, stop, level = np.array(emissions).T
        marks = sightings(track, low, high, frame + start, frame + stop, level)
    packed = np.array(list(tones), TONE).tobytes()
    return FrameEntry(PLAN.name, run, frame, written, status, -85.0, packed, marks.tobytes())


def filled(entries, path=None):
    """A store and its timeline."""
    store = Store(connect(path), {PLAN.name: PLAN})
    store.add(entries)
    return store, store.timeline(PLAN.name, None)


@contextmanager
def recording(folder, plan=PLAN, http="0", **limits):
    with (
        JournalWriter(folder, [plan], print, JournalLimits(**limits)) as journal,
        Monitor(
            [plan], OutputOptions(http=http, table=False), live=True, journal=journal
        ) as outputs,
    ):
        yield outputs


def past(outputs, last=None, query=""):
    """Once the store has the frames before `last`."""
    wait_until(
        lambda: last is None or get_json(outputs.url, "/api/past?rows=0")["last"] == last, 30
    )
    return get_json(outputs.url, f"/api/past?{query}")
