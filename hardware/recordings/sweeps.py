"""The CSV of rtl_power, hackrf_sweep and soapy_power: `date, time, low, high, step, samples, dB, dB, ...`."""

import codecs
import functools
import io
import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from dsp.arrays import Decibels, Floats
from dsp.support.errors import InputError, shorten
from dsp.units import MAX_FREQUENCY_HZ
from hardware.recordings.streams import ByteStream
from hardware.source import Notice

MAX_ROW_CHARS = 1 << 25
"""Twice rtl_power's longest row, which has 2^21 bins."""
MAX_ROW_BINS = (1 << 21) + 1
MAX_HOPS = 200_000
MAX_UNREADABLE_LINES = 1000
"""In a row."""
MAX_EMPTY_LINES = 1_000_000
"""In a row."""
MAX_LEVEL_DB = 350.0

_DATE = re.compile(r"(\d{1,4})[-/.](\d{1,2})[-/.](\d{1,4})", re.ASCII)
_TIME = re.compile(r"(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?\s*([AP]M)?", re.ASCII | re.IGNORECASE)
_NO_LEVEL = re.compile(r"[-+]?(nan.*|inf.*|1\.#.*|#.*|n/?a|)", re.IGNORECASE)
_SEPARATOR = re.compile(r"""[\s"']*[0-9][-/.0-9]{5,9}["']? *([,;\t|]| )""")
_CURE = "Rows must be as rtl_power writes them: date, time, Hz low, Hz high, Hz step, samples, dB, dB, ..."


@dataclass(frozen=True, eq=False)
class SweepRow:
    """One hop of one sweep."""

    time_s: float
    """Unix time, taking the file's clock as this computer's local time."""
    sweep: int
    """Counts from 0, and rises when a hop comes again."""
    low_hz: float
    high_hz: float
    step_hz: float
    samples: int
    center_hz: Floats
    """Of each bin, shape (bins,)."""
    level_db: Decibels
    """Uncalibrated, shape (bins,). NaN where the program wrote no finite level."""


class _BadRowError(Exception):
    pass


def is_text(head: bytes) -> bool:
    """Whether a file starts like text. Even quiet or stuck IQ is not printable with this much variety."""
    if _SEPARATOR.match(head.decode(_encoding(head), errors="replace")) and re.search(rb"\d:\d\d", head[:40]):
        return True
    text = head.decode(_encoding(head), errors="ignore")
    if not text.strip():
        return "\n" in text and len(set(text)) > 1
    if sum(character.isascii() for character in text) < 0.8 * len(head) / (2 if b"\0" in head else 1) - 3:
        return False
    printable = all(character.isprintable() or character.isspace() for character in text)
    return printable and len(set(text)) >= 6 and re.search(r"[\s,;]", text) is not None


def _encoding(head: bytes) -> str:
    return "utf-16" if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"


