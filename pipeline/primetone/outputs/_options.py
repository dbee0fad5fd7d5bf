"""Which outputs a user asked for. Light, so that `--help` can import it."""

import os
from dataclasses import dataclass

from primetone.base._errors import PrimetoneError


@dataclass(frozen=True, kw_only=True)
class OutputOptions:
    json: bool = False
    csv: str | None = None
    """A file to append to, or "-" for standard output. The same holds for `events`."""
    events: str | None = None
    mqtt: str | None = None
    pub: str | None = None
    http: str | None = None
    token_file: str | None = None
    insecure: bool = False
    captures: str | None = None
    captures_size: str = "1G"
    captures_alert: str | None = None
    table: bool = True
    """Show reports for people to read, if nothing else has taken standard output."""

    def __post_init__(self) -> None:
        if len(self.stdout_flags) > 1:
            raise PrimetoneError(
                f"{' and '.join(self.stdout_flags)} cannot share standard output. "
                "Give --csv or --events a file"
            )
        if self.csv and self.events and os.path.realpath(self.csv) == os.path.realpath(self.events):
            raise PrimetoneError(f"--csv and --events name the same file, {self.csv}. Name two")
        limits = self.captures_size, self.captures_alert
        if self.captures is None and limits != (OutputOptions.captures_size, None):
            raise PrimetoneError("--captures-size and --captures-alert need --captures FOLDER")

    @property
    def stdout_flags(self) -> list[str]:
        """The flags that claim standard output."""
        claims = {"--json": self.json, "--csv -": self.csv == "-", "--events -": self.events == "-"}
        return [flag for flag, claimed in claims.items() if claimed]
