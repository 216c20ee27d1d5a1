"""The link between neighbours: one PUB to all of them, and a SUB to each, pinned to its key."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import zmq

from coordination.network.keys import KeyPair
from coordination.network.plan import Neighbor
from coordination.network.sockets import Server, Socket, client_socket
from coordination.network.wire import MAX_PEER_MESSAGE_BYTES

MAX_MESSAGES_PER_S = 50.0
"""From each neighbour, which sends about ten."""

_BURST = 32.0
_REBUILD_AFTER_S = 4.0
_SUBSCRIPTION_BYTES = 1024


@dataclass
class _Subscription:
    neighbor: Neighbor
    socket: Socket
    heard_s: float
    allowance: float = _BURST


class PeerLink:
    def __init__(self, keys: KeyPair, host: str, port: int, refused: Counter[str]) -> None:
        self._keys, self._refused = keys, refused
        self._admitted: set[str] = set()
        self._subscriptions: dict[str, _Subscription] = {}
        self._tended_s: float | None = None
        self._server = Server(
            zmq.PUB, keys, host, port, _SUBSCRIPTION_BYTES, lambda key: key in self._admitted, refused
        )
        self.port = self._server.port

    def set_neighbors(self, neighbors: Sequence[Neighbor], now_s: float) -> None:
        earlier, self._admitted = self._admitted, {neighbor.public_key for neighbor in neighbors}
        if earlier - self._admitted:
            self._server.cut_connections()
        wanted = {neighbor.id: neighbor for neighbor in neighbors if neighbor.address}
        for name, subscription in list(self._subscriptions.items()):
            old, new = subscription.neighbor, wanted.get(name)
            if new is None or (new.address, new.public_key) != (old.address, old.public_key):
                self._subscriptions.pop(name).socket.close()
        for name in wanted.keys() - self._subscriptions.keys():
            self._subscribe(wanted[name], now_s)

    def _subscribe(self, neighbor: Neighbor, now_s: float) -> None:
        socket = client_socket(
            self._server.context, zmq.SUB, self._keys, neighbor.public_key, MAX_PEER_MESSAGE_BYTES
        )
        socket.subscribe(b"")
        socket.connect(f"tcp://{neighbor.address}")
        self._subscriptions[neighbor.id] = _Subscription(neighbor, socket, now_s)

    def publish(self, message: bytes) -> None:
        self._server.socket.send(message, zmq.NOBLOCK)

    @property
    def sockets(self) -> list[Socket]:
        """To poll. A neighbour past its allowance is left unread, so its flood backs up at its own end."""
        return self._server.sockets + [
            each.socket for each in self._subscriptions.values() if each.allowance >= 1
        ]

    def receive(self, ready: Collection[object], now_s: float) -> Iterator[tuple[str, bytes]]:
        """Each waiting message with its sender.

        Call it on every turn of the loop: it also tends the sockets.
        """
        if self._server.sockets[0] in ready:
            self._server.answer_gate()
        earned = MAX_MESSAGES_PER_S * (now_s - (self._tended_s or now_s))
        self._tended_s = now_s
        for name, subscription in list(self._subscriptions.items()):
            subscription.allowance = min(subscription.allowance + earned, _BURST)
            if subscription.socket in ready:
                subscription.heard_s = now_s
                yield from ((name, message) for message in self._drain(subscription))
            elif now_s - subscription.heard_s > _REBUILD_AFTER_S:
                # After an oversized frame or a rejected key, a SUB never reconnects by itself.
                subscription.socket.close()
                self._subscribe(subscription.neighbor, now_s)

    def _drain(self, subscription: _Subscription) -> Iterator[bytes]:
        while subscription.allowance >= 1:
            try:
                frames = subscription.socket.recv_multipart(zmq.NOBLOCK)
            except zmq.Again:
                return
            subscription.allowance -= 1
            if len(frames) == 1:
                yield frames[0]
            else:
                self._refused["malformed"] += 1
        self._refused["flood"] += 1

    def close(self) -> None:
        self._server.close()
