"""ZeroMQ sockets with CURVE, set up alike on every link. Each stays on the thread that made it."""

import errno
import time
from collections import Counter
from collections.abc import Callable, Iterable

import zmq
from zmq.utils import z85

from coordination.network.keys import KeyPair
from dsp.support.errors import RunError

Socket = zmq.Socket[bytes]
Context = zmq.Context[Socket]

_QUEUE = 16  # messages: each holds the whole state, so a backlog is worthless
_REBIND_TRIES = 100


def is_loopback(host: str) -> bool:
    return host == "localhost" or host.startswith("127.")


def listen_host(hub_address: str) -> str:
    """Where to bind. A network whose hub is on loopback stays on loopback."""
    return "127.0.0.1" if is_loopback(hub_address.partition(":")[0]) else "0.0.0.0"


def _socket(context: Context, kind: int, keys: KeyPair, max_bytes: int) -> Socket:
    socket = context.socket(kind)
    socket.linger = 0
    socket.sndhwm = socket.rcvhwm = _QUEUE
    # libzmq drops the connection past this without a word, so it lies above the limit that we count at.
    socket.maxmsgsize = 2 * max_bytes
    socket.heartbeat_ivl, socket.heartbeat_timeout = 1000, 5000
    socket.handshake_ivl = 10_000
    socket.curve_secretkey, socket.curve_publickey = keys.secret.encode(), keys.public.encode()
    return socket


def client_socket(context: Context, kind: int, keys: KeyPair, server_key: str, max_bytes: int) -> Socket:
    """Not yet connected. It will talk only to the holder of `server_key`."""
    socket = _socket(context, kind, keys, max_bytes)
    socket.curve_serverkey = server_key.encode()
    socket.reconnect_ivl, socket.reconnect_ivl_max, socket.connect_timeout = 200, 1000, 3000
    return socket


class Server:
    """A bound socket with its gate, which admits only the client keys that `admits` knows.

    It has a context of its own, since a context has one authenticator. Poll `sockets`, and call
    `answer_gate`.
    """

    def __init__(
        self,
        kind: int,
        keys: KeyPair,
        host: str,
        port: int,
        max_bytes: int,
        admits: Callable[[str], bool],
        refused: Counter[str],
    ) -> None:
        self.context: Context = zmq.Context()
        self._kind, self._keys, self._host, self._max_bytes = kind, keys, host, max_bytes
        self._admits, self._refused = admits, refused
        # Without an authenticator in place first, CURVE would admit anyone.
        self._gate = self.context.socket(zmq.REP)
        self._gate.bind("inproc://zeromq.zap.01")
        try:
            self.socket = self._bind(port, tries=1)
        except RunError:
            self.close()
            raise
        self.port = int(self.socket.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2])

    def _bind(self, port: int, tries: int) -> Socket:
        socket = _socket(self.context, self._kind, self._keys, self._max_bytes)
        socket.curve_server, socket.zap_domain, socket.backlog = True, b"bandweave", 1024
        while True:
            try:
                socket.bind(f"tcp://{self._host}:{port or '*'}")
            except zmq.ZMQError as error:
                tries -= 1
                if error.errno != errno.EADDRINUSE or not tries:
                    socket.close()
                    raise RunError(
                        f"Cannot listen on {self._host}:{port}: {error.strerror}. "
                        "Stop the program that has the port, or set another port or address."
                    ) from None
                time.sleep(0.02)
            else:
                return socket

    @property
    def sockets(self) -> list[Socket]:
        return [self._gate, self.socket]

    def answer_gate(self) -> None:
        """Decide on waiting connections, as ZeroMQ RFC 27 describes. The client's key becomes its User-Id."""
        for _ in range(100):
            if not self._gate.poll(0):
                return
            version, request_id, _domain, _address, _identity, mechanism, *credentials = (
                self._gate.recv_multipart()
            )
            key = z85.encode(credentials[0]).decode() if mechanism == b"CURVE" else ""
            admitted = self._admits(key)
            if not admitted:
                self._refused["unknown_key"] += 1
            self._gate.send_multipart(
                [version, request_id, b"200" if admitted else b"400", b"", key.encode(), b""]
            )

    def cut_connections(self) -> None:
        """A revoked key keeps its open connection, so all are cut, and the others pass the gate again."""
        self.socket.close()
        self.socket = self._bind(self.port, _REBIND_TRIES)  # libzmq frees the port a moment after closing

    def close(self) -> None:
        self.context.destroy(linger=0)


def wait_for_input(sockets: Iterable[Socket | int], timeout_s: float) -> set[Socket | int]:
    """The sockets and file descriptors that have something to read."""
    ready = zmq.zmq_poll([(socket, zmq.POLLIN) for socket in sockets], max(round(timeout_s * 1000 + 0.5), 0))
    return {socket for socket, _ in ready}
