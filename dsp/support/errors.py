"""The two errors that reach users. A message names the cause and the cure."""


class InputError(ValueError):
    """A file, flag or setting was refused. Commands exit with status 2."""


class RunError(RuntimeError):
    """Valid work failed while running. Commands exit with status 1."""


def shorten(value: object, limit: int = 60) -> str:
    """A user's value, quoted and cut to fit in a message."""
    text = repr(value)
    return text if len(text) <= limit else text[: limit - 3] + "..."
