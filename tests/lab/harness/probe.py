"""Finds out where a router sends packets with any source and destination."""

import itertools
import select
import struct
import time
from collections.abc import Mapping, Sequence

from . import packets
from .capture import Capture
from .node import Port

_MARK = b"xbabel-probe"
_BURST = 32  # fits the queue of an unresolved neighbour, and veth's XDP ring
_QUIET = 0.05
_numbers = itertools.count()


class Prober:
    """Sends from `sender` to the MAC of `gateway` (by default the other end); listens at the receivers."""

    def __init__(self, sender: Port, receivers: Mapping[str, Port], gateway: Port | None = None) -> None:
        gateway = gateway or sender.peer
        assert gateway is not None
        self._macs = (sender.mac, gateway.mac)
        self._sender = Capture(sender)
        self._receivers = {name: Capture(port) for name, port in receivers.items()}

    def probe(self, pairs: Sequence[tuple[str, str]], arrivals: int = 0) -> list[str | None]:
        """The receiver of each (src, dst), or None. A duplicate reads "a+b".

        It waits up to 5 s for `arrivals` packets, and then until all have come or nothing moves.
        """
        numbers = [next(_numbers) for _ in pairs]
        seen: dict[int, str] = {}
        for number, (src, dst) in zip(numbers, pairs):
            datagram = packets.udp(src, dst, _MARK + struct.pack("!Q", number))
            self._sender.send(packets.ethernet(*self._macs, packets.ip(src, dst, datagram)))
            if number % _BURST == 0:
                time.sleep(0.001)
        deadline = time.monotonic() + 5
        while (count := self._collect(seen, numbers[0])) < len(pairs) and time.monotonic() < deadline:
            moved = select.select(list(self._receivers.values()), [], [], _QUIET)[0]
            if not moved and count >= arrivals:
                break
        return [seen.get(number) for number in numbers]

    def receiver_of(self, src: str, dst: str) -> str | None:
        return self.probe([(src, dst)])[0]

    def _collect(self, seen: dict[int, str], first: int) -> int:
        for name, capture in self._receivers.items():
            for frame in capture.take():
                # The lengths of a probe in IPv4 and IPv6. An ICMP error that quotes one is longer.
                if len(frame) in (62, 82) and frame[-20:-8] == _MARK:
                    number = int.from_bytes(frame[-8:], "big")
                    if number >= first:
                        seen[number] = f"{seen[number]}+{name}" if number in seen else name
        return len(seen)
