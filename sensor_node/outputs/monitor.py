"""The thread that watches the network."""

from collections.abc import Callable
from pathlib import Path

from sensor_node.outputs.alerts import Alerts
from sensor_node.outputs.settings import MqttSettings
from sensor_node.status import Event
from sensor_node.view import NetworkView


class Monitor:
    def __init__(
        self,
        view: NetworkView,
        mqtt: MqttSettings | None,
        record: Callable[[Event], None],
        folder: Path = Path(),
    ) -> None:
        self.alerts = Alerts()

    def close(self) -> None:
        pass
