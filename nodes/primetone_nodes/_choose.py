"""Turns the text of --source into a feed."""

import os
import stat
from pathlib import Path

from primetone.base._errors import PrimetoneError
from primetone_nodes._clock import FrameClock
from primetone_nodes._feed import Feed
from primetone_nodes._playing import recording_feed, scene_feed
from primetone_nodes._source import SourceRequest
from primetone_nodes._streaming import streaming_feed
from primetone_nodes.sources._gnuradio import open_gnuradio
from primetone_nodes.sources._plugin import open_plugin
from primetone_nodes.sources._raw import open_raw
from primetone_nodes.sources._rtl_tcp import open_rtl_tcp
from primetone_nodes.sources._sound import open_sound

_DEVICES = {
    "sound": (open_sound, "a sound card", ("format", "variable")),
    "gnuradio": (open_gnuradio, "GNU Radio", ("channel", "variable")),
    "rtl_tcp": (open_rtl_tcp, "rtl_tcp", ("channel", "format", "variable")),
    "python": (open_plugin, "a source of your own", ("variable",)),
}


def open_feed(
    source: str,
    request: SourceRequest,
    clock: FrameClock,
    *,
    first_frame: int | None,
    realtime: bool | None,
    variable: str | None,
) -> Feed:
    def refuse(kind: str, *flags: str) -> None:
        given = {**vars(request), "variable": variable}
        for flag in flags:
            if given[flag] is not None:
                raise PrimetoneError(f"--{flag} does not apply to {kind}. Leave it out")

    scheme, _, rest = source.partition(":")
    if scheme in _DEVICES:
        opener, kind, unused = _DEVICES[scheme]
        refuse(kind, *unused)
        return streaming_feed(
            opener(rest, request), request, first_frame, clock, realtime=bool(realtime)
        )
    path = Path(source)
    if source == "-" or path.is_fifo() or path.is_char_device():
        refuse("raw samples on a pipe", "channel", "variable")
        if source == "-" and first_frame is None and stat.S_ISREG(os.fstat(0).st_mode):
            first_frame = 0
        raw = open_raw(None if source == "-" else source, request)
        return streaming_feed(raw, request, first_frame, clock, realtime=bool(realtime))
    if path.suffix.lower() == ".toml":
        refuse("a scene", "rate", "center", "channel", "format", "variable")
        return scene_feed(path, request, first_frame, clock, realtime=realtime)
    if not (path.exists() or Path(f"{source}.sigmf-meta").exists()):
        raise PrimetoneError(
            f"there is no file {source!r}. --source takes a recording, a scene (.toml), -, "
            "sound[:DEVICE], gnuradio:tcp://HOST:PORT, rtl_tcp:HOST:PORT or python:FILE.py:FUNCTION"
        )
    return recording_feed(
        path, request, first_frame or 0, realtime=bool(realtime), variable=variable
    )
