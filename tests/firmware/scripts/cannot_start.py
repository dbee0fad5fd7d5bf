"""`main` on a board that has no settings, in virtual time."""

import sys

import virtual_time

# isort: split
import primetone_board


def console(version, seconds):
    """What it prints, and when, before Ctrl-C."""
    lines = []

    def interrupt():
        if virtual_time.elapsed > seconds * 1_000_000:
            raise KeyboardInterrupt

    sys.modules["machine"] = type("machine", (), {"reset": None})
    primetone_board.sys = type("sys", (), {"implementation": type("it", (), {"version": version})})
    primetone_board._tell.print = lambda line: lines.append((virtual_time.elapsed // 10**6, line))
    virtual_time.listeners.append(interrupt)
    try:
        primetone_board.main("absent.json")
    except KeyboardInterrupt:
        return lines
