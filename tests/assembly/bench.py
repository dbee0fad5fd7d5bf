import msgpack

from primetone.assembly._assembler import Assembler
from primetone.assembly._frames import FrameDecoder
from primetone.assembly._health import Watch
from primetone.base import _log
from primetone.decoding._decoder import engine_for
from tests.assembly.signals import make_plan


class Bench:
    """An assembler, and a clock that the test sets."""

    def __init__(self, *plans, engine=engine_for, **options):
        plans = plans or [make_plan()]
        self.lines, self.now = [], 0.0
        self.watch = Watch(plans, _log.Log(self.lines.append))
        decoders = [FrameDecoder(plan, engine(plan)) for plan in plans]
        self.assembler = Assembler(decoders, self.watch, **options)
        self.assembler.epoch = 1.8e9

    def send(self, *messages):
        self.answers = [self.assembler.receive(message, self.now) for message in messages]
        self.replies = [msgpack.unpackb(answer.reply) for answer in self.answers]
        return self.assembler.take_reports()

    def wait(self, seconds):
        self.now += seconds
        self.assembler.expire(self.now)
        return self.assembler.take_reports()

    def is_held(self):
        return self.assembler.is_ahead(self.answers[-1].receipt, self.now)

    @property
    def faults(self):
        return {cause: count for cause, count in self.watch.faults.items() if count}

    def node(self, prime):
        return next(node for node in self.watch.health(self.now).nodes if node.prime == prime)
