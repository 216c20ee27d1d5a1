"""A node's state folder. Once it has joined, a disk that refuses writes never stops a node."""

import logging
import os
from pathlib import Path

import msgspec

from coordination.network import stored
from coordination.network.keys import KeyPair
from coordination.network.plan import Plan
from dsp.support.files import write_atomically
from sensor_node.hub_messages import Demand

_log = logging.getLogger(__name__)


class _DemandOverride(msgspec.Struct):
    requested: Demand
    configured: Demand


class NodeState:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._first_start = folder / "first-start"

    def load_keys(self) -> KeyPair | None:
        return stored.load(self.folder / "key.json", KeyPair)

    def make_keys(self) -> KeyPair:
        keys = KeyPair.new()
        stored.save(self.folder / "key.json", keys, private=True, spare=True)
        return keys

    def load_plan(self) -> Plan | None:
        return stored.load(self.folder / "plan.json", Plan)

    def save_plan(self, plan: Plan) -> None:
        self._save("plan.json", plan)

    def load_peer_port(self) -> int:
        """Neighbours that have lost the hub can only find this node where it was."""
        return stored.load(self.folder / "peer-port.json", int) or 0

    def save_peer_port(self, port: int) -> None:
        self._save("peer-port.json", port)

    def load_demand(self, configured: Demand) -> Demand:
        """A demand set through the API stands until the configuration's own is edited."""
        override = stored.load(self.folder / "demand.json", _DemandOverride)
        return override.requested if override and override.configured == configured else configured

    def save_demand(self, requested: Demand, configured: Demand) -> None:
        self._save("demand.json", _DemandOverride(requested, configured))

    def allow_first_start(self) -> None:
        write_atomically(self._first_start, b"")

    def claim_first_start(self) -> bool:
        """True once after joining, and only when the disk has durably recorded that it was claimed."""
        try:
            self._first_start.unlink()
            descriptor = os.open(self.folder, os.O_RDONLY)
            try:
                os.fsync(descriptor)
            finally:
                os.close(descriptor)
        except OSError:
            return False
        return True

    def _save(self, name: str, content: object) -> None:
        try:
            stored.save(self.folder / name, content)
        except OSError as error:
            _log.warning(
                "Cannot store %s (%s). Free some space, or make the folder writable.",
                self.folder / name,
                error.strerror,
            )
