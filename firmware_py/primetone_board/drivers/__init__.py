"""The ADCs. A driver is made from its samplers, pairs of prime and nominal rate, and has:

rate                its true samples/s, as (numerator, denominator)
every               1, or 2 if it can sample only every other frame
due(start)          when to call `read` for the block that begins at `start`
read(start, block)  fill `block` with 12-bit codes; False if the moment was missed
select(index)       if it takes several samplers: change to one, and say when its block can begin
close()
"""

_MODULES = {"rp2040": "_rp2", "rp2350": "_rp2", "pyboard": "_pyboard", "simulated": "_simulated"}


def driver_class(name):
    if name not in _MODULES:
        raise ValueError("unknown driver " + repr(name))
    try:
        return __import__(__name__ + "." + _MODULES[name], None, None, ["Driver"]).Driver
    except ImportError as error:
        raise ValueError(
            f"this board cannot run the {name} driver ({error}). Check --driver"
        ) from None
