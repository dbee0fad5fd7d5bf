"""The aggregator: sockets, a clock and a journal around frame assembly.

One thread takes blocks, decodes them and replies. It waits for nothing but its sockets: the disk
and the outputs have threads of their own.
"""

import math
import socket
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import Self

import zmq

from primetone.assembly._assembler import Assembler
from primetone.assembly._frames import FrameKey
from primetone.assembly._health import Watch
from primetone.assembly._report import Outputs
from primetone.base import _command
from primetone.base._clock import unix_epoch
from primetone.base._log import Log
from primetone.journal._writer import JournalWriter
from primetone.planning._plan import Plan
from primetone.protocol._addresses import check_free
from primetone.protocol._wire import Refusal
from primetone.server._options import ServerOptions
from primetone.server._recorder import Recorder
from primetone.server._replies import Acknowledgement, Replies
from primetone.server._sockets import Doorkeeper, Incoming, Listener

__all__ = ["Server", "ServerOptions"]

_BATCH_MESSAGES = 32
_BATCH_SECONDS = 0.02
"""A socket gets this long, or this many messages, before replies and deadlines get a turn."""
_HEALTH_SECONDS = 0.5
_BACKLOG_GRACE_SECONDS = 0.25
"""A block that is still in the socket's queue is not late, so deadlines wait a little for it."""
_DATE_STEP_SECONDS = 0.1
"""NTP slews the steady clock along with the date, and steps only errors of 0.128 s and more."""
_MAX_UNSYNCED = 4096
"""Blocks that may wait for the disk. Each holds a reply in memory."""
_FAREWELL_QUIET_MS = 200
_FAREWELL_SECONDS = 1.0
"""A stop answers until it has been quiet that long, and no longer than this."""


