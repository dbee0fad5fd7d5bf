"""Where a scan's frames go: lines as they come, and the rest at the end."""

import sys
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from primetone.base._command import tell
from primetone.base._errors import PrimetoneError
from primetone.outputs._monitor import Monitor
from primetone.outputs._options import OutputOptions
from primetone.planning._plan import Plan
from primetone.recordings._recording import Recording
from primetone.scanning._annotations import Annotations
from primetone.scanning._judge import Judgement
from primetone.scanning._plan import tuned
from primetone.scanning._plot import TonePlot
from primetone.scanning._runs import ScannedFrame
from primetone.scanning._summary import FrameTally, TrackList
from primetone.scanning._verdict import verdict_lines
from primetone.tracking._tracking import Tracking


@dataclass(frozen=True, kw_only=True)
class ScanTargets:
    json: bool = False
    csv: str | None = None
    plot: Path | None = None
    annotate: Path | None = None

    @property
    def takes_stdout(self) -> bool:
        return self.json or self.csv == "-"

    def check(self, source: str) -> None:
        if self.json and self.csv == "-":
            raise PrimetoneError("--json and --csv - both want standard output; give --csv a file")
        if self.plot:
            TonePlot.check(self.plot, source)


class ScanOutputs:
    """Finishes its files only if the scan does."""

    def __init__(self, targets: ScanTargets, source: str, recording: Recording, plan: Plan) -> None:
        self._targets, self._plan, self._rate = targets, plan, recording.rate
        self._tally = FrameTally()
        self._judgements: list[Judgement] = []
        followed = not targets.json or targets.csv or targets.annotate
        self._tracks = tracks = TrackList(recording, plan) if followed else None
        self._plot = targets.plot and TonePlot(targets.plot, Path(source).name, recording, plan)
        self._annotations = targets.annotate and Annotations(
            targets.annotate, source, recording, plan
        )
        options = OutputOptions(json=targets.json, csv=targets.csv, table=False)
        tracking = tracks.tracking if tracks else Tracking(plan, tones=False, alerts=False)
        monitor = Monitor([plan], options, live=False, tracking=lambda _: tracking)
        self._stack = ExitStack()
        self._monitor = self._stack.enter_context(monitor)

    def add(self, scanned: ScannedFrame) -> None:
        self._tally.add(scanned)
        self._monitor.retune(tuned(self._plan, scanned.capture.center))
        self._monitor.publish(scanned.report)
        if self._plot:
            self._plot.add(scanned.report)
        if scanned.judgement:
            self._judgements.append(scanned.judgement)

    def finish(self) -> None:
        show = tell if self._targets.takes_stdout else print
        for warning in self._tally.warnings():
            tell(warning)
        if self._tracks and not self._targets.takes_stdout:
            tell("")
            show("\n".join(self._tracks.table(self._tally)))
        if self._judgements:
            show("\n".join(["", *verdict_lines(self._judgements, self._plan, self._rate)]))
        sys.stdout.flush()
        if self._annotations and self._tracks:
            self._annotations.save(self._tracks)
            tell(f"wrote {self._targets.annotate}")
            if self._tracks.forgotten:
                tell(f"warning: the {self._tracks.forgotten:,} weakest tracks are not annotated")
        if self._plot:
            self._plot.save()
            tell(f"wrote {self._targets.plot}")

    def close(self) -> None:
        self._stack.close()
