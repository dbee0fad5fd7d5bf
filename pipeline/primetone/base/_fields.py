"""Field types for the settings that `_settings.py` reads."""

from primetone.base._units import parse_band


class Hertz(float):
    """A struct field that takes a number or text such as "48k"."""


class Band:
    """A struct field that takes "LO:HI" or a pair of frequencies."""

    def __init__(self, value: object) -> None:
        self.edges = parse_band(value, "the value")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Band) and self.edges == other.edges

    def __hash__(self) -> int:
        return hash(self.edges)

    def __repr__(self) -> str:
        return f"Band({self.edges})"
