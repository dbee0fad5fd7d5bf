"""Where a scan's frames go: lines as they come, and the rest at the end."""

import sys
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from primetone.base._command import tell
from primetone.base._errors import PrimetoneError
from primetone.outputs._monitor import Monitor
from primetone.outputs._options import OutputOptions
from primetone.recordings._recording import Recording
from primetone.scanning._judge import Judgement
from primetone.scanning._method import Method
from primetone.scanning._plan import tuned
from primetone.scanning._runs import ScannedFrame
from primetone.scanning._verdict import verdict_lines
from primetone.scanning.results._annotations import Annotations
from primetone.scanning.results._plot import ScanPlot
from primetone.scanning.results._summary import FrameTally
from primetone.scanning.results._table import table_lines
from primetone.scanning.results._tracks import TrackList
from primetone.tracking._tracking import Tracking


@dataclass(frozen=True, kw_only=True)
class ScanTargets:
    json: bool = False
    csv: str | None = None
    plot: Path | None = None
    annotate: Path | None = None
    captures: str | None = None
    captures_size: str = "1G"

    @property
    def takes_stdout(self) -> bool:
        return self.json or self.csv == "-"

    def check(self, source: str) -> None:
        if self.json and self.csv == "-":
            raise PrimetoneError("--json and --csv - both want standard output; give --csv a file")
        if self.plot:
            ScanPlot.check(self.plot, source)


class ScanOutputs:
    """Finishes its files only if the scan does."""

    def __init__(
        self, targets: ScanTargets, source: str, recording: Recording, method: Method
    ) -> None:
        self._targets, self._recording, self._method = targets, recording, method
        plan = method.plan
        self._tally = FrameTally()
        self._judgements: list[Judgement] = []
        followed = not targets.json or targets.csv or targets.annotate or targets.plot
        self._tracks = tracks = TrackList(recording, plan) if followed else None
        self._plot = targets.plot and ScanPlot(targets.plot, Path(source).name, recording, plan)
        self._annotations = targets.annotate and Annotations(
            targets.annotate, source, recording, plan
        )
        options = OutputOptions(json=targets.json, csv=targets.csv, table=False)
        tracking = tracks.tracking if tracks else Tracking(plan, tones=False, alerts=False)
        monitor = Monitor([plan], options, live=False, tracking=lambda _: tracking)
        if tracks:
            monitor.followers.append(tracks.follow)
        if self._plot:
            monitor.followers.append(self._plot.add)
        with ExitStack() as stack:
            self._offer = _capturing(stack, targets, recording, method)
            self._monitor = stack.enter_context(monitor)
            self._stack = stack.pop_all()

    def add(self, scanned: ScannedFrame) -> None:
        self._tally.add(scanned)
        self._monitor.retune(tuned(self._method.plan, scanned.capture.center))
        self._monitor.publish(scanned.report)
        if self._offer:
            self._offer(scanned)
        if scanned.judgement:
            self._judgements.append(scanned.judgement)

    def finish(self) -> None:
        show = tell if self._targets.takes_stdout else print
        plan, rate = self._method.plan, self._recording.rate
        for warning in self._tally.warnings():
            tell(warning)
        if self._tracks and not self._targets.takes_stdout:
            tell("")
            duration = len(self._recording.samples) / rate
            show("\n".join(table_lines(self._tracks, self._tally, plan, duration)))
        if self._judgements:
            show("\n".join(["", *verdict_lines(self._judgements, plan, rate)]))
        sys.stdout.flush()
        if self._annotations and self._tracks:
            self._annotations.save(self._tracks)
            tell(f"wrote {self._targets.annotate}")
            if left_out := self._tracks.forgotten + self._tracks.forgotten_bursts:
                tell(f"warning: the {left_out:,} weakest tracks and bursts are not annotated")
        if self._plot and self._tracks:
            self._plot.save(self._tracks)
            tell(f"wrote {self._targets.plot}")

    def close(self) -> None:
        self._stack.close()


def _capturing(
    stack: ExitStack, targets: ScanTargets, recording: Recording, method: Method
) -> Callable[[ScannedFrame], None] | None:
    if targets.captures is None:
        return None
    from primetone.rebuilding.captures._sink import Captures
    from primetone.scanning.results._captures import offer, rebuilding_plan

    plan = rebuilding_plan(method, recording.rate)
    captures = Captures(targets.captures, [plan], tell, size=targets.captures_size, live=False)
    return partial(offer, stack.enter_context(captures), recording, plan)
