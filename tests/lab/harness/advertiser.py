"""Router advertisements, sent one at a time."""

import socket
import struct

from .node import Port
from .packets import packed

FOREVER = 0xFFFFFFFF


def advertise(port: Port, lifetime: int, route: tuple[str, int] | None = None, high: bool = False) -> None:
    """`route` is a prefix and its lifetime (RFC 4191). `high` raises the router's preference."""
    message = struct.pack("!BBHBBHII", 134, 0, 0, 0, 0x08 if high else 0, lifetime, 0, 0)
    if route:
        address, length = route[0].split("/")
        message += struct.pack("!BBBBI", 24, 3, int(length), 0, route[1]) + packed(address)
    with port.node.socket(socket.AF_INET6, socket.SOCK_RAW, socket.IPPROTO_ICMPV6) as sender:
        sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, 255)
        sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_LOOP, 0)
        sender.sendto(message, ("ff02::1", 0, 0, port.index))