class Server:
    """Entering it loads the kernels, then opens the sockets and the journal."""

    def __init__(self, plans: Sequence[Plan], options: ServerOptions) -> None:
        options.check(plans)
        self.endpoints: list[str] = []
        self.reported = 0
        self._plans, self._options = plans, options
        self._log = Log(_command.tell)
        self._watch = Watch(plans, self._log)
        self._stopping = self._outputs_mark = False
        self._cause: str | None = None
        self._recorder: Recorder | None = None
        self._wakeup, self._waker = socket.socketpair()
        self._waker.setblocking(False)
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        check_free(self._options.bind, "--bind")
        from primetone.assembly._warm_up import warm_decoders

        with ExitStack() as stack:
            stack.enter_context(self._wakeup)
            stack.enter_context(self._waker)
            decoders = warm_decoders(self._plans, self._log.tell)
            self._listen(stack)
            self._open_journal(stack)
            if self._recorder:
                for decoder in decoders:
                    decoder.recall(self._recorder.journal.recent_frames(decoder.plan.name))
            self._assembler = Assembler(
                decoders,
                self._watch,
                deadline=self._options.deadline,
                provisional=self._options.provisional,
                ledger=self._recorder.journal.ledger if self._recorder else None,
                record=self._recorder,
            )
            self._assembler.epoch = unix_epoch()
            self._replies = Replies(self._assembler.is_ahead)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def _listen(self, stack: ExitStack) -> None:
        options, context = self._options, zmq.Context()
        stack.callback(context.destroy)
        self._doorkeeper = options.keys and Doorkeeper(context, options.keys)
        self._listeners = [Listener(context, options.bind, options.keys)]
        if options.bind_signed:
            self._listeners += [Listener(context, options.bind_signed, options.keys, signed=True)]
        self._poller = zmq.Poller()
        self._poller.register(self._wakeup.fileno(), zmq.POLLIN)
        if self._doorkeeper:
            self._poller.register(self._doorkeeper.socket, zmq.POLLIN)
        for listener in self._listeners:
            stack.callback(listener.close)
            self._poller.register(listener.socket, zmq.POLLIN)
            self._poller.register(listener.events, zmq.POLLIN)
            self.endpoints.append(listener.endpoint)

    def _open_journal(self, stack: ExitStack) -> None:
        def fault(line: str) -> None:
            self._watch.fault("not_recorded", line, time.monotonic())

        if (path := self._options.record) is not None:
            journal = JournalWriter(path, self._plans, self._log.tell, self._options.limits)
            stack.enter_context(journal)
            self._recorder = stack.enter_context(Recorder(journal, self._wake, fault))

    def lend_journal(self) -> JournalWriter | None:
        """For outputs that keep their state there. They then mark the frames as reported."""
        self._outputs_mark = True
        return self._recorder.journal if self._recorder else None

    def stop(self, cause: str | None = None) -> None:
        """Ask `run` to finish. Safe in another thread and in a signal handler."""
        self._stopping, self._cause = True, cause
        self._wake()

    def _wake(self) -> None:
        with suppress(OSError):
            self._waker.send(b"!")

    def summary(self) -> str:
        faults = ", ".join(f"{n:,} {cause}" for cause, n in self._watch.faults.items() if n)
        stopped = f"{self._cause}: stopped" if self._cause else "stopped"
        return f"{stopped}. Frames reported: {self.reported:,}. Faults: {faults or 'none'}"

    def run(self, outputs: Outputs) -> None:
        """Serve until `stop`, or until the frames asked for are reported."""
        self._outputs, self._log.tell = outputs, outputs.tell
        self._restore()
        next_health = 0.0
        while not (self._stopping or self._has_enough):
            assembler = self._assembler
            drained = self._exchange(min(next_health, assembler.next_deadline))
            now = time.monotonic()
            if drained or now > assembler.next_deadline + _BACKLOG_GRACE_SECONDS:
                assembler.expire(now)
                self._publish()
            if now >= next_health:
                self._check_up(now)
                next_health = now + _HEALTH_SECONDS
        self._finish()

    @property
    def _has_enough(self) -> bool:
        return self.reported == self._options.frames

    def _restore(self) -> None:
        if not self._recorder:
            return
        for key, blocks in self._recorder.journal.unreported_frames():
            if not self._assembler.restore(blocks, time.monotonic()):
                self._recorder.journal.mark_reported(key)
            self._publish()

    def _exchange(self, until: float) -> bool:
        """Wait for messages, take a batch and send what is due. True if none is left waiting."""
        wait = min(until - time.monotonic(), 0.05 if self._replies.is_holding else 1.0)
        ready = dict(self._poller.poll(max(0, math.ceil(1000 * wait))))
        if self._wakeup.fileno() in ready:
            self._wakeup.recv(4096)
        if self._doorkeeper and self._doorkeeper.socket in ready:
            self._doorkeeper.answer()
        self._read_date()
        drained = True
        for listener in self._listeners:
            if listener.socket in ready:
                drained &= self._take_batch(listener)
            for line in listener.turned_away() if listener.events in ready else ():
                self._watch.fault("forbidden", line, time.monotonic())
        self._send_replies()
        return drained

    def _read_date(self) -> None:
        epoch = unix_epoch()
        step, self._assembler.epoch = epoch - self._assembler.epoch, epoch
        if abs(step) > _DATE_STEP_SECONDS:
            line = f"this machine's date was set by {step:+,.1f} s; frame numbers follow it"
            self._log.say("date", line)

    def _take_batch(self, listener: Listener) -> bool:
        end = time.monotonic() + _BATCH_SECONDS
        for _ in range(_BATCH_MESSAGES):
            if (incoming := listener.receive()) is None:
                return True
            now = time.monotonic()
            self._take(incoming, now)
            if now > end:
                break
        return False

    def _take(self, incoming: Incoming, now: float) -> None:
        peer, message, parts, authorize = incoming
        if parts == 1:
            reply, receipt = self._assembler.receive(message, now, authorize)
        else:
            reason = f"a block is a message of one part, from a DEALER socket; got {parts} parts"
            reply, receipt = self._assembler.refuse(message, Refusal("malformed", reason), now)
        self._publish()
        if receipt is None:
            peer.send(reply)
        else:
            written = self._recorder.journal.written if self._recorder else 0
            self._replies.add(Acknowledgement(peer, reply, receipt), written)

    def _send_replies(self) -> None:
        synced = 0
        if recorder := self._recorder:
            if self._replies.unsynced > _MAX_UNSYNCED:
                recorder.journal.sync()  # The disk is far behind, so the senders must wait too.
            recorder.request_sync()
            synced = recorder.journal.synced
        self._replies.release(synced, time.monotonic())

    def _publish(self) -> None:
        for report in self._assembler.take_reports():
            if self._has_enough:
                break
            if report.final and self._recorder and not self._outputs_mark:
                key = FrameKey(report.array, report.run, report.frame)
                self._recorder.journal.mark_reported(key, report.learned)
            self._outputs.publish(report)
            self.reported += report.final

    def _check_up(self, now: float) -> None:
        problem = None
        if self._recorder:
            self._recorder.journal.maintain()
            problem = self._recorder.problem
        self._outputs.update_health(self._watch.health(now, len(self._assembler.frames), problem))

    def _finish(self) -> None:
        """Report what is open, and answer what is still on its way."""
        if not self._has_enough:
            end = time.monotonic() + _FAREWELL_SECONDS
            while not self._exchange(0) and time.monotonic() < end:
                pass
            self._assembler.flush(time.monotonic())
            self._assembler.stopping = True
            self._publish()
        self._release_replies()
        end = time.monotonic() + _FAREWELL_SECONDS
        # A node that missed an acknowledgement sends its block again, and waits to hear.
        while time.monotonic() < end and self._poller.poll(_FAREWELL_QUIET_MS):
            self._exchange(0)
            self._release_replies()
        self._check_up(time.monotonic())

    def _release_replies(self) -> None:
        if self._recorder:
            self._recorder.journal.sync()
        self._replies.release_all()
