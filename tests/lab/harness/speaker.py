"""A scripted Babel neighbour, for tests that must choose metrics and seqnos, or need many neighbours."""

import ipaddress
import select
import socket
import struct
import threading
import time
from collections.abc import Iterable

from . import linux
from .node import Port
from .packets import packed
from .router import HELLO

INFINITY = 0xFFFF

_PORT = 6696
_ROOM = 1400
_ACK_REQUEST, _ACK = 2, 3
_HELLO, _IHU, _ROUTER_ID, _NEXT_HOP, _UPDATE = 4, 5, 6, 7, 8
_SOURCE_PREFIX = 128


def _tlv(kind: int, body: bytes) -> bytes:
    return bytes([kind, len(body)]) + body


def _prefix(text: str) -> tuple[int, bytes]:
    network = ipaddress.ip_network(text)
    return network.prefixlen, network.network_address.packed[: (network.prefixlen + 7) // 8]


class Speaker:
    """Sends Hellos, IHUs that claim to hear everyone, and its routes every `interval`. It only acknowledges.

    IPv4 routes go through the port's IPv4 address, or are v4-via-v6 if it has none.
    """

    def __init__(
        self, port: Port, address: str | None = None, router_id: bytes | None = None, interval: float = 600
    ) -> None:
        self.address = address or port.link_local
        self.interval = interval
        self._group = ("ff02::1:6", _PORT, 0, port.index)
        self._socket = port.node.socket()
        self._socket.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_LOOP, 0)
        self._socket.bind((self.address, _PORT, 0, port.index))
        self._ipv4 = port.ip4
        self._preamble = _tlv(_ROUTER_ID, bytes(2) + (router_id or packed(self.address)[8:]))
        if port.ip4:
            self._preamble += _tlv(_NEXT_HOP, b"\x01\x00" + packed(port.ip4))
        self._routes: dict[str, tuple[int, int]] = {}
        self._lock = threading.Lock()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def announce(self, *pairs: str, metric: int = 0, seqno: int = 1) -> None:
        with self._lock:
            self._routes.update(dict.fromkeys(pairs, (metric, seqno)))
            self._send_updates(pairs)

    def retract(self, *pairs: str) -> None:
        with self._lock:
            for pair in pairs:
                del self._routes[pair]
            self._send_updates(pairs)

    def refresh(self) -> None:
        with self._lock:
            self._send_updates(self._routes)

    def close(self) -> None:
        self._stopping.set()
        self._thread.join()

    def _run(self) -> None:
        linux.favour(threading.get_native_id())
        refreshed = time.monotonic()
        for seqno in range(1, 3600):
            hello = _tlv(_HELLO, struct.pack("!HHH", 0, seqno, round(HELLO * 100)))
            self._send(hello + _tlv(_IHU, struct.pack("!BBHH", 0, 0, 96, round(HELLO * 300))))
            if time.monotonic() - refreshed >= self.interval:
                refreshed = time.monotonic()
                self.refresh()
            next_hello = time.monotonic() + HELLO
            while (left := next_hello - time.monotonic()) > 0:
                if self._stopping.is_set():
                    return
                if select.select([self._socket], [], [], min(left, 0.05))[0]:
                    self._acknowledge()

    def _acknowledge(self) -> None:
        """The socket is bound to the speaker's address, so it gets the unicast requests alone."""
        try:
            packet, sender = self._socket.recvfrom(65535, socket.MSG_DONTWAIT)
            body = packet[4:]
            while len(body) >= 2:
                if body[0] == _ACK_REQUEST:
                    self._socket.sendto(struct.pack("!BBH", 42, 2, 4) + _tlv(_ACK, body[4:6]), sender)
                end = 2 + body[1]
                body = body[end:]
        except OSError:
            pass  # the test has taken the link down

    def _update(self, pair: str) -> bytes:
        metric, seqno = self._routes.get(pair, (INFINITY, 0))
        dst, _, src = pair.partition(" from ")
        encoding = 2 if ":" in dst else 1 if self._ipv4 else 4
        length, octets = _prefix(dst)
        body = struct.pack("!BBBBHHH", encoding, 0, length, 0, round(self.interval * 100), seqno, metric)
        if src:
            src_length, src_octets = _prefix(src)
            octets += _tlv(_SOURCE_PREFIX, bytes([src_length]) + src_octets)
        return _tlv(_UPDATE, body + octets)

    def _send_updates(self, pairs: Iterable[str]) -> None:
        body = b""
        for update in map(self._update, pairs):
            if len(self._preamble + body + update) > _ROOM:
                self._send(self._preamble + body)
                body = b""
            body += update
        if body:
            self._send(self._preamble + body)

    def _send(self, body: bytes) -> None:
        try:
            self._socket.sendto(struct.pack("!BBH", 42, 2, len(body)) + body, self._group)
        except OSError:
            pass  # the test has taken the link down
