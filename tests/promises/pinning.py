"""Promises are lines in `pins/`. Code may offer more than is pinned, and never less."""

import os
from pathlib import Path

PINS = Path(__file__).with_name("pins")
EXTEND = "BANDWEAVE_PIN=1 pytest tests/promises tests/sensor_node/studies/test_quick.py"


def keep_promises(name, offered):
    path, offered = PINS / f"{name}.txt", set(offered)
    pinned = set(path.read_text().splitlines()) if path.exists() else set()
    if os.environ.get("BANDWEAVE_PIN") == "1":
        pinned |= offered
        path.parent.mkdir(exist_ok=True)
        path.write_text("".join(f"{line}\n" for line in sorted(pinned)))
    assert pinned, f"Nothing is pinned in {path}. Run: {EXTEND}"
    assert not (broken := sorted(pinned - offered)), f"Removed or changed since {path} pinned it: {broken}"


def key_paths(value, path="", by_name=()):
    """`.channels[].state` for every key. The keys of the objects at `by_name` are data, and show as `*`."""
    if isinstance(value, dict):
        for key, inner in value.items():
            inner_path = f"{path}.{'*' if path in by_name else key}"
            yield inner_path
            yield from key_paths(inner, inner_path, by_name)
    elif isinstance(value, list):
        for item in value:
            yield from key_paths(item, f"{path}[]", by_name)
