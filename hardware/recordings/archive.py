"""SigMF archives, read in place: nothing is ever extracted."""

import re
import tarfile
import tempfile
from pathlib import PurePosixPath

from dsp.support.errors import InputError, shorten
from hardware.recordings.replay import MAX_RECORDING_BYTES, Recording
from hardware.recordings.sigmf import DATA_SUFFIX, META_SUFFIX, Metadata
from hardware.recordings.streams import ByteStream, FileStream
from hardware.source import Notice

MAX_MEMBERS = 10_000
MAX_HEADER_BYTES = 1 << 16


def is_archive(head: bytes) -> bool:
    return head[257:262] == b"ustar"


class _HeaderReader:
    """What `tarfile` reads through, since it would load an extended header of any size."""

    def __init__(self, stream: ByteStream) -> None:
        self._stream = stream
        self._budget = MAX_MEMBERS * 4 * tarfile.BLOCKSIZE
        self.seek, self.tell = stream.seek, stream.tell

    def read(self, count: int) -> bytes:
        self._budget -= count
        if not 0 <= count <= MAX_HEADER_BYTES or self._budget < 0:
            raise _invalid(self._stream, "its headers are absurdly large")
        return self._stream.read(count)


def open_archive(stream: ByteStream) -> Recording:
    """The first recording in a tar. A pipe is stored first, as the metadata may follow the samples."""
    if stream.rewindable:
        return _open(stream)
    spool = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 - the recording owns it
    try:
        while piece := stream.read(1 << 20):
            spool.write(piece)
        spool.seek(0)
        stored = FileStream(spool, stream.label)
        stored.damage = stream.damage
        return _open(stored)
    except BaseException:
        spool.close()
        raise
    finally:
        stream.close()


def _open(stream: ByteStream) -> Recording:
    members = _list_members(stream)
    metas = [name for name in members if name.name.endswith(META_SUFFIX) and not name.name.startswith("._")]
    if not metas:
        raise _invalid(stream, f"it holds no {META_SUFFIX} file, or was cut before it")
    meta = members[metas[0]]
    stream.seek(meta.offset_data)
    metadata = Metadata(stream, meta.size)
    name = metadata.dataset or metas[0].name.removesuffix(META_SUFFIX) + DATA_SUFFIX
    data = members.get(metas[0].parent / name)
    if data is None:
        raise _invalid(stream, f"it lacks the samples, {shorten(name)}")
    recording = metadata.recording(stream, data.offset_data, data.size)
    if len(metas) > 1:
        message = (
            f"{stream.label} holds {len(metas)} recordings, and only {shorten(metas[0].stem)} is read. "
            "Unpack it with tar to read the others."
        )
        recording.notices.append(Notice("several_recordings", message))
    return recording


def _list_members(stream: ByteStream) -> dict[PurePosixPath, tarfile.TarInfo]:
    members = {}
    try:
        with tarfile.TarFile(fileobj=_HeaderReader(stream)) as archive:  # type: ignore[arg-type]
            for count, member in enumerate(archive):
                _check(stream, member, count)
                if member.isfile():
                    members[PurePosixPath(member.name)] = member
    except InputError:
        raise
    except (tarfile.TarError, ValueError, IndexError, OverflowError, RecursionError):
        # What precedes a cut is still good, and replay reports samples that are missing.
        if not members:
            raise _invalid(stream, "its first header is damaged or cut short") from None
    return members


def _check(stream: ByteStream, member: tarfile.TarInfo, count: int) -> None:
    if count >= MAX_MEMBERS:
        raise _invalid(stream, f"it holds more than {MAX_MEMBERS:,} files")
    if re.search(r"^[/\\]|^[A-Za-z]:[/\\]|(^|[/\\])\.\.($|[/\\])", member.name):
        raise _invalid(stream, f"the path {shorten(member.name)} escapes from the archive")
    if member.issparse() or not (member.isfile() or member.isdir()):
        raise _invalid(stream, f"{shorten(member.name)} is a link or a special file")
    if not 0 <= member.size <= MAX_RECORDING_BYTES:
        raise _invalid(stream, f"{shorten(member.name)} has an absurd size")


def _invalid(stream: ByteStream, cause: str) -> InputError:
    return InputError(
        f"{stream.label} is not a valid SigMF archive: {cause}. Copy it again, or ask for a new one."
    )
