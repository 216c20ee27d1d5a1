"""Tells files apart by their content, and opens each with its reader."""

import os
import re
from dataclasses import replace
from pathlib import Path

from dsp.support.errors import InputError
from hardware.recordings.archive import is_archive, open_archive
from hardware.recordings.formats import parse_format
from hardware.recordings.names import is_audio_name, parse_name
from hardware.recordings.replay import Recording, Replay
from hardware.recordings.sigmf import DATA_SUFFIX, META_SUFFIX, find_meta, open_pair
from hardware.recordings.streams import ByteStream, open_stream
from hardware.recordings.sweeps import SweepFile, is_text
from hardware.recordings.wav import is_wav, open_wav
from hardware.source import Notice, SourceOptions

_HEAD_BYTES = 512
_UNPACK = "Unpack it first; only gzip is read directly."
_NAME_IQ = "Name an IQ recording or a sweep file."
_OTHER_TYPES = {
    b"PK\x03\x04": ("a zip file or a spreadsheet", "Unpack it, or save it as CSV."),
    b"\xfd7zXZ\0": ("packed with xz", _UNPACK),
    b"\x28\xb5\x2f\xfd": ("packed with zstd", _UNPACK),
    b"BZh91AY": ("packed with bzip2", _UNPACK),
    b"7z\xbc\xaf\x27\x1c": ("packed with 7-Zip", _UNPACK),
    b"\x1f\x8b\x08": ("gzipped twice", "Unpack it once with gunzip."),
    b"\x93NUMPY": ("a NumPy file", "Write its samples with array.astype('complex64').tofile('x.cf32')."),
    b"\x89PNG\r\n": ("a picture", _NAME_IQ),
    b"\xff\xd8\xff\xe0\0\x10": ("a picture", _NAME_IQ),
    b"%PDF-": ("a PDF document", _NAME_IQ),
    b"\x7fELF\x02": ("a program", _NAME_IQ),
    b"SQLite format": ("a database", _NAME_IQ),
    b"fLaC\0": ("FLAC audio", "Convert it to WAV."),
    b"OggS\0": ("compressed audio", _NAME_IQ),
}


def open_file(spec: str, options: SourceOptions) -> Replay | SweepFile:
    """A path or `-`. `PATH#N` chooses channel N of a recording that has several."""
    channel = None
    if (match := re.fullmatch(r"(.+)#([0-9]{1,6})", spec)) and not os.path.exists(spec):
        spec, channel = match[1], int(match[2])
    path = None if spec == "-" else Path(os.path.expanduser(spec))
    name = path.name if path else ""
    if path is not None and (meta_path := find_meta(path)) is not None:
        recording = open_pair(meta_path)
    else:
        stream = open_stream(path)
        try:
            opened = _open_by_content(stream, name.lower().removesuffix(".gz"), options)
        except BaseException:
            stream.close()
            raise
        if isinstance(opened, SweepFile):
            return opened
        recording = opened
        recording.data_path = path
    if recording.channels > 1 and channel is None:
        message = (
            f"{spec} holds {recording.channels} channels, and the first is read. Name the next as {spec}#1."
        )
        recording.notices.append(Notice("multichannel", message))
    try:
        return Replay(recording, parse_name(name), _for_container(recording, options), channel or 0)
    except BaseException:
        recording.stream.close()
        raise


def _for_container(recording: Recording, options: SourceOptions) -> SourceOptions:
    """A header knows its own format, and `--format` must not garble it."""
    stated = recording.stated.format
    if stated is None or options.format is None:
        return options
    if options.format.lower() not in ("wav", "sigmf") and parse_format(options.format) != stated:
        raise InputError(
            f"{recording.stream.label} says that its samples are {stated.name}. Leave out --format."
        )
    return replace(options, format=None)


def _open_by_content(stream: ByteStream, name: str, options: SourceOptions) -> Recording | SweepFile:
    head = stream.peek(_HEAD_BYTES)
    if not head:
        cause = f"holds nothing: {stream.damage}" if stream.damage else "is empty"
        raise InputError(f"{stream.label} {cause}. Record or copy it again.")
    for magic, (kind, cure) in _OTHER_TYPES.items():
        if head.startswith(magic):
            raise InputError(f"{stream.label} is {kind}, not a recording. {cure}")
    if is_wav(head):
        if is_audio_name(name):
            raise InputError(
                f"By its name, {stream.label} is demodulated audio, not IQ. "
                "Record the baseband instead, or rename the file if it is IQ."
            )
        return open_wav(stream)
    if is_archive(head):
        return open_archive(stream)
    if name.endswith((".wav", ".sigmf", ".tar")) and options.format is None:
        raise InputError(
            f"{stream.label} lacks the header that its extension promises, or is cut inside it. "
            "Copy it again. If it is raw IQ, give --format, --rate and --center."
        )
    if name.endswith(".toml"):
        raise InputError(f"{stream.label} is not a recording. Name a scene as synthetic:{stream.label}")
    if is_text(head) or name.endswith(".csv"):
        if head.lstrip().startswith(b"{") and b'"core:' in head:
            raise InputError(
                f"{stream.label} is SigMF metadata without its samples. "
                f"Name a {META_SUFFIX} file that lies beside its {DATA_SUFFIX} file."
            )
        return SweepFile(stream)
    if name.endswith(DATA_SUFFIX) and options.format is None:
        raise InputError(
            f"The {META_SUFFIX} file of {stream.label} is missing. "
            "Put it in the same folder, or give --format, --rate and --center."
        )
    return Recording(stream)
