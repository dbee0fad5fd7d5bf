"""Stands in for `time`, with a board's 30-bit ticks. Import it before the firmware.

A running `Timer` calls back during a sleep, as MicroPython's scheduler does, one call at a time.
"""

import sys

_PERIOD = 1 << 30
_FIRST_TICK = _PERIOD - 1_500_000
elapsed = 0
listeners = []
_timer = None
_in_callback = False


class Timer:
    PERIODIC = 1

    def __init__(self, number):
        assert number == -1

    def init(self, mode, period, callback):
        global _timer
        assert mode == self.PERIODIC
        self.period, self.callback = 1000 * period, callback
        self.due, _timer = elapsed + self.period, self

    def deinit(self):
        global _timer
        _timer = None


def _move_to(moment):
    global elapsed
    elapsed = max(elapsed, moment)
    for listener in listeners:
        listener()


def sleep_us(microseconds):
    global _in_callback
    end = elapsed + microseconds
    while _timer and not _in_callback and _timer.due <= end:
        _move_to(_timer.due)
        _in_callback = True
        _timer.callback(_timer)
        _in_callback = False
        _timer.due = elapsed + _timer.period
    _move_to(end)


def sleep_ms(milliseconds):
    sleep_us(1000 * milliseconds)


def sleep(seconds):
    sleep_ms(1000 * seconds)


def ticks_us():
    return (_FIRST_TICK + elapsed) % _PERIOD


def ticks_diff(later, earlier):
    return (later - earlier + _PERIOD // 2) % _PERIOD - _PERIOD // 2


sys.modules["time"] = sys.modules[__name__]
