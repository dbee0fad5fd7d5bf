"""Frame numbers for blocks that were taken before the aggregator's date was known, or was set.

Such a block gets the number of the frame that it mostly covers. If it is too far from that frame's
start to be decoded with other nodes' blocks, it goes in a run that is named for the distance, where
it meets only blocks that are as far off.
"""

from primetone.base._clock import unix_epoch
from primetone.protocol._wire import MAX_NAME_LENGTH, Block
from primetone_nodes._clock import Reading

_IN_PLACE_FRAMES = 0.1
"""Blocks this far apart still share 90% of their time, and nearly all of their windows."""


def renumbered(block: Block, then: Reading | None, now: Reading, rate: float) -> dict[str, object]:
    """The keys to change. `then` is None for a block that an earlier process numbered."""
    if then is None:
        # Its date may have been wrong in any way. If it still is, keep it from other nodes' blocks.
        wrong = abs(unix_epoch() - now.epoch) * rate > _IN_PLACE_FRAMES
        return {"run": _side_run(block, block.node)} if block.synced is False and wrong else {}
    shift = (now.basis - then.basis) * rate
    changes: dict[str, object] = {"frame": block.frame + round(shift), "synced": now.synced}
    if abs(part := shift - round(shift)) > _IN_PLACE_FRAMES:
        changes["run"] = _side_run(block, f"{part:+.1f}")
    return changes


def _side_run(block: Block, name: str) -> str:
    return f"{(block.run or '')[: MAX_NAME_LENGTH // 2]}~{name}"[:MAX_NAME_LENGTH]
