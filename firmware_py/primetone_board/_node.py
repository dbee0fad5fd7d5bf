"""The node's loop: learn the frame, take its block, and hand it to the aggregator.

Sampling starts once the aggregator has told the time, and from then on waits for nothing.
A board with several primes takes them in turn. Its frame is then one block longer than they are
together, which leaves each turn time to change the rate, and it sends the blocks when it has all.
"""

import gc

from ._clock import SECOND, FrameClock, now
from ._conditioning import Conditioner, new_block
from ._link import Link
from ._meanwhile import Meanwhile
from ._outbox import Outbox
from ._tell import tell
from .drivers import driver_class

_LONGEST_WAIT_MS = 200
_HELLO_EVERY = 2 * SECOND
_HELLO_UNTIL_SURE = SECOND // 4
_STATUS_EVERY = 60 * SECOND


class Node:
    def __init__(self, settings):
        self._primes = primes = settings["primes"]
        frames, seconds = settings["resolution"]
        self._clock = FrameClock((frames, seconds * (len(primes) + (len(primes) > 1))))
        self._link = Link(settings, self._clock.duration, Meanwhile(self._sample))
        # One offset for all would carry a tone that aliases near 0 Hz in one block into the rest.
        self._conditioners = {prime: Conditioner() for prime in primes}
        self._frame = None
        self._turn = self._selected_at = 0
        # Blocks wait until each new connection has confirmed the frames they were counted in.
        self._confirmed = False
        self._asking = False
        self._next_hello = self._next_status = 0
        driver = driver_class(settings["driver"])
        samplers = [(prime, (prime * frames, seconds)) for prime in primes]
        # The heap is never compacted: the largest buffers come first, before small objects scatter.
        gc.collect()
        self._driver = driver(samplers, **settings["options"])
        try:
            self._block = memoryview(new_block(max(primes)))
            self.outbox = Outbox(settings)
        except Exception:
            self._driver.close()
            raise
        which = "prime" if len(primes) == 1 else "in turn the primes"
        tell(f"node {settings['node']} of {settings['array']},", which, *primes)

    def step(self):
        self._sample()
        self._send()
        if not self._link.up:
            self._confirmed, self._asking, self._next_hello = False, False, 0
            self.outbox.rewind()
        for reply in self._link.exchange(self._wait_ms()):
            self._take(reply)
        # Before a block is conditioned, by when the answers would no longer be recent.
        self._send()

    def close(self):
        self._driver.close()
        self._link.close()

    def _turn_start(self):
        clock = self._clock
        return clock.start_of(self._frame) + self._turn * clock.duration // len(self._primes)

    def _start(self):
        return max(self._turn_start(), self._selected_at)

    def _due(self):
        return self._driver.due(self._start())

    def _wait_ms(self):
        if self._frame is None:
            return _LONGEST_WAIT_MS
        return max(0, min((self._due() - now() + 999) // 1000, _LONGEST_WAIT_MS))

    def _sample(self):
        if self._frame is None or now() < self._due():
            return
        frame, prime, rate = self._frame, self._primes[self._turn], self._driver.rate
        block, levels = self._block[:prime], self._conditioners[prime]
        sound = self._driver.read(self._start(), block)
        self._next_turn()
        if sound:
            levels.apply(block)
            self.outbox.add(frame, block, rate)
        else:
            self.outbox.dropped[prime] += 1
        if sound and now() >= self._next_status:
            self._next_status = now() + _STATUS_EVERY
            outbox = self.outbox
            tell(
                f"frame {frame}: peak {levels.peak}% of full scale, {levels.clipped} clipped;",
                f"{outbox.sent} blocks sent, {sum(outbox.dropped.values())} dropped",
            )

    def _next_turn(self):
        turns = len(self._primes)
        while True:
            self._turn = (self._turn + 1) % turns
            if not self._turn:
                self._frame += self._driver.every
            # A turn may start late, which the decoder cannot tell. One that is over is lost.
            if turns == 1 or now() < self._turn_start() + self._clock.duration // turns:
                break
            self.outbox.dropped[self._primes[self._turn]] += 1
        self._select()

    def _select(self):
        if len(self._primes) > 1:
            self._selected_at = self._driver.select(self._turn)

    def _send(self):
        link, outbox = self._link, self.outbox
        if link.idle and now() >= self._next_hello:
            self._ask()
        while self._confirmed and link.idle and (slot := outbox.due(now(), self._frame)):
            if not link.just_heard:
                if not self._asking:
                    self._ask()
                return
            link.send(outbox.message_of(slot, now()))

    def _ask(self):
        # The ticket comes back with the answer, and says when the question left.
        asked, self._asking = now(), True
        self._next_hello = asked + (_HELLO_EVERY if self._confirmed else _HELLO_UNTIL_SURE)
        self._link.send(self.outbox.hello(asked))

    def _take(self, reply):
        taken = reply.get("ok") is True
        if not taken:
            tell("refused:", reply.get("error"))
        if not reply.get("hello"):
            frame, prime = reply.get("frame"), reply.get("prime")
            self.outbox.settle(frame, prime, taken, reply.get("retry"), now())
            return
        self._asking = False
        times = [reply.get(key) for key in ("ticket", "frame", "into_us")]
        if taken and all(isinstance(value, int) for value in times):
            self._set_clock(*times)
        else:
            self._next_hello = now() + _HELLO_EVERY

    def _set_clock(self, asked, frame, into):
        clock = self._clock
        if clock.learn(asked, now(), frame, into):
            tell("the frames have jumped: dropping the blocks that were waiting")
            self.outbox.discard()
            self._frame, self._confirmed = None, False
        if not clock.sure:
            if not self._confirmed:
                tell("the aggregator answers too slowly to place the frames. Asking again")
            return
        if not self._confirmed:
            self._confirmed = True
            tell("connected at frame", frame)
        if self._frame is None:
            every = self._driver.every
            self._frame = (clock.frame_at(now()) // every + 1) * every
            self._turn = 0
            self._select()
