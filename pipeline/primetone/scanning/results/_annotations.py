"""`scan --annotate`: a new SigMF metadata file with an annotation per tone and per burst.

The recording is never changed or copied. The new file starts from the recording's own metadata,
where it has some. If the samples are stored as SigMF stores them, a link beside the new file
completes the pair; otherwise it is marked as metadata only.
"""

import json
import math
import os
import re
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from typing import Any

from primetone import __version__
from primetone.base._datatypes import parse_datatype
from primetone.base._errors import PrimetoneError
from primetone.base._units import format_frequency
from primetone.planning._plan import Plan
from primetone.recordings._recording import Recording
from primetone.recordings.formats._archives import Member
from primetone.recordings.formats._sigmf import DATA, EXTENSION, META, SIGMF_VERSION, load_json
from primetone.recordings.formats._storage import Storage
from primetone.scanning.results._files import check_target, replace_file
from primetone.scanning.results._tracks import TrackList
from primetone.tracking._emission_tracks import Burst
from primetone.tracking._numbers import decimals, width_text
from primetone.tracking._tracks import Track

_DATETIME = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?Z")


class Annotations:
    """Refuses a target that it could not write, or that is someone else's, before the scan."""

    def __init__(self, path: Path, source: str, recording: Recording, plan: Plan) -> None:
        if path.suffix != META:
            raise PrimetoneError(f"--annotate must name a new {META} file; got {path}")
        self._path, self._recording, self._plan = path, recording, plan
        original = _original_metadata(source)
        check_target(path, "--annotate", original or source)
        if path.exists() and not _is_ours(path):
            raise PrimetoneError(
                f"--annotate: {path} exists and was not written by --annotate. Name a new file"
            )
        self._document = _load(original) if original else {"global": {}}
        self._data, self._link = self._find_data(source, original)
        if self._link.exists() and not (self._data and self._link.samefile(self._data)):
            raise PrimetoneError(
                f"--annotate: {self._link} holds other samples than {source}. Name a new file"
            )

    def _find_data(self, source: str, original: Path | None) -> tuple[Path | None, Path]:
        """The file that holds the samples as SigMF would, and where readers will look for it."""
        link = self._path.with_suffix(DATA)
        if original:
            name = PureWindowsPath(str(self._document["global"].get("core:dataset") or "")).name
            if name and (original.parent / name).is_file():
                self._document["global"]["core:dataset"] = name
                return original.parent / name, self._path.parent / name
            self._document["global"].pop("core:dataset", None)
            return original.with_suffix(DATA), link
        return Path(source) if self._is_raw(source) else None, link

    def _is_raw(self, source: str) -> bool:
        """Whether the file holds the samples and nothing else."""
        samples, datatype = self._recording.samples, parse_datatype(self._datatype())
        size, count = len(samples) * datatype.sample_bytes, min(len(samples), 64)
        if not os.path.isfile(source) or os.path.getsize(source) != size:
            return False
        head = datatype.decode(Storage(source).read(0, count * datatype.sample_bytes))
        return bool((head == samples.read(0, count)).all())

    def _datatype(self) -> str:
        """The recording's, or else floats, where SigMF has no name for it."""
        try:
            return parse_datatype(self._recording.facts["datatype"][0]).name
        except PrimetoneError:
            return "cf32_le" if self._recording.samples.is_complex else "rf32_le"

    def save(self, tracks: TrackList) -> None:
        document, head = self._document, self._document["global"]
        if self._data and not self._link.exists():
            with suppress(OSError):  # not every file system has links
                target = os.path.relpath(self._data.resolve(), self._link.parent.resolve())
                self._link.symlink_to(target)
        self._describe_samples(head)
        captures = self._captures()
        offset = head.get("core:offset", 0)
        if not isinstance(offset, int) or captures[0]["core:sample_start"] < offset:
            offset = 0
        kept = [a for a in _objects(document.get("annotations")) if "primetone:track" not in a]
        tones = [track for track in tracks.tracks() if isinstance(track, Track)]
        added = [self._of_tone(track, tracks) for track in tones]
        added += map(self._of_burst, tracks.bursts())
        for annotation in added:
            annotation["core:sample_start"] += offset
        document["captures"] = captures
        document["annotations"] = sorted(map(_tidied, kept + added), key=_start)
        replace_file(self._path, json.dumps(document, indent=2).encode() + b"\n")

    def _describe_samples(self, head: dict[str, Any]) -> None:
        """With the values that the scan used, since flags may have overridden the file's."""
        datatype = self._datatype()
        if datatype[0] == "c" and str(head.get("core:datatype")).startswith("r"):
            head.pop("core:num_channels", None)  # two real channels were taken as I and Q
        head["core:datatype"] = datatype
        head["core:sample_rate"] = self._recording.rate
        if not re.match(r"\d+\.\d+\.\d", str(head.get("core:version"))):
            head["core:version"] = SIGMF_VERSION
        others = [e for e in _objects(head.get("core:extensions")) if e.get("name") != "primetone"]
        head["core:extensions"] = [*others, EXTENSION]
        head["primetone:resolution"] = self._plan.resolution
        head["primetone:channel"] = self._recording.facts["channel"][0]
        if not self._link.exists():
            head["core:metadata_only"] = True

    def _captures(self) -> list[dict[str, Any]]:
        used = self._recording.captures
        captures = sorted(map(_tidied, _objects(self._document.get("captures"))), key=_start)
        captures = captures or [{"core:sample_start": capture.start} for capture in used]
        centers = [capture.center for capture in used]
        if len(set(centers)) == 1:
            centers = centers[:1] * len(captures)
        if len(centers) == len(captures):
            for capture, center in zip(captures, centers, strict=True):
                if center is not None:
                    capture["core:frequency"] = center
        return captures

    def _of_tone(self, track: Track, tracks: TrackList) -> dict[str, Any]:
        margin, times = self._plan.resolution / 2, (track.first_time, tracks.stop_of(track))
        box = Burst(track.id, track.low - margin, track.high + margin, *times, track.mean_db, False)
        name = format_frequency(self._rounded(track.mean_frequency))
        label = "DC" if tracks.is_dc(track) else name
        return self._annotation(box, track.mean_frequency, label, f"tone at {name}")

    def _of_burst(self, burst: Burst) -> dict[str, Any]:
        middle, width = (burst.low + burst.high) / 2, burst.high - burst.low
        places = -math.floor(math.log10(max(width, self._plan.resolution) / 100))
        name = format_frequency(round(middle, places))
        what = f"emission at {name}, {width_text(width)} wide"
        return self._annotation(burst, middle, name, what) | {"primetone:kind": "emission"}

    def _annotation(self, box: Burst, frequency: float, label: str, what: str) -> dict[str, Any]:
        rate, count = self._recording.rate, len(self._recording.samples)
        start = min(max(round(box.start * rate), 0), count - 1)
        return {
            "core:sample_start": start,
            "core:sample_count": max(min(round(box.stop * rate), count) - start, 1),
            "core:freq_lower_edge": self._rounded(box.low),
            "core:freq_upper_edge": self._rounded(box.high),
            "core:label": label,
            "core:comment": f"{what}, {box.level_db:.1f} dB",
            "core:generator": f"primetone {__version__}",
            "primetone:track": box.track,
            "primetone:frequency": self._rounded(frequency),
            "primetone:level_db": round(box.level_db, 2),
        }

    def _rounded(self, hertz: float) -> float:
        return round(hertz, decimals(self._plan, 0.01)) + 0.0


