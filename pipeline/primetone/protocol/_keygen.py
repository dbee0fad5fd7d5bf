"""Making keys: a file for each node, and its entry in the aggregator's allow list.

Nothing is overwritten. The allow list is only added to, so its owner's edits and comments stay.
"""

import json
import os
import re
import secrets
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import zmq

from primetone.base._errors import PrimetoneError
from primetone.base._settings import MAX_SETTINGS_BYTES, read_text
from primetone.planning._plan import Plan
from primetone.protocol._keys import KEY_FILE_VERSION, choose_primes, load_allow_list

ALLOW_LIST_NAME = "aggregator.key"
_SECRET = "Secret: keep it readable by its owner alone."


class KeyRequest(NamedTuple):
    name: str
    array: str
    primes: tuple[int, ...]


def requests_for(
    plans: Sequence[Plan], given: Sequence[object], name: str | None
) -> list[KeyRequest]:
    """One key for the primes given, or else a key for each node of each plan."""
    if not (words := list(map(str, given))):
        if name is not None:
            raise PrimetoneError("--name names one node's key. Give its primes with --prime")
        return [request for plan in plans for request in _usual_keys(plan)]
    if len(plans) > 1:
        raise PrimetoneError(f"--prime makes a key for one plan; got {len(plans)} plans")
    (plan,) = plans
    primes = choose_primes(words, plan)
    first = words[0].strip()
    own = int(first) if first.isdigit() else "all" if first.lower() == "all" else primes[0]
    return [KeyRequest(name or f"{plan.name}-{own}", plan.name, primes)]


def _usual_keys(plan: Plan) -> list[KeyRequest]:
    if plan.one_board:
        return [KeyRequest(f"{plan.name}-board", plan.name, tuple(sorted(plan.primes)))]
    return [KeyRequest(f"{plan.name}-{prime}", plan.name, (prime,)) for prime in plan.primes]


def make_keys(folder: Path, requests: Sequence[KeyRequest], *, board: bool) -> list[Path]:
    """Write the nodes' key files, and return them."""
    paths = [folder / (re.sub(r"[^\w-]", "_", one.name)[:100] + ".key") for one in requests]
    allow_path = folder / ALLOW_LIST_NAME
    listed = (
        {node.name for node in load_allow_list(allow_path).nodes} if allow_path.exists() else ()
    )
    taken = {allow_path}
    for request, path in zip(requests, paths, strict=True):
        if path in taken or path.exists() or request.name in listed:
            raise PrimetoneError(
                f"there is already a key named {request.name!r} in {folder}. Add another with "
                f"--prime and --name, or delete its file and its entry in {ALLOW_LIST_NAME}"
            )
        taken.add(path)
    if not allow_path.exists():
        _start_allow_list(allow_path)
    aggregator = load_allow_list(allow_path).public.decode()
    text = read_text(allow_path, "key file")
    entries = [_new_key(request, aggregator, board) for request in requests]
    text += "".join(f"\n[[nodes]]\n{grant}" for _, grant in entries)
    if len(text.encode()) > MAX_SETTINGS_BYTES:
        raise PrimetoneError(
            f"{len(requests)} more keys would take {allow_path} over 1 MiB. "
            "Give each node one key for all its primes, with --prime"
        )
    for path, (own, _) in zip(paths, entries, strict=True):
        _write_secret(path, own)
    draft = allow_path.with_suffix(f".{secrets.token_hex(4)}")
    _write_secret(draft, text)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        os.chown(draft, allow_path.stat().st_uid, allow_path.stat().st_gid)
    shutil.copymode(allow_path, draft)
    draft.replace(allow_path)
    return paths


def _start_allow_list(path: Path) -> None:
    public, secret = (key.decode() for key in zmq.curve_keypair())
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    _write_secret(
        path,
        f"# The key of a primetone aggregator, for serve --keys. {_SECRET}\n"
        "# To revoke a node's key, delete its [[nodes]] entry and restart the aggregator.\n"
        + _toml({"version": KEY_FILE_VERSION, "role": "aggregator"})
        + _toml({"public": public, "secret": secret}),
    )


def _new_key(request: KeyRequest, aggregator: str, board: bool) -> tuple[str, str]:
    """The node's file, and its entry in the allow list."""
    if board:
        own = shown = {"hmac": secrets.token_hex(32)}
    else:
        public, secret = (key.decode() for key in zmq.curve_keypair())
        own = {"public": public, "secret": secret, "aggregator": aggregator}
        shown = {"public": public}
    start = f"# The key of one primetone node. {_SECRET}\n"
    fields = {"version": KEY_FILE_VERSION, "role": "node", **request._asdict(), **own}
    return start + _toml(fields), _toml(request._asdict() | shown)


def _toml(fields: Mapping[str, object]) -> str:
    return "".join(f"{k} = {json.dumps(v, ensure_ascii=False)}\n" for k, v in fields.items())


def _write_secret(path: Path, text: str) -> None:
    with open(
        path, "x", encoding="utf-8", opener=lambda p, flags: os.open(p, flags, 0o600)
    ) as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
