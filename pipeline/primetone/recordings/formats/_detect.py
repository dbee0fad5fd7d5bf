"""Which reader a file needs. A header counts for more than an extension."""

import re
from dataclasses import replace
from itertools import islice
from pathlib import PurePosixPath

from primetone.base._errors import PrimetoneError
from primetone.recordings._recording import ReadOptions
from primetone.recordings.formats import _archives, _raw, _sigmf, _unread
from primetone.recordings.formats._found import Found, Source, listed, named
from primetone.recordings.formats._names import read_name
from primetone.recordings.formats._storage import PIECE_BYTES, store
from primetone.recordings.formats.arrays import _hdf5, _matlab, _numpy
from primetone.recordings.formats.instruments import _tdms, _uff
from primetone.recordings.formats.sound import _sound
from primetone.recordings.formats.sound._riff import is_wav
from primetone.recordings.formats.sound._wav import read_wav
from primetone.recordings.formats.tables._layout import encoding_of, is_text
from primetone.recordings.formats.tables._read import read_table

HEAD_BYTES = 4096
_TABLES = (".csv", ".tsv", ".lvm")
_DEEPEST = 3
_BESIDE_SAMPLES = re.compile(
    r"(?:^|/)(?:meta|__MACOSX)/|(?:^|/)(?:\.|readme|licen[cs]e)[^/]*$|"
    r"\.(?:md|json|xml|html?|pdf|png|jpe?g|ya?ml|ini|tdms_index)$",
    re.IGNORECASE,
)
"""The notes and pictures that apps and people pack with a recording."""
_FEWEST_ROWS = 16


def missing_rate(doubt: str | None = None) -> PrimetoneError:
    return PrimetoneError(
        f"the sample rate is unclear: {doubt}"
        if doubt
        else "the sample rate is not stored; give the samples/s with --rate, as in --rate 2.4M"
    )


def _has_header(head: bytes) -> bool:
    return (
        head.startswith((b"fLaC", _numpy.MAGIC))
        or is_wav(head)
        or _matlab.is_mat(head, "")
        or _hdf5.is_hdf5(head)
        or _tdms.is_tdms(head, "")
        or _uff.is_uff(head, "")
        or _sound.is_sound(head, "")
        or _archives.is_archive(head)
        or _archives.is_compressed(head)
    )


def check_stream(head: bytes, name: str, options: ReadOptions) -> None:
    """Ask for a missing flag now, not after a pipe that may never end."""
    if not head or _has_header(head):
        return
    if _raw.flagged_datatype(options) or _raw.named_datatype(name):
        if options.rate is None and read_name(name).rate is None:
            raise missing_rate()
    elif not is_text(head):
        raise _raw.missing_format(options.rate is None)


def read_source(source: Source, options: ReadOptions, depth: int = 0) -> Found:
    if source.suffix in (_sigmf.META, _sigmf.DATA):
        return _read_sigmf_pair(source, options)
    if source.storage.size == 0:
        raise PrimetoneError("it is empty; record or copy it again")
    if options.datatype is None:
        _unread.refuse_by_suffix(source.suffix)
    head = source.storage.read(0, HEAD_BYTES)
    datatype = _raw.flagged_datatype(options) or _raw.named_datatype(source.name)
    if is_wav(head):
        return read_wav(source, options)
    if (start := _sound.flac_start(source.storage)) is not None:
        return _sound.read_flac(source, start, options)
    if head.startswith(_numpy.MAGIC):
        return _numpy.read_npy(source, options)
    if _hdf5.is_hdf5(head) or source.suffix in (".h5", ".hdf5"):
        return _hdf5.read_hdf5(source, options)
    if _tdms.is_tdms(head, source.suffix):
        return _tdms.read_tdms(source, options)
    if _uff.is_uff(head, source.suffix):
        return _uff.read_uff(source, options)
    if _matlab.is_mat(head, source.suffix):
        return _matlab.read_mat(source, options)
    if depth < _DEEPEST and _archives.is_archive(head):
        return _read_archive(source, options, depth)
    # Raw samples can open with any three bytes, so short marks count only where none are expected.
    is_expected = source.suffix in _archives.SUFFIXES or datatype is None
    if depth < _DEEPEST and is_expected and _archives.is_compressed(head):
        return read_source(_archives.decompressed(source), options, depth + 1)
    if datatype and source.suffix not in _TABLES:
        return _raw.read_raw(source, datatype, options)
    _unread.refuse_by_content(head)
    if _sound.is_sound(head, source.suffix):
        return _sound.read_sound(source, options)
    if source.suffix in _TABLES or is_text(head):
        return read_table(source, options)
    raise _raw.missing_format(options.rate is None and read_name(source.name).rate is None)


def _read_sigmf_pair(source: Source, options: ReadOptions) -> Found:
    path = source.folder / source.name
    metadata = path if source.suffix == _sigmf.META else path.with_suffix(_sigmf.META)
    if metadata.is_file():
        return _sigmf.read_pair(metadata, options)
    if datatype := _raw.flagged_datatype(options):
        return _raw.read_raw(source, datatype, options)
    raise PrimetoneError(
        f"its metadata is missing: put {metadata.name!r} beside it, or pass --format and --rate"
    )


def _pick_member(members: _archives.Members, options: ReadOptions) -> tuple[str, ReadOptions]:
    """The file that --variable names, or else the only one that can hold samples."""
    wanted = (options.variable or "").strip().casefold()
    if not any(name.casefold() == wanted for name in members):
        likely = [name for name in members if not _BESIDE_SAMPLES.search(name)]
        holding = list(islice((name for name in likely if _holds_samples(name, members)), 2))
        if len(holding) == 1:
            return holding[0], options
        if options.variable is None:
            raise PrimetoneError(
                "the archive holds several files; pick one with --variable: "
                + listed(likely or list(members))
            )
    names = list(members)
    chosen = names[named(names, options.variable or "", "a file of the archive")]
    return chosen, replace(options, variable=None)


def _holds_samples(name: str, members: _archives.Members) -> bool:
    head = members[name]().read(0, 4 * HEAD_BYTES)
    text = head.decode(encoding_of(head), "replace")
    if _has_header(head) or "\0" in text or _raw.named_datatype(name):
        return True
    rows = re.findall(r"^.{0,40}\d[^a-z\n\r]*\d\W*$", text, re.MULTILINE | re.IGNORECASE)
    return len(rows) >= _FEWEST_ROWS or len(head) == 4 * HEAD_BYTES


def _read_archive(source: Source, options: ReadOptions, depth: int) -> Found:
    members = _archives.members_of(source.storage)
    names = list(members)
    if any(name.endswith(_sigmf.META) for name in names):
        return _sigmf.read_archive(members, options)
    if source.storage.read(0, 2) == b"PK" and names and all(n.endswith(".npy") for n in names):
        return _numpy.read_npz(source, members, options)
    if not names:
        raise PrimetoneError("the archive is empty; make it again")
    if "xl/workbook.xml" in members:
        raise PrimetoneError(f"this is {_unread.SPREADSHEET}")
    if len(names) > 1:
        name, options = _pick_member(members, options)
        names = [name]
    member = members[names[0]]()
    storage = member.storage
    if member.size < storage.size:
        storage = store(member.read(at, PIECE_BYTES) for at in range(0, member.size, PIECE_BYTES))
    inner = replace(source, storage=storage, name=PurePosixPath(names[0]).name)
    return read_source(inner, options, depth + 1)