def _original_metadata(source: str) -> Path | None:
    stem = source.removesuffix(META).removesuffix(DATA)
    named = stem != source or not os.path.exists(source)
    return Path(stem + META) if named and os.path.isfile(stem + META) else None


def _load(path: Path) -> dict[str, Any]:
    return load_json(Member.whole(Storage(path)))


def _is_ours(path: Path) -> bool:
    try:
        return "primetone:resolution" in _load(path)["global"]
    except (PrimetoneError, KeyError, TypeError):
        return False


def _objects(value: object) -> list[dict[str, Any]]:
    items = value if isinstance(value, list) else [value]
    return [item for item in items if isinstance(item, dict)]


def _start(segment: dict[str, Any]) -> int:
    return int(segment["core:sample_start"])


def _tidied(segment: dict[str, Any]) -> dict[str, Any]:
    """A capture or annotation without the slips that keep some writers' files from validating."""
    tidy = {key: value for key, value in segment.items() if value is not None}
    start = str(tidy.get("core:sample_start")).strip().partition(".")[0]
    tidy["core:sample_start"] = int(start) if start.isdecimal() else 0
    if "core:datetime" in tidy and not _DATETIME.fullmatch(str(tidy["core:datetime"])):
        tidy["primetone:original_datetime"] = tidy.pop("core:datetime")
    return tidy
