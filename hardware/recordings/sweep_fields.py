"""The fields of one row of a sweep file, as programs write them and as spreadsheets save them."""

import functools
import math
import re
from datetime import datetime

import numpy as np

from dsp.arrays import Decibels, Floats
from dsp.support.errors import shorten

MAX_ROW_BINS = (1 << 21) + 1
MAX_LEVEL_DB = 350.0

_DATE = re.compile(r"(\d{1,4})[-/.](\d{1,2})[-/.](\d{1,4})", re.ASCII)
_TIME = re.compile(r"(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,](\d{1,9}))?)?\s*([AP]M)?", re.ASCII | re.IGNORECASE)
_CLOCK = re.compile(r"[ -~\t]{4,30}[0-9]:[0-9]{2}:[0-9]{2}[.0-9]*[ APM\"]*[,;\t| ]")
_NO_LEVEL = re.compile(r"[-+]?(nan.*|inf.*|1\.#.*|#.*|n/?a|)", re.IGNORECASE)
_SEPARATOR = re.compile(r"""[\s"']*[0-9][-/.0-9]{5,9}["']? *([,;\t|]| )""")


class BadRowError(Exception):
    """Says what is wrong with a row, to follow `line 7: `."""


def starts_like_row(line: str) -> bool:
    """Whether a line is meant as a row, even if its date is spelled in a way that cannot be read."""
    return bool(_CLOCK.match(line) or (_SEPARATOR.match(line) and _TIME.search(line, 0, 40)))


def split_fields(line: str) -> list[str]:
    """Fields as any spreadsheet separates and quotes them, with points for decimals."""
    match = _SEPARATOR.match(line)
    if match is None:
        raise BadRowError(f"{shorten(line[:24])} does not start with a date like 2024-01-31")
    separator = match[1]
    if separator != ",":
        line = line.replace(",", ".")
    line = line.replace('"', "").replace("\u2212", "-").rstrip(f" \t{separator}")
    fields = line.split(None if separator == " " else separator, MAX_ROW_BINS + 6)
    if not 7 <= len(fields) <= MAX_ROW_BINS + 6:
        raise BadRowError("it has no levels" if len(fields) < 7 else "it has too many levels")
    return fields


def ends_in_mid_level(fields: list[str]) -> bool:
    """Whether the last level lacks the two decimals that those before it have."""
    whole = [re.search(r"\.[0-9]{2}|[a-z#]", field, re.IGNORECASE) is not None for field in fields[6:][-50:]]
    return len(whole) > 1 and all(whole[:-1]) and not whole[-1]


def parse_number(field: str) -> float:
    try:
        return float(field)
    except ValueError:
        raise BadRowError(f"{shorten(field.strip())} is not a number") from None


def parse_levels(fields: list[str]) -> Decibels:
    try:
        level_db = np.array(fields, dtype=np.float64)
    except ValueError:
        level_db = np.array(
            [math.nan if _NO_LEVEL.fullmatch(each.strip()) else parse_number(each) for each in fields]
        )
    level_db[~(np.abs(level_db) <= MAX_LEVEL_DB)] = np.nan
    return level_db


def place_bins(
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
        raise BadRowError(f"it has {count:,} levels, and its frequencies call for {expected:,.0f}")
    surplus = count > expected + 0.5 or (slack > 1 and count % 2 == 1)
    if count > 1 and surplus and (abs(level_db[-1] - level_db[-2]) < 0.015 or np.isnan(level_db[-2:]).all()):
        count -= 1
    first = (count - 1) / 2 if between_edges or count == 1 else count / 2
    return level_db[:count], (low_hz + high_hz) / 2 + (np.arange(count) - first) * step_hz


@functools.lru_cache(maxsize=4)
def parse_time(date_text: str, time_text: str) -> tuple[float, float]:
    """The first and second time that local clocks showed this: they differ when summer time ends."""
    date, clock = _DATE.fullmatch(date_text.strip()), _TIME.fullmatch(time_text.strip())
    if date is None or clock is None:
        raise BadRowError(f"{shorten(date_text.strip() + ' ' + time_text.strip())} is not a date and time")
    hour = int(clock[1]) if not clock[5] else int(clock[1]) % 12 + 12 * (clock[5].upper() == "PM")
    try:
        moment = datetime(*_year_month_day(date), hour, int(clock[2]), int(clock[3] or 0))
        fraction_s = float(f"0.{clock[4] or 0}")
        return moment.timestamp() + fraction_s, moment.replace(fold=1).timestamp() + fraction_s
    except (ValueError, OverflowError, OSError):
        raise BadRowError(f"{date[0]} {clock[0]} is not a date and time") from None


def _year_month_day(date: re.Match[str]) -> tuple[int, int, int]:
    first, second, third = map(int, date.groups())
    if len(date[1]) == 4:
        return first, second, third
    if len(date[3]) == 4 and ("." in date[0] or first > 12 or first == second):
        return third, second, first
    if len(date[3]) == 4 and second > 12:
        return third, first, second
    raise BadRowError(f"the order of day and month in {date[0]} is unclear; write it like 2024-01-31")
