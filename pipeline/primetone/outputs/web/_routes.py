"""What each path answers. Nothing here changes the aggregator."""

import math
from collections.abc import Iterator, Mapping
from http import HTTPStatus
from importlib.resources import files
from importlib.resources.abc import Traversable
from typing import Any, NamedTuple
from urllib.parse import quote

import msgspec
from prometheus_client.exposition import CONTENT_TYPE_LATEST, generate_latest

from primetone.outputs._metrics import make_registry
from primetone.outputs._state import ArrayState, State
from primetone.outputs.history._history import History
from primetone.outputs.history._keeper import HistoryUnavailableError
from primetone.outputs.history._reading import MOST_ROWS
from primetone.outputs.history._rows import Kind
from primetone.outputs.web import _api, _emissions, _past
from primetone.planning._plan import Plan

_MEDIA_TYPES = {
    "html": "text/html; charset=utf-8",
    "css": "text/css; charset=utf-8",
    "js": "text/javascript; charset=utf-8",
    "svg": "image/svg+xml",
}
_CSV = "text/csv; charset=utf-8"
_LARGEST_NUMBER = 1e18  # Fits a 64-bit integer.


class Answer(NamedTuple):
    body: bytes
    media_type: str = "application/json"
    status: HTTPStatus = HTTPStatus.OK
    file_name: str | None = None


class _RefusedError(Exception):
    """Its arguments are those of `refusal`."""


def refusal(status: HTTPStatus, reason: str) -> Answer:
    return Answer(msgspec.json.encode({"error": reason}), status=status)


class Routes:
    def __init__(self, state: State, history: History) -> None:
        self._state, self._history = state, history
        self._registry = make_registry(state)
        self._files = dict(_page_files(files(__package__) / "page", ""))
        self._files["/"] = self._files.pop("/index.html")
        self.locked = self._files.pop("/locked.html")._replace(status=HTTPStatus.UNAUTHORIZED)

    def answer(self, path: str, query: Mapping[str, str]) -> Answer:
        try:
            return self._files.get(path) or self._compute(path, query)
        except _RefusedError as error:
            return refusal(*error.args)
        except HistoryUnavailableError as error:
            return refusal(HTTPStatus.SERVICE_UNAVAILABLE, str(error))

    def _compute(self, path: str, query: Mapping[str, str]) -> Answer:
        keeper = self._history.keeper
        match path:
            case "/metrics":
                return Answer(generate_latest(self._registry), CONTENT_TYPE_LATEST)
            case "/healthz":
                health = _api.health_document(self._state)
                status = HTTPStatus.SERVICE_UNAVAILABLE if health["problem"] else HTTPStatus.OK
                return Answer(msgspec.json.encode(health), status=status)
            case "/api/tracks.csv":
                return Answer(_api.tracks_csv(self._array(query)), _CSV)
            case "/api/emissions.csv":
                return Answer(_api.emissions_csv(self._array(query)), _CSV)
            case "/api/emission.sigmf":
                return self._download(query)
            case "/api/arrays":
                document = _api.arrays_document(self._state)
            case "/api/state":
                array = self._array(query)
                document = _api.state_document(array, self._history.cursor(array.plan.name))
            case "/api/history":
                document = self._history.recent(
                    self._array(query).plan.name, int(_number(query, "after", 0))
                )
            case "/api/past":
                most = int(_number(query, "rows", MOST_ROWS))
                document = _past.past_document(keeper, *self._timeline(query), *_times(query), most)
            case "/api/trend":
                document = self._trend(query)
            case "/api/alerts":
                before = int(_number(query, "before", 0))
                document = _past.alerts_document(keeper, self._array(query).plan, before)
            case "/api/emission":
                document = self._emission(query)
            case "/api/spectra":
                frequency, track = _number(query, "frequency"), int(_number(query, "track", 0))
                document = _api.spectra_document(self._array(query), frequency, track)
            case _:
                reason = "no such path. Try /, /metrics, /healthz or /api/arrays"
                raise _RefusedError(HTTPStatus.NOT_FOUND, reason)
        return Answer(msgspec.json.encode(document))

    def _trend(self, query: Mapping[str, str]) -> dict[str, Any]:
        kinds: dict[str, Kind] = {"tone": "tones", "emission": "emissions"}
        if (kind := query.get("kind", "tone")) not in kinds:
            reason = f"kind must be tone or emission; got {kind!r}"
            raise _RefusedError(HTTPStatus.BAD_REQUEST, reason)
        frequency = _number(query, "frequency")
        half = abs(_number(query, "width", 0)) / 2
        seen = kinds[kind], frequency - half, frequency + half, _number(query, "time", math.inf)
        keeper = self._history.keeper
        return _past.trend_document(keeper, *self._timeline(query), seen, *_times(query))

    def _emission(self, query: Mapping[str, str]) -> dict[str, Any]:
        (plan, run), waveforms = self._timeline(query), self._history.waveforms
        held, track = waveforms.of_run(plan.name, run), int(_number(query, "track", 0))
        frequency = _number(query, "frequency", math.nan if track else None)
        if not (found := _emissions.find(held, frequency, track, *_times(query))):
            return {"held": False}
        frames = len(_emissions.whole(plan, held, found))
        return _emissions.emission_document(plan, waveforms, found, frames)

    def _download(self, query: Mapping[str, str]) -> Answer:
        waveforms = self._history.waveforms
        if not (found := waveforms.numbered(int(_number(query, "number")))):
            reason = "that waveform is not in memory. With a journal, primetone tune rebuilds it"
            raise _RefusedError(HTTPStatus.NOT_FOUND, reason)
        plan = self._state.arrays[found.array].plan
        pieces = _emissions.whole(plan, waveforms.of_run(found.array, found.run), found)
        name, archive = _emissions.sigmf_archive(plan, pieces)
        return Answer(archive, "application/x-tar", file_name=quote(name))

    def _timeline(self, query: Mapping[str, str]) -> tuple[Plan, str | None]:
        """The run of the last frame, unless one is named. Live frames' run has an empty name."""
        array = self._array(query)
        if "run" in query:
            return array.plan, query["run"] or None
        if array.latest:
            return array.plan, array.latest.report.run
        with self._history.keeper.store() as store:
            return array.plan, next(iter(store.runs(array.plan.name, 1)), None)

    def _array(self, query: Mapping[str, str]) -> ArrayState:
        arrays = self._state.arrays
        name = query.get("array") or next(iter(arrays))
        if name not in arrays:
            raise _RefusedError(HTTPStatus.NOT_FOUND, f"no array {name!r}; /api/arrays lists them")
        return arrays[name]


def _page_files(folder: Traversable, path: str) -> Iterator[tuple[str, Answer]]:
    for file in folder.iterdir():
        if file.is_dir():
            yield from _page_files(file, f"{path}/{file.name}")
        elif media_type := _MEDIA_TYPES.get(file.name.rpartition(".")[2]):
            yield f"{path}/{file.name}", Answer(file.read_bytes(), media_type)


def _times(query: Mapping[str, str]) -> tuple[float, float]:
    start, stop = _number(query, "from", -math.inf), _number(query, "to", math.inf)
    if start > stop:
        raise _RefusedError(
            HTTPStatus.BAD_REQUEST, f"from must be before to; got {start} and {stop}"
        )
    return start, stop


def _number(query: Mapping[str, str], key: str, default: float | None = None) -> float:
    text = query.get(key, "")
    if not text and default is not None:
        return default
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not abs(number) < _LARGEST_NUMBER:
        raise _RefusedError(HTTPStatus.BAD_REQUEST, f"{key} must be a number; got {text!r}")
    return number
