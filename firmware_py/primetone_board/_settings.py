"""The settings file, which `primetone board` writes."""

import json

# Version 2 is one board that takes several primes in turn. It has `primes` in place of `prime`.
_PRIME_KEYS = {1: {"prime": int}, 2: {"primes": list}}
_REMEDY = ". Write it with `primetone board`, and copy it to the board"
_TYPES = {
    "array": str,
    "node": str,
    "resolution": list,
    "host": str,
    "port": int,
    "blocks": int,
    "driver": str,
    "options": dict,
    "hmac": (str, type(None)),
    "wifi": (dict, type(None)),
}


def load_settings(path):
    """The settings as a dict, always with `primes`. Raises ValueError."""
    try:
        with open(path, "rb") as file:
            text = file.read().decode()
        settings = json.loads(text[1:] if text[:1] == "\ufeff" else text)
    except OSError:
        raise ValueError("cannot read " + path + _REMEDY) from None
    except ValueError:
        settings = None
    if not isinstance(settings, dict) or "version" not in settings:
        raise ValueError(path + " is not a board's settings as UTF-8 JSON" + _REMEDY)
    if settings["version"] not in (1, 2):
        raise ValueError(
            f"{path} has version {settings['version']!r}, and this firmware reads 1 and 2"
            + ". Install the firmware that came with your primetone"
        )
    for key, kind in dict(_TYPES, **_PRIME_KEYS[settings["version"]]).items():
        if key not in settings or not isinstance(settings[key], kind):
            raise ValueError(f"{path} has no valid '{key}'" + _REMEDY)
    if settings["version"] == 1:
        settings["primes"] = [settings["prime"]]
    return settings
