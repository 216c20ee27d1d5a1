"""A trial is given its limit's value, goes past it in an empty folder, and checks what happens."""

import re
from pathlib import Path

from tests.support import bandweave

TRIALS = {}
SLOW = set()


def trial(*names, slow=False):
    def register(function):
        TRIALS.update(dict.fromkeys(names, function))
        SLOW.update(names if slow else ())
        return function

    return register


def refuses(name, cause, command, *, slow=False):
    """`command` makes the arguments from the limit. In `cause`, `{}` stands for the limit's figure."""

    @trial(name, slow=slow)
    def run(limit):
        figure = f"({limit:,.0f}|{limit:.0f})"
        check_refusal(bandweave(*command(limit)), cause.replace("{}", figure))


def check_refusal(result, cause, status=2):
    assert result.returncode == status, (result.returncode, result.stderr[:500])
    assert re.search(cause, result.stderr), result.stderr[:500]
    assert len(result.stderr) < 2000, "the message repeats the input"
    # The parser of flags words its own refusals, and gives the range as the cure.
    assert re.search(r"\. \S|Invalid value for", result.stderr), f"no cure follows: {result.stderr}"


def file(name, data):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(data.encode() if isinstance(data, str) else data)
    return name


def padded(name, text, size):
    """A good file, but for its size."""
    return file(name, text.encode().ljust(size, b"\n"))
