"""Stand-ins for the modules that released pickles name, and that have since moved."""

from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MOVED = {
    "_errors": "base._errors",
    "planning._certified_design": "certified._design",
    "planning._fields": "base._fields",
    "recordings._scan_array": "scanning._array",
    "transforms._spectrum": "sparse_fft._spectrum",
    "transforms.certified._grid": "certified._grid",
    "transforms.certified._series": "certified._series",
    "transforms.certified._sketch": "certified._sketch",
}
_RENAMED: dict[str, str] = {}
"""Classes of those modules, from their released names."""
_PARTS = ("", ".certified", "._hashes", "._row_fft", "._search", "._sfft", "._transform")
_REPLANNED = [f"transforms{part}" for part in _PARTS]
"""The packages above, and an SfftPlan's modules. It is planned afresh from its arguments."""


class _Part:
    """Takes the place of any class: it keeps the state, and drops a named tuple's fields."""

    def __new__(cls, *_: object) -> "_Part":
        return super().__new__(cls)

    def __setstate__(self, state: object) -> None:
        self.state = state


def _released_sfft_plan() -> type:
    plan_class: Any = import_module("primetone").SfftPlan

    def replan(plan: Any, state: tuple[None, dict[str, Any]]) -> None:
        n, k, scale, method, rtol, check_all, seed = state[1]["_request"].state
        options = {"dtype": next(iter(state[1]["_transforms"])), "rtol": rtol, "seed": seed}
        norm = {n**-1.0: "forward", n**-0.5: "ortho", 1.0: None}[scale]
        plan.__class__, check = plan_class, "all" if check_all else "samples"
        plan_class.__init__(plan, n, k, norm=norm, method=method, check=check, **options)

    return type("SfftPlan", (plan_class,), {"__slots__": (), "__setstate__": replan})


class _StandIn(ModuleType):
    def __getattr__(self, name: str) -> object:
        if name.startswith("__") or name.islower():
            raise AttributeError(name)
        if home := _MOVED.get(self.__name__.removeprefix("primetone.")):
            return getattr(import_module(f"primetone.{home}"), _RENAMED.get(name, name))
        return _released_sfft_plan() if name == "SfftPlan" else _Part


class _Loader:
    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _StandIn(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        pass


def find_stand_in(name: str) -> ModuleSpec | None:
    loader: Any = _Loader()
    known = name.removeprefix("primetone.") in (*_MOVED, *_REPLANNED)
    return ModuleSpec(name, loader, is_package=True) if known else None
