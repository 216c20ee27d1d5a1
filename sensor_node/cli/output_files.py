"""The file that `--out` names."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from dsp.support.errors import InputError


def check_output(out: Path | None, *inputs: str | None) -> None:
    """Before any long work: the result must not take the place of measurements."""
    if out is None or str(out) == "-":
        return
    if out.is_dir() or not out.parent.is_dir():
        raise InputError(f"Cannot write {out}. Give --out the name of a file in a folder that exists.")
    is_input = out.exists() and any(name and os.path.exists(name) and out.samefile(name) for name in inputs)
    if is_input or ".sqlite" in out.name:
        raise InputError(f"Writing {out} would replace measurements or a plan. Give --out another name.")


@contextlib.contextmanager
def output_file(out: Path | None) -> Iterator[TextIO]:
    """Standard output, or a file that appears only when it is complete."""
    if out is None or str(out) == "-":
        yield sys.stdout
        return
    is_device = out.exists() and not out.is_file()
    target = out if is_device else out.resolve()
    partial = target if is_device else target.with_name(f".{target.name}.{os.getpid()}")
    try:
        with partial.open("w", encoding="utf-8", errors="replace", newline="") as file:
            yield file
        if not is_device:
            partial.replace(target)
    finally:
        if not is_device:
            partial.unlink(missing_ok=True)
