"""A primetone node for MicroPython boards. `main` and the settings file are all that is public."""

import gc
import sys
import time

from ._settings import load_settings
from ._tell import tell

__all__ = ["main"]

_RESTART_SECONDS = 10
_START_UP_GARBAGE = 2048
# Earlier ones throw away what is printed while no terminal is attached.
_OLDEST_MICROPYTHON = (1, 24)


def main(path="primetone.json"):
    """Run the node that `primetone board` described in `path`, until Ctrl-C.

    If it cannot start it says why: for ever on a board, and elsewhere once, returning 1.
    """
    try:
        node = _start(path)
    except ValueError as error:
        tell("error:", error)
        while _on_a_board():
            time.sleep(1)
            tell("error:", error)
        return 1
    try:
        while True:
            node.step()
    except Exception as error:
        # Nobody watches a board: after a fault that nothing foresaw, start from scratch.
        if not _on_a_board():
            raise
        import machine

        sys.print_exception(error)
        time.sleep(_RESTART_SECONDS)
        machine.reset()
    finally:
        node.close()


def _on_a_board():
    import machine

    return hasattr(machine, "reset")


def _start(path):
    if sys.implementation.version[:2] < _OLDEST_MICROPYTHON:
        raise ValueError("a node needs MicroPython 1.24 or later. Flash a newer one")
    # Collecting often keeps the compiled modules together, and leaves long runs for the buffers.
    gc.threshold(_START_UP_GARBAGE)
    try:
        from ._node import Node

        return Node(load_settings(path))
    except ImportError as error:
        problem = f"{error}. A node needs a MicroPython built with networking"
    except (KeyError, TypeError) as error:
        problem = f"{path} is damaged ({error}). Write it again with `primetone board`"
    except MemoryError:
        problem = "the blocks do not fit in memory. Lower --blocks, or plan with smaller primes"
    finally:
        gc.threshold(-1)
    raise ValueError(problem)
