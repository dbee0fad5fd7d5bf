"""A source of the user's own: `python:FILE.py:FUNCTION` or `python:MODULE:FUNCTION`."""

import math
import runpy
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from primetone.base._datatypes import parse_datatype
from primetone.base._errors import PrimetoneError
from primetone_nodes._feed import check_kind
from primetone_nodes._source import Gap, Source, SourceRequest


def open_plugin(target: str, request: SourceRequest) -> Source:
    home, _, name = target.rpartition(":")
    if not home or not name:
        raise PrimetoneError(
            "the source must be python:FILE.py:FUNCTION or python:MODULE:FUNCTION; "
            f"got python:{target}"
        )
    with _blamed_on(target):
        names = runpy.run_path(home) if home.endswith(".py") else vars(import_module(home))
        if not callable(names.get(name)):
            raise PrimetoneError(f"{home} has no function {name!r}")
        source = names[name](request)
        if not isinstance(source, Source):
            raise PrimetoneError(f"it must return a primetone_nodes.Source; got {source!r:.60}")
        if not (isinstance(source.rate, Real) and 0 < source.rate < math.inf):
            raise PrimetoneError(f"its rate must be a number above 0; got {source.rate!r:.60}")
        if source.center is not None and not math.isfinite(source.center):
            raise PrimetoneError(f"its center must be finite; got {source.center}")
        if source.format is not None:
            datatype = parse_datatype(source.format, "its format")
            check_kind(request.plan, datatype.is_complex, "its format")
    return replace(source, rate=float(source.rate), chunks=_checked(source, target, request))


@contextmanager
def _blamed_on(target: str) -> Iterator[None]:
    try:
        yield
    except PrimetoneError as error:
        raise PrimetoneError(f"the source python:{target}: {error}") from None
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        own = place.filename == __file__ or place.filename.startswith("<")
        where = "" if own else f" ({place.filename}, line {place.lineno})"
        raise PrimetoneError(
            f"the source python:{target} failed: {type(error).__name__}: {error}{where}"
        ) from None


def _checked(source: Source, target: str, request: SourceRequest) -> Iterator[NDArray[Any] | Gap]:
    with _blamed_on(target):
        for item in source.chunks:
            if isinstance(item, Gap):
                lost: object = item.samples
                if lost is not None and not (isinstance(lost, Integral) and int(lost) >= 0):
                    raise PrimetoneError(f"a Gap holds a count of samples, or None; got {lost!r}")
                yield Gap(None if lost is None else int(lost))
                continue
            # A copy, because drivers fill the same buffer again.
            samples = np.array(item)
            if samples.ndim != 1 or samples.dtype.kind not in "fc":
                raise PrimetoneError(
                    "chunks must be one-dimensional arrays of floats at full scale 1; "
                    f"got {samples.dtype} shaped {samples.shape}"
                )
            check_kind(request.plan, samples.dtype.kind == "c", "it")
            yield samples
