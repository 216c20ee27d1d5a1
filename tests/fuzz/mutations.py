"""Damaged copies of good documents. Random bytes would seldom get past a parser's first check."""

import copy
import math

from hypothesis import strategies as st

EDGES = [0, 1, -1, 2, 7, 16, 255, 8191, 65536, 2**53, 2**62, 2**63 - 1, 0.95, 1e-300, 1e12, 1e15, 1e300]
EDGES += [math.nan, math.inf, True, "", "0", "1", "nan", "~no-such-user/x.toml", "\0", "x" * 3000, [], {}]
VALUES = st.integers(-3, 40) | st.floats() | st.text(max_size=5)
PACKED_VALUES = VALUES | st.none() | st.binary(max_size=20)


def places(value, path=()):
    """Every path to a value inside, with only the first few items of a long list."""
    inner = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    for key, item in list(inner)[: 10 if isinstance(value, list) else None]:
        yield (*path, key)
        yield from places(item, (*path, key))


# Hypothesis favours the first of many choices, which would leave most of a document untouched.
_EVENLY = st.randoms(use_true_random=True)


@st.composite
def patched(draw, data):
    """Bytes with a few overwritten."""
    data, dice = bytearray(data), draw(_EVENLY)
    for patch in draw(st.lists(st.binary(min_size=1, max_size=4), min_size=1, max_size=3)):
        at = dice.randint(0, len(data))
        data[at : at + len(patch)] = patch
    return bytes(data)


@st.composite
def mutated(draw, document, values=PACKED_VALUES):
    """Plain lists and dictionaries, with one or two values replaced, dropped, repeated or patched."""
    document, dice = copy.deepcopy(document), draw(_EVENLY)
    for _ in range(dice.choice([1, 1, 2])):
        if not (paths := list(places(document))):
            break
        *path, key = dice.choice(paths)
        holder, action = document, dice.choice(["edge"] * 5 + ["any", "any", "drop", "repeat"])
        for step in path:
            holder = holder[step]
        if action == "drop":
            del holder[key]
        elif action == "repeat" and isinstance(holder, list):
            holder.append(copy.deepcopy(holder[key]))
        elif isinstance(holder[key], bytes):
            holder[key] = draw(patched(holder[key]) | values)
        else:
            holder[key] = copy.deepcopy(dice.choice(EDGES) if action == "edge" else draw(values))
    return document
