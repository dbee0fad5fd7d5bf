"""Optional dependencies, imported when first needed."""

from importlib import import_module
from typing import Any

from primetone.base._errors import PrimetoneError


def import_extra(module: str, extra: str, purpose: str) -> Any:
    """Import `module`, or say which extra installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise PrimetoneError(
            f"{purpose} needs the '{extra}' extra ({error}). "
            f"In primetone's source folder, run: pip install '.[{extra}]'"
        ) from None
