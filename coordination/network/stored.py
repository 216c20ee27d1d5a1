"""Keys, plans and rosters on disk: versioned JSON, written atomically, and set aside when damaged."""

import logging
from pathlib import Path
from typing import TypeVar

import msgspec

from dsp.support.errors import InputError
from dsp.support.files import set_aside, write_atomically

FORMAT_VERSION = 1
MAX_STORED_BYTES = 64 * 1024 * 1024

T = TypeVar("T")
_log = logging.getLogger(__name__)


class _Envelope(msgspec.Struct):
    version: int
    content: msgspec.Raw


def save(path: Path, content: object, *, private: bool = False, spare: bool = False) -> None:
    """`spare` also keeps a second copy, for what could only be replaced by visiting every node."""
    data = msgspec.json.format(msgspec.json.encode({"version": FORMAT_VERSION, "content": content}), indent=1)
    write_atomically(path, data + b"\n", private=private)
    if spare:
        write_atomically(_spare(path), data + b"\n", private=private)


def load(path: Path, kind: type[T]) -> T | None:
    """None if the file is missing or damaged and has no sound spare."""
    content = _read(path, kind)
    return _read(_spare(path), kind) if content is None else content


def _spare(path: Path) -> Path:
    return path.with_name(path.name + ".spare")


def _read(path: Path, kind: type[T]) -> T | None:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_STORED_BYTES)
    except (FileNotFoundError, NotADirectoryError):
        return None
    try:
        envelope = msgspec.json.decode(data, type=_Envelope)
        if envelope.version <= FORMAT_VERSION:
            return msgspec.json.decode(envelope.content, type=kind)
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        try:
            _log.warning("%s is damaged (%s). It is kept as %s.", path, error, set_aside(path).name)
        except OSError:
            _log.warning("%s is damaged (%s), and the disk refuses to rename it.", path, error)
        return None
    raise InputError(
        f"{path} was written by a newer bandweave (format {envelope.version}). Upgrade bandweave."
    )
