"""The link between a node and the hub: a DEALER on each node, and one ROUTER on the hub."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import zmq
from zmq.utils.monitor import parse_monitor_message

from coordination.network.keys import KeyPair
from coordination.network.sockets import Context, Server, Socket, client_socket
from coordination.network.wire import MAX_HUB_MESSAGE_BYTES

_REBUILD_AFTER_S = 6.0
_MESSAGES_PER_TURN = 200


class HubClient:
    def __init__(self, keys: KeyPair, address: str, hub_key: str, now_s: float) -> None:
        self._context: Context = zmq.Context()
        self._keys, self._address, self._hub_key = keys, address, hub_key
        self.rejected = False
        """The hub answered, and does not know this key."""
        self._connect(now_s)

    def _connect(self, now_s: float) -> None:
        self._socket = client_socket(
            self._context, zmq.DEALER, self._keys, self._hub_key, MAX_HUB_MESSAGE_BYTES
        )
        self._socket.immediate = True  # nothing queues up while the hub is away
        self._monitor = self._socket.get_monitor_socket(
            zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_SUCCEEDED
        )
        self._socket.connect(f"tcp://{self._address}")
        self._heard_s = now_s

    @property
    def sockets(self) -> list[Socket]:
        return [self._socket, self._monitor]

    def send(self, message: bytes) -> bool:
        try:
            self._socket.send(message, zmq.NOBLOCK)
        except zmq.Again:
            return False
        return True

    def receive(self, now_s: float) -> Iterator[bytes]:
        """Call it on every turn of the loop: it also renews a silent socket."""
        while self._monitor.poll(0):
            event = parse_monitor_message(self._monitor.recv_multipart())["event"]
            self.rejected = event == zmq.EVENT_HANDSHAKE_FAILED_AUTH
        for _ in range(_MESSAGES_PER_TURN):
            if not self._socket.poll(0):
                break
            self._heard_s = now_s
            yield self._socket.recv_multipart()[0]
        if now_s - self._heard_s > _REBUILD_AFTER_S:
            self._disconnect()
            self._connect(now_s)

    def _disconnect(self) -> None:
        self._socket.disable_monitor()
        self._monitor.close(linger=0)
        self._socket.close()

    def close(self) -> None:
        self._disconnect()
        self._context.term()


class Arrival(NamedTuple):
    route: bytes
    """Where a reply goes."""
    public_key: str
    host: str
    data: bytes


class HubServer(Server):
    def __init__(
        self, keys: KeyPair, host: str, port: int, admits: Callable[[str], bool], refused: Counter[str]
    ) -> None:
        super().__init__(zmq.ROUTER, keys, host, port, MAX_HUB_MESSAGE_BYTES, admits, refused)

    def receive(self) -> Iterator[Arrival]:
        """ZeroMQ takes turns between the nodes, so one that floods cannot crowd the others out."""
        self.answer_gate()
        for _ in range(_MESSAGES_PER_TURN):
            try:
                route, *frames = self.socket.recv_multipart(zmq.NOBLOCK, copy=False)
            except zmq.Again:
                return
            if len(frames) == 1:
                key, host = (str(frames[0].get(name)) for name in ("User-Id", "Peer-Address"))
                yield Arrival(route.bytes, key, host, frames[0].bytes)
            else:
                self._refused["malformed"] += 1

    def reply(self, arrival: Arrival, message: bytes) -> None:
        self.socket.send_multipart([arrival.route, message], zmq.NOBLOCK)
