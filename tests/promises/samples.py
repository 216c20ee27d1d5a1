"""The files that the first release wrote."""

from pathlib import Path

VERSION_1 = Path(__file__).parent / "stored" / "version-1"


def message(kind):
    return (VERSION_1 / "wire" / f"{kind}.bin").read_bytes()
