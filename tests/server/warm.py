"""What the fork server of `processes` loads, once."""

import gc
from importlib import import_module

from primetone.decoding._decoder import engine_for
from tests.assembly.signals import make_plan

MODULES = (
    "numpy.fft",
    "numpy.random",
    "primetone.outputs._monitor",
    "primetone.journal._replay",
    "primetone_nodes._choose",
    "primetone_nodes._node",
    "tests.server.processes",
)

for module in MODULES:
    import_module(module)
engine_for(make_plan()).warm_up()
gc.freeze()
