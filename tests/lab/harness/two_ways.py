"""A gateway with two ways out, b and c, to the same far network."""

from collections import Counter
from ipaddress import ip_address
from typing import Any

from . import packets
from .bpf import Stamp
from .capture import Capture
from .gateway import Gateway
from .lab import Lab
from .node import Port
from .probe import Prober
from .wait import wait_equal

FAR = {4: "198.18.0.0/24", 6: "2001:db8:1::/48"}
_PROBES = 40


def far_host(version: int, number: int = 1) -> str:
    return f"198.18.0.{number}" if version == 4 else f"2001:db8:1::{number}"


def address_of(port: Port, version: int) -> str:
    return port.ip4 if version == 4 else port.ip6


class TwoWays(Gateway):
    """The main table's defaults lead to b."""

    def __init__(self, lab: Lab, mode: str = "tc", start: bool = True, **keys: Any) -> None:
        super().__init__(lab, mode, False, **keys)
        self.c = lab.host("c", self.router, 3, xdp=mode == "xdp")
        self.router.default_via(self.b)
        self.prober = Prober(self.a, {"b": self.b, "c": self.c})
        self._stamps = 0
        if start:
            self.start()

    def both(self, *commands: str) -> None:
        """Runs ip(8) for each family, with {far}, {a}, {b} and {c} as that family has them."""
        for version in (4, 6):
            names = {name: address_of(getattr(self, name), version) for name in "abc"}
            for command in commands:
                self.router.run("ip", f"-{version}", *command.format(far=FAR[version], **names).split())

    def stamp(self, field: str, value: int) -> None:
        """Sets the "mark" or the "priority" of what arrives on a, by a tc filter."""
        self._stamps += 1
        stamp = Stamp(self.lab.bpffs / f"stamp{self._stamps}", field, value)
        self.tc("qdisc replace dev a clsact")
        self.tc(f"filter replace dev a ingress pref 1 handle 1 bpf object-pinned {stamp.pin} direct-action")

    def exits(self, pairs: list[tuple[str, str]]) -> tuple[list[str | None], int]:
        """Where each packet leaves, and how many of them the kernel forwarded."""
        before = self.router.kernel_forwarded()
        return self.prober.probe(pairs), self.router.kernel_forwarded() - before

    def way(self, src: str, dst: str) -> str:
        """Such as "fast by c", "kernel by b" or "dropped"."""
        exits, by_kernel = self.exits([(src, dst)] * _PROBES)
        if len(set(exits)) > 1 or (exits[0] and by_kernel not in (0, _PROBES)):
            return f"{Counter(exits)}, and the kernel forwarded {by_kernel}"
        return f"{'kernel' if by_kernel else 'fast'} by {exits[0]}" if exits[0] else "dropped"

    def wait_way(self, expected: str, ipv6: str | None = None) -> None:
        """From a to the far network."""
        __tracebackhide__ = True
        wait_equal(
            lambda: [self.way(address_of(self.a, version), far_host(version)) for version in (4, 6)],
            [expected, ipv6 or expected],
            "the ways of IPv4 and IPv6",
        )

    def refusals(self, version: int, size: int) -> list[int | None]:
        """For each of some flows to the far network, the MTU in the error that a packet of this size gets."""
        assert self.a.peer is not None
        self.router.sysctl("ipv4/icmp_ratemask", 0)
        wire, src = Capture(self.a), address_of(self.a, version)
        flows = 24 if version == 6 else 1  # Linux limits the rate of IPv4's errors
        hosts = [far_host(version, number + 1) for number in range(flows)]
        for dst in hosts:
            datagram = packets.udp(src, dst, bytes(size - (28 if version == 4 else 48)))
            wire.send(packets.ethernet(self.a.mac, self.a.peer.mac, packets.ip(src, dst, datagram)))
        self.a.node.wait_reaches(address_of(self.c, version))
        # Where an error has its type and code, its MTU, and the destination of the packet that it quotes.
        kind, at, quoted = {4: (b"\3\4", 34, slice(58, 62)), 6: (b"\2\0", 54, slice(86, 102))}[version]
        mtus = {
            str(ip_address(frame[quoted])): int.from_bytes(frame[at:][6:8], "big")
            for frame in wire.frames()
            if frame[at:].startswith(kind)
        }
        return [mtus.get(dst) for dst in hosts]

    def reaches_a(self, port: Port, src: str, tags: bytes = b"", mac: str = "") -> bool:
        """Whether a packet from behind `port` gets past uRPF. A ping after it shows that it is through."""
        version = 4 if "." in src else 6
        assert port.peer is not None
        sender, receiver, dst = Capture(port), Capture(self.a), address_of(self.a, version)
        frame = packets.ethernet(
            port.mac, mac or port.peer.mac, packets.ip(src, dst, packets.udp(src, dst, b"from afar"))
        )
        sender.send(frame[:12] + tags + frame[12:])
        port.node.wait_reaches(dst)
        return any(frame.endswith(b"from afar") or b"from afar\0" in frame for frame in receiver.frames())
