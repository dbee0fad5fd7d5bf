"""What the fork server of `processes` loads, once."""

import gc
from importlib import import_module

from primetone.decoding._decoder import engine_for
from tests.assembly.signals import make_plan

MODULES = (
    "numpy.fft",
    "numpy.random",
    "primetone.outputs._monitor",
    "primetone.outputs.history._history",
    "primetone.journal._replay",
    "primetone_nodes._choose",
    "primetone_nodes._node",
    "tests.server.processes",
)

for module in MODULES:
    import_module(module)
for emissions in (False, True):
    engine_for(make_plan(emissions=emissions)).warm_up()
gc.freeze()
