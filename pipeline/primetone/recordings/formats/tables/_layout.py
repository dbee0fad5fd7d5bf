"""Where the numbers are in a text file: its encoding, separator, columns and first row.

All of it is judged from the first few thousand lines. Lines count from 1, as in an editor.
"""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice, takewhile

from primetone.base._errors import PrimetoneError
from primetone.base._text import detect_encoding
from primetone.recordings.formats._storage import Storage
from primetone.recordings.formats.tables._cells import is_number, is_stamp, plain, split_unit

SPACES = " "
_BATCH_CHARS = 1 << 19
_HEAD_LINES = 4000
_JUDGED_LINES = 200
_MOST_COLUMNS = 2000
_COMMENT = re.compile(r"^(?:#+|%+|//)\s*")
# A comma inside a number of the preamble, as in `Rate: 48,000` or `Rate,48,000 Hz`.
_THOUSANDS = re.compile(
    r"[:=] *[1-9]\d{0,2}(?:,\d{3})+\b|(?<![\d.])[1-9]\d{0,2}(?:,\d{3})+(?= ?(?:Hz|[Ss]))"
)
_ONE_COMMA = re.compile(r"[+-]?\d+(?:,\d+(?:e[+-]?\d+)?)?", re.IGNORECASE)


def encoding_of(head: bytes) -> str:
    encoding = detect_encoding(head)
    is_legacy = encoding == "utf-8" and "\ufffd" in head.decode("utf-8", "replace")[:-1]
    # Only digits and units matter, and the micro sign is the same in most Windows code pages.
    return "cp1252" if is_legacy else encoding


def is_text(head: bytes) -> bool:
    text = head.decode(encoding_of(head), "replace").rstrip("\0\x1a")
    marks = sum(c in "0123456789.,;+-eE \t\r\n" for c in text)
    has_lines = "\n" in text or "\r" in text
    return has_lines and marks > len(text) / 5 and not re.search("[\0-\x08\x0e-\x19]", text)


def batches(storage: Storage) -> Iterator[list[str]]:
    """Runs of lines. The very last line is what follows the final line break."""
    encoding = encoding_of(storage.read(0, 1 << 16))
    with io.TextIOWrapper(storage.open(), encoding, errors="replace") as text:
        rest = ""
        while piece := text.read(_BATCH_CHARS):
            *lines, rest = (rest + piece).split("\n")
            if len(rest) > _BATCH_CHARS:
                raise _runs_across()
            yield lines
        yield [rest]


def _runs_across() -> PrimetoneError:
    return PrimetoneError(
        "a line is too long for a table of samples; put one sample on each row, "
        "and one channel in each column"
    )


def split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        return line.replace('"', " ").split()
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


@dataclass(frozen=True)
class Layout:
    separator: str
    columns: tuple[int, ...]
    """The cells of a row that hold numbers or time stamps."""
    skipped: int
    """How many lines precede the first row of samples."""
    preamble: list[str]
    """Those of them that are not blank."""
    rows: list[list[str]]
    """The first rows of samples."""

    def name_of(self, position: int) -> str:
        """The heading over a cell, which need not be one of `columns`."""
        names = (self.heading(line)[position:][:1] for line in reversed(self.preamble[-2:]))
        return next((name[0] for name in names if name and name[0]), "")

    def heading(self, line: str) -> list[str]:
        """The cells of a line of the preamble, whose labels may hold spaces."""
        line = _COMMENT.sub("", plain(line) if self.separator == SPACES else line)
        if self.separator == ",":
            line = _THOUSANDS.sub(lambda match: match[0].replace(",", ""), line)
        if self.separator != SPACES:
            return [plain(cell) for cell in split(line, self.separator)]
        wide = re.split(r"\s{2,}", line)
        if len(wide) > self.columns[-1]:
            return wide
        return re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", line)