class SweepFile:
    """Streams rows. It refuses at once a file that has none."""

    def __init__(self, stream: ByteStream) -> None:
        self._stream = stream
        self._notices: list[Notice] = []
        self._sweep = 0
        self._hops: set[tuple[float, float]] = set()
        self._shape, self._fields = (0, 0.0), 0
        self.format = "rtl_power"
        self._rows = self._read_rows()
        self._first = [next(self._rows)]

    @property
    def progress(self) -> float | None:
        """The share of the file that has been read, if its size is known."""
        return self._stream.progress

    def rows(self) -> Iterator[SweepRow]:
        first, self._first = self._first, []
        return itertools.chain(first, self._rows)

    def take_notices(self) -> list[Notice]:
        notices, self._notices = self._notices, []
        return notices

    def close(self) -> None:
        self._stream.close()

    def _lines(self) -> Iterator[tuple[str, bool]]:
        """Each line, and whether a line end follows it."""
        decoder = codecs.getincrementaldecoder(_encoding(self._stream.peek(2)))(errors="replace")
        newlines = io.IncrementalNewlineDecoder(decoder, translate=True)
        buffer = memoryview(bytearray(1 << 18))
        partial = ""
        while True:
            count = self._stream.read_some(buffer)
            *lines, rest = newlines.decode(bytes(buffer[:count]), not count).split("\n")
            for line in lines:
                # A power cut leaves a run of zero bytes between a broken row and the next.
                for piece in re.split("\0+", partial + line) if "\0" in partial + line else [partial + line]:
                    yield piece, True
                partial = ""
            partial += rest
            if len(partial) > MAX_ROW_CHARS:
                raise InputError(f"{self._stream.label} has a line of over {MAX_ROW_CHARS:,} bytes. {_CURE}")
            if not count:
                yield partial.rstrip("\0"), False
                return

    def _read_rows(self) -> Iterator[SweepRow]:
        label = self._stream.label
        good = bad = unreadable = empty = 0
        first_fault, cut = "", False
        for number, (line, ended) in enumerate(self._lines(), 1):
            if not line.strip(" \t,;\"'|\x1a") or line.startswith("#"):
                if (empty := empty + 1) > MAX_EMPTY_LINES:
                    raise InputError(f"{label} has over {MAX_EMPTY_LINES:,} empty lines in a row. {_CURE}")
                continue
            try:
                row = self._parse(line, ended, first=not good)
            except _BadRowError as fault:
                is_title = not good and _SEPARATOR.match(line) is None
                cut = not ended and good > 0
                if not is_title and not cut:
                    bad += 1
                    first_fault = first_fault or f"line {number}: {fault}"
                if (unreadable := unreadable + 1) > MAX_UNREADABLE_LINES:
                    if good:
                        raise InputError(
                            f"{label} stops being a sweep file before line {number}. {_CURE}"
                        ) from None
                    break
                continue
            good, unreadable, empty = good + 1, 0, 0
            yield row
        if not good:
            cause = first_fault or self._stream.damage or "it is text, with no row of levels"
            raise InputError(f"{label} is neither IQ nor a sweep file ({cause}). {_CURE}")
        if bad:
            message = f"Skipped {bad:,} unreadable rows of {label}, the first on {first_fault}. {_CURE}"
            self._notices.append(Notice("bad_rows", message))
        if cut or self._stream.damage:
            cause = self._stream.damage or "its last row is cut short"
            message = f"Only part of {label} could be read: {cause}. If it is still growing, scan it later."
            self._notices.append(Notice("truncated", message))

    def _parse(self, line: str, ended: bool, *, first: bool) -> SweepRow:
        fields = _split(line)
        time_s = _unix_s(fields[0], fields[1])
        low_hz, high_hz, step_hz, samples = (_number(field) for field in fields[2:6])
        if not (
            -MAX_FREQUENCY_HZ < low_hz < high_hz <= MAX_FREQUENCY_HZ and 1e-3 <= step_hz <= MAX_FREQUENCY_HZ
        ):
            raise _BadRowError("its frequencies make no sense")
        shape = (round(high_hz - low_hz), step_hz)
        if not ended and (
            _ends_in_mid_level(fields) or (shape == self._shape and len(fields) < self._fields)
        ):
            raise _BadRowError("it is cut short")
        self._shape, self._fields = shape, len(fields)
        if first:
            self.format = (
                "hackrf_sweep" if "." in fields[1] else "soapy_power" if "." in fields[2] else "rtl_power"
            )
        level_db, center_hz = _bins(_levels(fields[6:]), low_hz, high_hz, step_hz, "." in fields[1])
        if (low_hz, high_hz) in self._hops:
            self._sweep += 1
            self._hops.clear()
        self._hops.add((low_hz, high_hz))
        if len(self._hops) > MAX_HOPS:
            raise InputError(
                f"A sweep of {self._stream.label} has more than {MAX_HOPS:,} hops. Split the file."
            )
        count = int(samples) if 0 <= samples < 1e18 else 0
        return SweepRow(time_s, self._sweep, low_hz, high_hz, step_hz, count, center_hz, level_db)


