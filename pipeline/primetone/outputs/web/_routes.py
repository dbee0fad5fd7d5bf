"""What each path answers. Nothing here changes the aggregator."""

import math
from collections.abc import Mapping
from http import HTTPStatus
from importlib.resources import files
from typing import NamedTuple

import msgspec
from prometheus_client.exposition import CONTENT_TYPE_LATEST, generate_latest

from primetone.outputs._metrics import make_registry
from primetone.outputs._state import ArrayState, State
from primetone.outputs.web import _api

_MEDIA_TYPES = {
    "html": "text/html; charset=utf-8",
    "css": "text/css; charset=utf-8",
    "js": "text/javascript; charset=utf-8",
    "svg": "image/svg+xml",
}
_LARGEST_NUMBER = 1e18


class Answer(NamedTuple):
    body: bytes
    media_type: str = "application/json"
    status: HTTPStatus = HTTPStatus.OK


class _RefusedError(Exception):
    """Its arguments are those of `refusal`."""


def refusal(status: HTTPStatus, reason: str) -> Answer:
    return Answer(msgspec.json.encode({"error": reason}), status=status)


class Routes:
    def __init__(self, state: State) -> None:
        self._state = state
        self._registry = make_registry(state)
        self._files = {
            f"/{file.name}": Answer(file.read_bytes(), _MEDIA_TYPES[suffix])
            for file in files(__package__).joinpath("page").iterdir()
            if (suffix := file.name.rpartition(".")[2]) in _MEDIA_TYPES
        }
        self._files["/"] = self._files.pop("/index.html")
        self.locked = self._files.pop("/locked.html")._replace(status=HTTPStatus.UNAUTHORIZED)

    def answer(self, path: str, query: Mapping[str, str]) -> Answer:
        try:
            return self._files.get(path) or self._compute(path, query)
        except _RefusedError as error:
            return refusal(*error.args)

    def _compute(self, path: str, query: Mapping[str, str]) -> Answer:
        match path:
            case "/metrics":
                return Answer(generate_latest(self._registry), CONTENT_TYPE_LATEST)
            case "/healthz":
                health = _api.health_document(self._state)
                status = HTTPStatus.SERVICE_UNAVAILABLE if health["problem"] else HTTPStatus.OK
                return Answer(msgspec.json.encode(health), status=status)
            case "/api/tracks.csv":
                return Answer(_api.tracks_csv(self._array(query)), "text/csv; charset=utf-8")
            case "/api/arrays":
                document = _api.arrays_document(self._state)
            case "/api/state":
                document = _api.state_document(self._array(query))
            case "/api/history":
                document = self._array(query).history.after(int(_number(query, "after", "0")))
            case "/api/spectra":
                frequency, track = _number(query, "frequency"), int(_number(query, "track", "0"))
                document = _api.spectra_document(self._array(query), frequency, track)
            case _:
                reason = "no such path. Try /, /metrics, /healthz or /api/arrays"
                raise _RefusedError(HTTPStatus.NOT_FOUND, reason)
        return Answer(msgspec.json.encode(document))

    def _array(self, query: Mapping[str, str]) -> ArrayState:
        arrays = self._state.arrays
        name = query.get("array", next(iter(arrays)))
        if name not in arrays:
            raise _RefusedError(HTTPStatus.NOT_FOUND, f"no array {name!r}; /api/arrays lists them")
        return arrays[name]


def _number(query: Mapping[str, str], key: str, default: str = "") -> float:
    text = query.get(key, default)
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not abs(number) < _LARGEST_NUMBER:
        raise _RefusedError(HTTPStatus.BAD_REQUEST, f"{key} must be a number; got {text!r}")
    return number
