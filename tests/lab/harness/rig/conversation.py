"""Connections across both twins, packet by packet."""

import socket
import struct
from dataclasses import dataclass
from random import Random

from .. import packets
from .observe import is_tcp_or_udp
from .twin import Twin

FIN, SYN, RST, PSH, ACK, URG = 0x01, 0x02, 0x04, 0x08, 0x10, 0x20

Endpoint = tuple[str, int]


def _endpoints_of(frame: bytes) -> tuple[Endpoint, Endpoint]:
    """The source and the destination."""
    family, start, size = (socket.AF_INET, 26, 4) if frame[14] >> 4 == 4 else (socket.AF_INET6, 22, 16)
    src, dst, src_port, dst_port = struct.unpack_from(f"!{size}s{size}sHH", frame, start)
    return (socket.inet_ntop(family, src), src_port), (socket.inet_ntop(family, dst), dst_port)


@dataclass
class End:
    """One end of a connection, with the addresses that it sees."""

    link: str
    own: Endpoint
    other: Endpoint
    sequence: int = 0
    dscp: int = 0
    flow_label: int = 0


class Conversation:
    """A connection whose packets differ in all that a permit does not pin, and now and then in what it does.

    What the plain twin delivers decides how it goes on. TCP's numbers advance only then, as if it resent.
    The client is side 0.
    """

    def __init__(self, random: Random, twins: tuple[Twin, Twin], tcp: bool, client: End) -> None:
        self._random = random
        self._twins = twins
        self.tcp = tcp
        self.address, self.port = client.own
        self._ends = [client]
        self.is_open = self.open()

    def open(self) -> bool:
        """Again, it is a new connection on the same ports."""
        del self._ends[1:]
        self._ends[0].sequence = self._first_sequence()
        return self.send(0, SYN) and self.send(1, SYN | ACK) and self.send(0, ACK)

    def talk(self) -> None:
        side = self._random.randrange(2)
        end = self._ends[side]
        if self._random.random() < 0.01:
            end.dscp, end.flow_label = self._random.choice([0, 46]), self._random.randrange(2)
        (flag,) = self._random.choices([0, PSH, URG], [78, 20, 2])
        self.send(side, ACK | flag, self._random.choice([0, 20, 200, 200, 200, 420]))

    def close(self) -> None:
        for side, flags in ((0, FIN | ACK), (1, FIN | ACK), (0, ACK)):
            self.send(side, flags)

    def send(self, side: int, flags: int, size: int = 0, behind: int = 0) -> bool:
        """Whether it arrived. A segment that starts `behind` the next number is an old one."""
        end = self._ends[side]
        plain = self._twins[0]
        before = len(plain.arrivals)
        packet = self._packet(side, flags, self._random.randbytes(size), end.sequence - behind)
        for twin in self._twins:
            twin.send(end.link, packet)
        delivered = [each for each in plain.arrivals[before:] if is_tcp_or_udp(each[1])]
        if delivered and not behind:
            end.sequence += size + bool(flags & (SYN | FIN))
        if delivered and len(self._ends) == 1:
            link, frame = delivered[-1]
            src, dst = _endpoints_of(frame)
            self._ends.append(End(link, dst, src, self._first_sequence()))
        return bool(delivered)

    def _first_sequence(self) -> int:
        """Some soon wrap around."""
        return self._random.choice([self._random.getrandbits(32), 2**32 - self._random.randrange(50000)])

    def _packet(self, side: int, flags: int, payload: bytes, sequence: int) -> bytes:
        end = self._ends[side]
        (src, src_port), (dst, dst_port) = end.own, end.other
        transport, protocol = packets.udp(src, dst, payload, (src_port, dst_port)), socket.IPPROTO_UDP
        if self.tcp:
            numbers = sequence, self._ends[1 - side].sequence if flags & ACK else 0
            transport = packets.tcp(src, dst, payload, (src_port, dst_port), numbers, flags)
            protocol = socket.IPPROTO_TCP
        packet = packets.ip(src, dst, transport, protocol, self._random.randint(28, 40))
        return packets.classed(packet, end.dscp << 2 | self._random.choice([0, 0, 0, 2]), end.flow_label)
