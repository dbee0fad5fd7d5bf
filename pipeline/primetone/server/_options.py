"""What `serve` is asked to do, checked before anything slow is loaded."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from primetone.base._errors import PrimetoneError
from primetone.journal._limits import JournalLimits
from primetone.planning._plan import Plan
from primetone.protocol._addresses import is_local_endpoint
from primetone.protocol._keys import AllowList


@dataclass(frozen=True, kw_only=True)
class ServerOptions:
    bind: str = "tcp://127.0.0.1:5555"
    bind_signed: str | None = None
    keys: AllowList | None = None
    insecure: bool = False
    frames: int | None = None
    deadline: float | None = None
    provisional: bool = False
    record: str | None = None
    limits: JournalLimits = field(default_factory=JournalLimits)

    def check(self, plans: Sequence[Plan]) -> None:
        for name, count in Counter(plan.name for plan in plans).items():
            if count > 1:
                raise PrimetoneError(f"{count} plans are named {name!r}. Give each its own name")
        if self.frames is not None and self.frames < 1:
            raise PrimetoneError(f"--frames must be at least 1; got {self.frames}")
        if self.deadline is not None and not 0 < self.deadline < math.inf:
            raise PrimetoneError(f"--deadline must be over 0 seconds; got {self.deadline:g}")
        if self.record is None and self.limits != JournalLimits():
            raise PrimetoneError("--rotate-* and --keep-* apply to a journal. Add --record JOURNAL")
        if not (is_local_endpoint(self.bind, "--bind") or self.keys or self.insecure):
            raise PrimetoneError(
                f"--bind {self.bind} would take blocks from anyone on the network. Give --keys "
                "(primetone keygen makes them), or --insecure on a network you trust"
            )
        if self.bind_signed is not None:
            is_local_endpoint(self.bind_signed, "--bind-signed")
            if self.keys is None:
                raise PrimetoneError(
                    "--bind-signed needs --keys. Make them with: primetone keygen PLAN --board"
                )
