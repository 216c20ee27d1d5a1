"""Alerts."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Alert:
    kind: str
    node: str | None
    severity: str
    message: str
    since_unix_s: float
    center_hz: float | None = None


class Alerts:
    def __init__(self) -> None:
        self.active: tuple[Alert, ...] = ()
