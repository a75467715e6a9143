"""Encrypted, authenticated links to the neighbours, over ZeroMQ with CURVE."""

from __future__ import annotations

import math
import socket
import time
from typing import Any, Protocol

from pyomo_dana.errors import InputError
from pyomo_dana.field.files import AgentFile, log, public_key_of, require_zmq
from pyomo_dana.field.messages import MOST_BYTES

DOMAIN = "dana"  # of the authenticator
QUEUE = 100  # messages per link and direction; an agent is never more than a few rounds ahead
RECONNECT_MS = 50
# A link that is cut gives no error. Without heartbeats, TCP would retry it ever more slowly.
HEARTBEAT_MS, SILENCE_MS = 500, 3000
LINGER_MS = 100  # how long a last message may take when the agent closes
MOST_STRANGERS = 10  # the number of unknown keys that are logged


class Links(Protocol):
    """Delivers each link's messages in order, though it may lose some."""

    def now(self) -> float:
        """Return the time in seconds."""

    def send(self, name: str, data: bytes) -> None:
        """Send to a neighbour without waiting."""

    def receive(self, until: float) -> tuple[str, bytes] | None:
        """Return the next message with its sender, or None if there is none by ``until``."""

    def close(self) -> None:
        """Free the address."""


class _Doorkeeper:
    """Tells ZeroMQ's authenticator which keys may connect."""

    def __init__(self, names: dict[str, str]) -> None:
        self._names, self._strangers = names, set[bytes]()

    def callback(self, domain: str, key: bytes) -> bool:
        is_known = key.decode() in self._names
        if not is_known and key not in self._strangers and len(self._strangers) < MOST_STRANGERS:
            self._strangers.add(key)
            log.warning("Refused the key %s, which is not a neighbour's.", key.decode())
        return is_known


class ZmqLinks:
    """One listening socket that all neighbours send to, and one socket to each of them."""

    def __init__(self, own: AgentFile) -> None:
        self._zmq = zmq = require_zmq()
        from zmq.auth.thread import ThreadAuthenticator

        self._names = {other.public_key: name for name, other in own.neighbours.items()}
        self._keys = public_key_of(own.secret_key).encode(), own.secret_key.encode()
        self._neighbours, self._blocked_since = own.neighbours, dict[str, float]()
        self._context = zmq.Context()
        self._authenticator = ThreadAuthenticator(self._context)
        self._authenticator.start()
        self._authenticator.configure_curve_callback(DOMAIN, _Doorkeeper(self._names))
        try:
            self._inbox = self._listen(own.listen)
            self._outboxes = {name: self._connect(*other) for name, other in own.neighbours.items()}
        except (zmq.ZMQError, OSError) as error:
            self.close()
            raise InputError(
                f"{own.name} cannot listen on {own.listen}, or reach out from there: {error}. "
                "Check the addresses in its file, and that no other process has the port."
            ) from None

    def now(self) -> float:
        return time.monotonic()

    def send(self, name: str, data: bytes) -> None:
        try:
            self._outboxes[name].send(data, self._zmq.NOBLOCK)
            self._blocked_since.pop(name, None)
        except self._zmq.Again:  # the neighbour is not connected, or is not reading
            # ZeroMQ never connects again after a refused key or a protocol error, so do that here.
            if self.now() - self._blocked_since.setdefault(name, self.now()) > SILENCE_MS / 1000:
                self._outboxes[name].close(0)
                self._outboxes[name] = self._connect(*self._neighbours[name])
                del self._blocked_since[name]

    def receive(self, until: float) -> tuple[str, bytes] | None:
        self._inbox.setsockopt(self._zmq.RCVTIMEO, max(math.ceil(1000 * (until - self.now())), 0))
        try:
            frame = self._inbox.recv(copy=False)
        except self._zmq.Again:
            return None
        return self._names[frame.get("User-Id")], frame.bytes

    def close(self) -> None:
        if not self._context.closed:
            self._authenticator.stop()
            self._context.destroy(LINGER_MS)

    def _socket(self, kind: int, address: str) -> Any:
        own = self._context.socket(kind)
        own.curve_publickey, own.curve_secretkey = self._keys
        own.maxmsgsize, own.sndhwm, own.rcvhwm = MOST_BYTES, QUEUE, QUEUE
        own.heartbeat_ivl, own.heartbeat_timeout = HEARTBEAT_MS, SILENCE_MS
        own.ipv6 = address.startswith("[")
        return own

    def _listen(self, address: str) -> Any:
        inbox, (host, _, port) = self._socket(self._zmq.PULL, address), address.rpartition(":")
        inbox.curve_server, inbox.zap_domain = True, DOMAIN.encode()
        inbox.bind(f"tcp://{host if inbox.ipv6 else socket.gethostbyname(host)}:{port}")
        return inbox

    def _connect(self, address: str, public_key: str) -> Any:
        outbox = self._socket(self._zmq.PUSH, address)
        outbox.curve_serverkey, outbox.immediate = public_key.encode(), True
        outbox.reconnect_ivl = RECONNECT_MS
        outbox.connect_timeout = outbox.handshake_ivl = SILENCE_MS
        outbox.connect(f"tcp://{address}")
        return outbox
