"""What a journal hands back to the next start."""

import pytest

from primetone.assembly._frames import FrameKey
from primetone.journal._limits import JournalLimits
from primetone.journal._writer import JournalWriter
from primetone.protocol._wire import Block, encode_block
from tests.tracking.reports import make_plan


@pytest.mark.parametrize("rotate_bytes", [1, 1 << 20])
def test_memos_and_recent_frames_come_back_after_any_rotation(tmp_path, rotate_bytes):
    plans, limits = [make_plan(average=2)], JournalLimits(rotate_bytes=rotate_bytes)
    with JournalWriter(tmp_path, plans, pytest.fail, limits) as journal:
        for frame in range(6):
            block = Block(array="hall", node="n", frame=frame, dtype="ci8", data=bytes(2 * 907))
            journal.append(block, encode_block(block))
            journal.mark_reported(FrameKey("hall", None, frame), b"%d" % frame, b"of %d" % frame)
            journal.remember(b"after %d" % frame, whole=frame == 4)
    with JournalWriter(tmp_path, plans, pytest.fail, limits) as journal:
        assert journal.memos == [b"after 4", b"of 5", b"after 5"]
        recent = [(blocks[0].frame, known) for _, blocks, known in journal.recent_frames("hall")]
        assert recent == [(3, b"3"), (4, b"4"), (5, b"5")]
