"""`primetone tune`."""

import signal
import time
from collections.abc import Iterable
from contextlib import closing
from typing import TYPE_CHECKING, Annotated

from typer import Option

from primetone.base._command import tell
from primetone.base._errors import PrimetoneError
from primetone.base._units import parse_frequency
from primetone.cli._journal_flags import FromOption, JournalArgument, ToOption, time_range
from primetone.cli._progress_bar import with_progress

if TYPE_CHECKING:
    from primetone.journal._reader import StoredFrame

_POLL_SECONDS = 0.01
_MOST_GAIN_DB = 200


def tune(
    journal: JournalArgument,
    frequency: Annotated[str, Option(metavar="HZ", help="What becomes 0 Hz in the output.")],
    rate: Annotated[str, Option(metavar="HZ", help="Samples/s, up to the fastest node's.")],
    output: Annotated[
        str,
        Option(
            "--output",
            "-o",
            metavar="OUT",
            help="- for a pipe, or a .sigmf-meta, .cu8, .cs16, .cf32 or .wav file.",
        ),
    ],
    array: Annotated[
        str | None, Option(metavar="NAME", help="Which array, if several watch the frequency.")
    ] = None,
    run: Annotated[
        str | None, Option(metavar="NAME", help="Which run. Default: the last recorded.")
    ] = None,
    start: FromOption = None,
    stop: ToOption = None,
    follow: Annotated[
        bool, Option("--follow", help="Keep up with serve --record, until Ctrl-C or --to.")
    ] = False,
    datatype: Annotated[
        str | None,
        Option("--format", metavar="DTYPE", help="cu8, cs16, cf32 or any SigMF type for IQ."),
    ] = None,
    gain: Annotated[float, Option(metavar="DB", help="Raise the output from its true level.")] = 0,
) -> None:
    """Write the IQ around any frequency in the band, from a journal.

    \b
    Examples:
      primetone tune hall.journal --frequency 433.92M --rate 100k -o sensor.sigmf-meta
      primetone tune bats.journal --frequency 27k --rate 16k --gain 30 -o audible.wav
      primetone tune hall.journal --frequency 433.92M --rate 250k --follow --format cu8 -o - \\
          | rtl_433 -r cu8:-
    """
    from primetone.journal._follow import await_journal
    from primetone.journal._reader import JournalReader
    from primetone.rebuilding._frames import PastFrames, choose_plan, live_frames
    from primetone.rebuilding._receiver import Receiver, Tuning
    from primetone.rebuilding._writers import parse_target

    if not abs(gain) <= _MOST_GAIN_DB:
        raise PrimetoneError(f"--gain must be within {_MOST_GAIN_DB} dB of 0; got {gain:g}")
    center = parse_frequency(frequency, "--frequency")
    tuning, span = Tuning(center, parse_frequency(rate, "--rate"), gain), time_range(start, stop)
    target = parse_target(output, datatype, tuning.rate)
    if follow and journal.is_file() and journal.stat().st_size:
        raise PrimetoneError(f"--follow takes a journal's folder; got the file {journal}")
    patience = _Patience(follow)
    if follow and not await_journal(journal, patience.pause, tell):
        return
    reader = JournalReader(journal, tell)
    plan = choose_plan(reader.plans, array, center)
    tuning.check(plan)
    frames: Iterable[StoredFrame | None]
    if follow:
        frames = live_frames(journal, plan, run, span, patience.pause)
    else:
        past = PastFrames(reader, plan, run, span)
        frames = with_progress(past, len(past), printing=False)
    with closing(Receiver(plan, tuning, target, tell, live=follow)) as receiver:
        if follow:
            tell(f"following {journal}")
        for stored in frames:
            receiver.take(stored) if stored else receiver.flush()
            if patience.ended:
                break
        receiver.flush()
    if receiver.has_written or not patience.ended:
        for line in receiver.summary():
            tell(line)


class _Patience:
    """While following, the first Ctrl-C or SIGTERM finishes the output. A second ends at once."""

    def __init__(self, following: bool) -> None:
        self.ended = False
        if following:
            self._handle(self._end)

    def pause(self) -> bool:
        time.sleep(_POLL_SECONDS)
        return not self.ended

    def _end(self, *_: object) -> None:
        self.ended = True
        self._handle(signal.SIG_DFL)

    @staticmethod
    def _handle(handler: "signal._HANDLER") -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, handler)
