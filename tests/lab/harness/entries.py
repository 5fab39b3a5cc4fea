"""Puts a gateway's connections into the states that try its conntrack entries, and reads those."""

import re
import socket

from . import packets
from .capture import Capture
from .offload import Conversation, OffloadGateway, Tcp
from .wait import wait_equal, wait_until

FIVE_DAYS = 431_000


def entry(gateway: OffloadGateway, port: int) -> tuple[str, int]:
    """Its state and its timeout."""
    found = re.findall(rf"(\d+) ([A-Z_]*) ?src=\S+ dst=\S+ sport={port} ", gateway.conntrack("-L"))
    return (found[0][1], int(found[0][0])) if found else ("", 0)


def port_of(connection: Conversation) -> int:
    return int(connection.client.getsockname()[1])


def download(connection: Tcp, kilobytes: int) -> None:
    for _ in range(kilobytes):
        connection.server.sendall(bytes(1000))
        assert len(connection.client.recv(1000, socket.MSG_WAITALL)) == 1000


def wait_offloaded(connection: Tcp) -> None:
    """After so little data that the kernel takes what follows for a part of the window that it remembers."""
    wait_until(lambda: connection.by_kernel(lambda: download(connection, 5)) == 0, "it is offloaded")


def offloaded_download(gateway: OffloadGateway) -> Tcp:
    connection = gateway.tcp()
    wait_offloaded(connection)
    return connection


def wait_idle(gateway: OffloadGateway) -> None:
    wait_equal(lambda: gateway.agent.metric("xbabel_flows"), 0, "no flow has a place in the table")


def keep_alive(gateway: OffloadGateway, end: socket.socket) -> None:
    before = gateway.router.kernel_forwarded()
    for option in (socket.TCP_KEEPIDLE, socket.TCP_KEEPINTVL):
        end.setsockopt(socket.IPPROTO_TCP, option, 1)
    end.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    wait_until(lambda: gateway.router.kernel_forwarded() >= before + 2, "a keepalive and its answer")
    end.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 0)


def wait_full_timeout(gateway: OffloadGateway, connection: Tcp) -> None:
    wait_until(lambda: entry(gateway, port_of(connection))[1] > FIVE_DAYS, "the entry has its five days")


def inject(gateway: OffloadGateway, ports: tuple[int, int], numbers: tuple[int, int], flags: int) -> None:
    """A TCP segment from a to b that a's stack has not sent."""
    a, b = gateway.a, gateway.b
    segment = packets.tcp(a.ip4, b.ip4, b"", ports, numbers, flags)
    packet = packets.ip(a.ip4, b.ip4, segment, socket.IPPROTO_TCP)
    Capture(a).send(packets.ethernet(a.mac, gateway.router.ports["a"].mac, packet))
