"""Sends prepared frames across a gateway as fast as one core can, and times them."""

import ctypes
import errno
import os
import socket
import struct
import time
from collections.abc import Callable, Sequence

from harness import Lab, Port, Xbabel, bpf, packets, wait_until

_libc = ctypes.CDLL(None, use_errno=True)
_MESSAGE = struct.Struct("PIPNPNi4xI4x")  # struct mmsghdr
_BATCH = 1000
_MOST_REFUSALS = 1000

RULES = """
table inet gateway {
    chain forward {
        type filter hook forward priority filter; policy drop;
        ct state established,related accept
        ct state invalid drop
        iifname "lan" accept
    }
    chain srcnat { type nat hook postrouting priority srcnat; oifname "wan" masquerade; }
}
"""
# Clients are behind "lan" and servers behind "wan", each by way of a gateway.
CLIENTS = {4: "198.18.0.0/17", 6: "2001:db8:1::/48"}
SERVERS = {4: "198.18.128.0/17", 6: "2001:db8:2::/48"}


def wait_judged(agent: Xbabel) -> None:
    def is_ready() -> bool:
        status = agent.show("status")
        return bool(status["state"] == "running" and status["fast_path"]["flow_offload"] != "judging")

    wait_until(is_ready, "the agent has judged the rules")


class Messages:
    """An argument of sendmmsg(2) that is built once. Each message is its data and its socket address."""

    def __init__(self, sender: socket.socket, messages: Sequence[tuple[bytes, bytes]]) -> None:
        self.afterwards: Callable[[], None] = lambda: None  # part of each send()
        self._sender = sender
        self._count = len(messages)
        self._data = ctypes.create_string_buffer(b"".join(name + data for data, name in messages))
        self._vectors = ctypes.create_string_buffer(16 * self._count)
        self._headers = ctypes.create_string_buffer(_MESSAGE.size * self._count)
        at = ctypes.addressof(self._data)
        for index, (data, name) in enumerate(messages):
            struct.pack_into("PN", self._vectors, 16 * index, at + len(name), len(data))
            vector = ctypes.addressof(self._vectors) + 16 * index
            _MESSAGE.pack_into(
                self._headers, _MESSAGE.size * index, at if name else 0, len(name), vector, 1, 0, 0, 0, 0
            )
            at += len(name) + len(data)

    def __len__(self) -> int:
        return self._count

    def send(self) -> None:
        first, refusals = 0, 0
        while first < self._count:
            count = min(_BATCH, self._count - first)
            headers = ctypes.byref(self._headers, _MESSAGE.size * first)
            sent = _libc.sendmmsg(self._sender.fileno(), headers, count, 0)
            if sent > 0:
                first, refusals = first + sent, 0
            elif ctypes.get_errno() == errno.EAGAIN and refusals < _MOST_REFUSALS:
                # While ksoftirqd is awake, Linux 6.1 leaves the packets queued for it, and the socket fills.
                refusals += 1
                os.sched_yield()
            else:
                raise OSError(ctypes.get_errno(), "cannot send")
        self.afterwards()

    def receive(self) -> None:
        """Overwrites the messages with as many that wait in the socket."""
        if (
            _libc.recvmmsg(self._sender.fileno(), self._headers, self._count, socket.MSG_DONTWAIT, None)
            != self._count
        ):
            raise RuntimeError("the socket did not get every packet")


class Site:
    """A router with stateful rules and masquerade.

    One other namespace holds the far end of both its links, and counts and drops all that arrives there.
    A veth delivers on the sender's CPU, so the time to send a packet covers its whole way.
    """

    def __init__(self, lab: Lab, name: str, rules: str = "", **keys: object) -> None:
        """`rules` are added to RULES. With `keys` of its configuration, xbabel runs."""
        self.name = name
        self.router, self._tester = lab.node(name), lab.node(f"{name}-tester", forwarding=False)
        self.lan, self.wan = (
            lab.link(self.router, self._tester, net, (link, link))[1]
            for net, link in ((1, "lan"), (2, "wan"))
        )
        self._sink = bpf.Program(lab.bpffs / f"{name}-sink", "tc", bpf.TC_DROP)
        for port, networks in ((self.lan, CLIENTS), (self.wan, SERVERS)):
            self.drop_on(port)
            for version, hop in ((4, port.ip4), (6, port.ip6)):
                self.router.ip(
                    f"neighbour replace {hop} lladdr {port.mac} dev {port.name}",
                    f"route add {networks[version]} via {hop}",
                )
        self.router.nft(RULES + rules)
        self.router.sysctl("netfilter/nf_conntrack_udp_timeout_stream", 900)
        self._socket = self._tester.socket(socket.AF_PACKET, socket.SOCK_RAW)
        self.agent: Xbabel | None = None
        if keys:
            self.agent = lab.xbabel(self.router, dict(keys), interfaces=[{"name": "?an", "babel": False}])
            wait_judged(self.agent)

    def drop_on(self, port: Port) -> None:
        port.node.run("tc", "qdisc", "add", "dev", port.name, "clsact")
        port.node.run(
            "tc", "filter", "add", "dev", port.name, "ingress", "bpf", "da", "object-pinned", self._sink.pin
        )

    def wan_address(self, version: int) -> str:
        assert self.wan.peer is not None
        return self.wan.peer.ip4 if version == 4 else self.wan.peer.ip6

    def prepare(self, traffic: Sequence[tuple[str, bytes]]) -> Messages:
        """Each IP packet enters by the link that is named with it."""
        links = {}
        for port in (self.lan, self.wan):
            assert port.peer is not None
            links[port.name] = port.mac, port.peer.mac, struct.pack("HHi12x", socket.AF_PACKET, 0, port.index)
        return Messages(
            self._socket,
            [(packets.ethernet(*links[link][:2], packet), links[link][2]) for link, packet in traffic],
        )

    def nanoseconds(self, messages: Messages, seconds: float = 0, arrive: bool = True) -> float:
        """For each packet, of one pass or of as many as fill `seconds`.

        Run this and the agent on one CPU, so that the agent's work counts too.
        """
        seen, sent, start = self._sink.seen(), 0, time.perf_counter()
        while sent == 0 or time.perf_counter() - start < seconds:
            messages.send()
            sent += len(messages)
        elapsed = time.perf_counter() - start
        if arrive:
            wait_until(lambda: self._sink.seen() - seen >= sent, f"all packets cross {self.name}", timeout=5)
        return 1e9 * elapsed / sent

    def path_counts(self) -> tuple[int, int]:
        """The packets that the fast path has forwarded, and the kernel."""
        assert self.agent is not None
        return self.agent.counter("forwarded_packets"), self.router.kernel_forwarded()

    def offloaded_since(self, before: tuple[int, int]) -> float:
        fast, kernel = (now - then for now, then in zip(self.path_counts(), before))
        return fast / (fast + kernel)

    def flowtable_entries(self) -> int:
        return self.router.run("conntrack", "-L").stdout.count("[OFFLOAD]")
