"""History as CSV or JSON Lines, written as it is read."""

import csv
import functools
from collections.abc import Iterable
from dataclasses import fields
from datetime import UTC, datetime
from typing import TextIO

import msgspec

from dsp.support.tables import safe_cell
from sensor_node.history.replies import EventRow, HistoryRow

Row = HistoryRow | EventRow


def write_json_lines(rows: Iterable[Row], file: TextIO) -> int:
    """Returns the number of rows."""
    count = 0
    for row in rows:
        file.write(msgspec.json.encode(row).decode() + "\n")
        count += 1
    return count


def write_csv(rows: Iterable[Row], kind: type[Row], file: TextIO) -> int:
    """The keys of the JSON, after a time that spreadsheets can read. Returns the number of rows."""
    names = [field.name for field in fields(kind)]
    writer, count = csv.writer(file, lineterminator="\r\n"), 0
    writer.writerow(["time_utc", *names])
    for row in rows:
        unix_s = row.unix_s if isinstance(row, EventRow) else row.start_unix_s
        writer.writerow([_utc(int(unix_s)), *(safe_cell(getattr(row, name)) for name in names)])
        count += 1
    return count


@functools.lru_cache(1)
def _utc(unix_s: int) -> str:
    return datetime.fromtimestamp(unix_s, UTC).strftime("%Y-%m-%d %H:%M:%S")
