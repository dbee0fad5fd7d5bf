"""Watch a wide band with a few slow samplers, and take sparse Fourier transforms.

The names in `__all__` are the whole public interface. Each loads on first use, so that a node
and `--help` start without numba or SciPy.
"""

import sys as _sys
from importlib import import_module as _import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from typing import Any

    from primetone.base._errors import PrimetoneError
    from primetone.certified._series import SeriesPlan, SparseSeries, sparse_series
    from primetone.certified._sketch import HeavyEntries, ResidueSketch
    from primetone.decoding._decoder import Decoder
    from primetone.decoding._estimate import Estimate
    from primetone.planning._plan import Plan
    from primetone.planning._plan_file import load_plan
    from primetone.scanning._array import Scan, scan
    from primetone.sparse_fft._sfft import SfftPlan, sfft
    from primetone.sparse_fft._spectrum import Sinusoids, SparseSpectrum

__version__ = "0.1.0"

_HOMES = {
    "Decoder": "decoding._decoder",
    "Estimate": "decoding._estimate",
    "HeavyEntries": "certified._sketch",
    "Plan": "planning._plan",
    "PrimetoneError": "base._errors",
    "ResidueSketch": "certified._sketch",
    "Scan": "scanning._array",
    "SeriesPlan": "certified._series",
    "SfftPlan": "sparse_fft._sfft",
    "Sinusoids": "sparse_fft._spectrum",
    "SparseSeries": "certified._series",
    "SparseSpectrum": "sparse_fft._spectrum",
    "load_plan": "planning._plan_file",
    "scan": "scanning._array",
    "sfft": "sparse_fft._sfft",
    "sparse_series": "certified._series",
}

__all__ = [
    "Decoder",
    "Estimate",
    "HeavyEntries",
    "Plan",
    "PrimetoneError",
    "ResidueSketch",
    "Scan",
    "SeriesPlan",
    "SfftPlan",
    "Sinusoids",
    "SparseSeries",
    "SparseSpectrum",
    "load_plan",
    "scan",
    "sfft",
    "sparse_series",
]


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'primetone' has no attribute {name!r}")
    globals()[name] = found = getattr(_import_module(f"primetone.{_HOMES[name]}"), name)
    # So that pickles name a class by its public path. A function brings its results' classes.
    for other, home in _HOMES.items():
        if isinstance(kind := getattr(_sys.modules.get(f"primetone.{home}"), other, None), type):
            kind.__module__ = __name__
    return found


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


class _MovedModules:
    """Python asks this only about a module that it has found nowhere else."""

    def find_spec(self, name: str, *_: object, **__: object) -> "Any":
        ours = name.startswith("primetone.") and name != "primetone._pickles"
        return _import_module("primetone._pickles").find_stand_in(name) if ours else None


_sys.meta_path.append(_MovedModules())
