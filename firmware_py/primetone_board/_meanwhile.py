"""Keeps sampling going inside the network's calls that wait.

lwIP holds up a write for as long as 10 s when its heap is full, even on a socket that does not
block, and a look-up of a name waits too. MicroPython runs a timer's callback during such waits.
The timer runs only inside `with`, so the work never meets the node's state half changed.
"""

# Short against a frame, and long enough that a call which does not wait is seldom interrupted.
_PERIOD_MS = 5


class Meanwhile:
    def __init__(self, work):
        self._work = work
        self._waiting = False
        self._fault = None
        try:
            from machine import Timer

            self._timer = Timer(-1)
        except (ImportError, ValueError):
            # No virtual timer, as on the Unix port, whose writes do not wait.
            self._timer = None

    def __enter__(self):
        self._waiting = True
        if timer := self._timer:
            timer.init(mode=timer.PERIODIC, period=_PERIOD_MS, callback=self._tick)

    def __exit__(self, *_):
        self._waiting = False
        if self._timer:
            self._timer.deinit()
        fault, self._fault = self._fault, None
        if fault:
            raise fault

    def _tick(self, _):
        # A call that was already scheduled can still come after `deinit`.
        if self._waiting and not self._fault:
            try:
                self._work()
            except BaseException as fault:
                # The scheduler would only print it, Ctrl-C included.
                self._fault = fault