def _split(line: str) -> list[str]:
    """Fields as any spreadsheet separates and quotes them, with points for decimals."""
    match = _SEPARATOR.match(line)
    if match is None:
        raise _BadRowError("it does not start with a date")
    separator = match[1]
    if separator != ",":
        line = line.replace(",", ".")
    line = line.replace('"', "").replace("\u2212", "-").rstrip(f" \t{separator}")
    fields = line.split(None if separator == " " else separator, MAX_ROW_BINS + 6)
    if not 7 <= len(fields) <= MAX_ROW_BINS + 6:
        raise _BadRowError("it has no levels" if len(fields) < 7 else "it has too many levels")
    return fields


def _ends_in_mid_level(fields: list[str]) -> bool:
    """Whether the last level lacks the two decimals that those before it have."""
    whole = [re.search(r"\.[0-9]{2}|[a-z#]", field, re.IGNORECASE) is not None for field in fields[6:][-50:]]
    return len(whole) > 1 and all(whole[:-1]) and not whole[-1]


def _number(field: str) -> float:
    try:
        return float(field)
    except ValueError:
        raise _BadRowError(f"{shorten(field.strip())} is not a number") from None


def _levels(fields: list[str]) -> Decibels:
    try:
        level_db = np.array(fields, dtype=np.float64)
    except ValueError:
        level_db = np.array(
            [math.nan if _NO_LEVEL.fullmatch(each.strip()) else _number(each) for each in fields]
        )
    level_db[~(np.abs(level_db) <= MAX_LEVEL_DB)] = np.nan
    return level_db


def _bins(
    level_db: Decibels, low_hz: float, high_hz: float, step_hz: float, between_edges: bool
) -> tuple[Decibels, Floats]:
    """The levels without rtl_power's repeat, and the centre of each bin.

    rtl_power and soapy_power centre the first bin on `low`; hackrf_sweep starts it there.
    """
    expected = (high_hz - low_hz) / step_hz
    # The step is rounded to two decimals, and the edges to the hertz.
    slack = 0.5 + (0.005 * expected + 2) / step_hz
    count = len(level_db)
    if not expected - slack <= count <= expected + slack + 3:
        raise _BadRowError(f"it has {count:,} levels, and its frequencies call for {expected:,.0f}")
    surplus = count > expected + 0.5 or (slack > 1 and count % 2 == 1)
    if count > 1 and surplus and (abs(level_db[-1] - level_db[-2]) < 0.015 or np.isnan(level_db[-2:]).all()):
        count -= 1
    first = (count - 1) / 2 if between_edges or count == 1 else count / 2
    return level_db[:count], (low_hz + high_hz) / 2 + (np.arange(count) - first) * step_hz


@functools.lru_cache(maxsize=4)
def _unix_s(date_text: str, time_text: str) -> float:
    date, clock = _DATE.fullmatch(date_text.strip()), _TIME.fullmatch(time_text.strip())
    if date is None or clock is None:
        raise _BadRowError(f"{shorten(date_text.strip() + ' ' + time_text.strip())} is not a date and time")
    hour = int(clock[1]) if not clock[5] else int(clock[1]) % 12 + 12 * (clock[5].upper() == "PM")
    try:
        moment = datetime(*_year_month_day(date), hour, int(clock[2]), int(clock[3] or 0))
        return moment.timestamp() + float(f"0.{clock[4] or 0}")
    except (ValueError, OverflowError, OSError):
        raise _BadRowError(f"{date[0]} {clock[0]} is not a date and time") from None


def _year_month_day(date: re.Match[str]) -> tuple[int, int, int]:
    first, second, third = map(int, date.groups())
    if len(date[1]) == 4:
        return first, second, third
    if len(date[3]) == 4 and ("." in date[0] or first > 12 or first == second):
        return third, second, first
    if len(date[3]) == 4 and second > 12:
        return third, first, second
    raise _BadRowError(f"the order of day and month in {date[0]} is unclear; write it like 2024-01-31")