def find_layout(storage: Storage) -> Layout:
    lines = list(islice(chain.from_iterable(batches(storage)), _HEAD_LINES))
    filled = [line for line in lines if re.search(r"[^\s,;|\"\0\x1a]", line)]
    numeric = [line for line in filled if re.search(r"\d", line)]
    judged = numeric[:: len(numeric) // _JUDGED_LINES + 1]
    if any(len(re.findall(r"[,;\s]+", line)) > _MOST_COLUMNS for line in judged):
        raise _runs_across()
    separator = _separator(judged, filled)
    columns = _columns([_cells(line, separator) for line in judged])
    rows = [_cells(line, separator) for line in lines]
    skipped = _first_row(rows, columns)
    preamble = [line for line, row in zip(lines[:skipped], rows, strict=False) if any(row)]
    return Layout(
        separator, columns, skipped, preamble, [row for row in rows[skipped:] if any(row)]
    )


def _cells(line: str, separator: str) -> list[str]:
    return [plain(cell) for cell in split(line, separator)]


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_stamp(cell) or is_number(split_unit(cell)[0])


def _separator(judged: list[str], filled: list[str]) -> str:
    def values(separator: str) -> float:
        """The share of the digits that read as values."""
        cells = [cell for line in judged for cell in _cells(line, separator)]
        good = [cell for cell in cells if _is_value(cell)]
        digits = sum(map(str.isdigit, "".join(judged)))
        return round(sum(map(str.isdigit, "".join(good))) / max(digits, 1), 1)

    last = judged[len(judged) // 2 :]
    for separator in "\t;|":
        if 2 * sum(separator in line for line in last) > len(last) and values(separator) > 0.3:
            return separator
    if all(_ONE_COMMA.fullmatch(plain(line)) for line in last) and _is_one_column(filled):
        return ";"
    return "," if values(",") >= values(SPACES) else SPACES


def _is_one_column(filled: list[str]) -> bool:
    """Whether lines such as `1,25` are decimals, not pairs of whole numbers."""
    lines = [plain(line) for line in filled]
    rows = [line for line in lines if _ONE_COMMA.fullmatch(line)]
    wholes = [row.partition(",")[0] for row in rows]
    if len(set(wholes)) == len(wholes):
        return False
    if any(re.search(r"^-0,|,0\d|e", row, re.IGNORECASE) for row in rows):
        return True
    above = lines[: lines.index(rows[0])]
    return bool(above) and "," not in above[-1]


def _is_labelled(row: list[str]) -> bool:
    return not _is_value(next(filter(None, row), ""))


def _columns(rows: list[list[str]]) -> tuple[int, ...]:
    # A row that opens with a word is most likely metadata, unless nearly all do.
    unlabelled = [row for row in rows if not _is_labelled(row)]
    if len(unlabelled) >= max(2, len(rows) // 10):
        rows = unlabelled
    counts = Counter(i for row in rows for i, cell in enumerate(row) if _is_value(cell))
    if not counts:
        raise PrimetoneError(
            "there are no rows of numbers in this text. Save the samples as CSV, one to a row"
        )
    return tuple(sorted(i for i, count in counts.items() if 5 * count > max(counts.values())))


def _first_row(rows: list[list[str]], columns: tuple[int, ...]) -> int:
    def is_full(row: list[str]) -> bool:
        return len(row) > columns[-1] and all(_is_value(row[i]) for i in columns)

    def is_bare(row: list[str]) -> bool:
        return len(row) > columns[0] and _is_value(row[columns[0]]) and not _is_labelled(row)

    def is_long_form(row: list[str], following: list[list[str]]) -> bool:
        """Whether its opening word recurs, as a sensor's name does and a setting's does not."""
        return bool(row[0]) and sum(other[0] == row[0] for other in following) > 2

    filled = [(index, row) for index, row in enumerate(rows) if any(row)]
    for position, (index, row) in enumerate(filled):
        following = [row for _, row in filled[position + 1 : position + _JUDGED_LINES]]
        if is_full(row):
            # Metadata beside samples runs straight on into bare rows; a preamble does not.
            is_sure = (is_bare(row) or is_long_form(row, following)) and len(columns) > 1
            if is_sure or all(map(is_full, takewhile(_is_labelled, following))):
                return index
        elif is_bare(row) and all(map(is_bare, takewhile(lambda r: not is_full(r), following))):
            return index
    raise PrimetoneError("no row has a number in every column. Save the samples as CSV again")
