"""One of the rig's two routers, with the hosts at the far ends of its four links.

The hosts have no addresses. The test builds every packet, so both routers see the same bytes in the same
order, and what leaves them can be compared byte for byte.
"""

import errno
import socket
import struct
from collections.abc import Sequence

from .. import linux, packets
from ..lab import Lab
from ..wait import PATIENCE
from .addresses import COVERING, DESTINATIONS, LINKS, SOURCES, address_on, mac_on, network, number_of

KINDS = ["veth", "veth", "bridge", "macvlan", "passthru", "vxlan", "bridged vxlan"]

_ETH_P_ALL, _ETH_P_ARP = 0x0003, 0x0806
_SOL_PACKET, _PACKET_IGNORE_OUTGOING = 263, 23
_VXLAN_PORT = 4789
_BURST = 32  # fits a veth's XDP ring

Command = tuple[str, str]  # "ip", "tc", "nft", "sysctl", or "hosts" for ip at the far end; and its arguments
Frame = tuple[str, bytes]  # with its link


def wire_of(link: str) -> str:
    """What lies beneath a link that is no veth itself."""
    return f"w{number_of(link)}"


class Twin:
    def __init__(self, lab: Lab, name: str, mode: str) -> None:
        self.router = lab.node(name)
        self.hosts = lab.node(f"{name}-hosts", forwarding=False)
        self.hosts.sysctl("ipv6/conf/default/disable_ipv6", 1)
        self.shaped: set[str] = set()
        self.arrivals: list[Frame] = []
        for key, value in (
            ("ipv4/icmp_ratemask", 0),
            ("ipv6/icmp/ratemask", "\n"),
            ("ipv6/auto_flowlabels", 0),
        ):
            self.router.sysctl(key, value)
        try:
            self.router.sysctl("ipv4/fib_multipath_hash_seed", 1)
        except FileNotFoundError:
            pass  # before Linux 6.11, all namespaces share one
        self._wire = self.hosts.socket(socket.AF_PACKET, socket.SOCK_RAW, socket.htons(_ETH_P_ALL))
        self._wire.setsockopt(_SOL_PACKET, _PACKET_IGNORE_OUTGOING, 1)
        linux.deepen_receive_buffer(self._wire)
        self._sequence = 2000
        interfaces = [{"name": "[lw]?*", "babel": False, "dataplane": mode}]
        self.agent = lab.xbabel(self.router, start=False, interfaces=interfaces)

    def build_link(self, link: str, kind: str, xdp: bool) -> None:
        mac, tunnel = mac_on(link, 1), f"v{number_of(link)}"
        wire = link if kind == "veth" else wire_of(link)
        doomed = "".join(f"link del {each}\n" for each in (link, tunnel, wire_of(link)))
        for node in (self.router, self.hosts):
            node.run("ip", "-force", "-batch", "-", input=doomed, check=False)
        self._sequence += 20
        tunnelled = "vxlan" in kind
        far = wire if tunnelled else link
        wire_mac = mac if kind in ("veth", "passthru") else mac_on(link, 0x11)
        self.router.ip(
            f"link add {wire} index {self._sequence} address {wire_mac} up type veth peer {far}"
            f" index {self._sequence + 1} address {mac_on(link, 0x12)} netns {self.hosts.path}"
        )
        self.hosts.ip(f"link set {far} up")
        if xdp:
            for node, device in ((self.router, wire), (self.hosts, far)):
                node.run("ethtool", "-K", device, "tx", "off", "gro", "on")
        if tunnelled:
            self._tunnel(link, link if kind == "vxlan" else tunnel)
        if "bridge" in kind:
            self.router.ip(
                f"link add {link} address {mac} up type bridge mcast_snooping 0",
                f"link set {tunnel if tunnelled else wire} master {link}",
            )
        elif kind == "macvlan":
            self.router.ip(f"link add {link} link {wire} address {mac} up type macvlan mode bridge")
        elif kind == "passthru":
            self.router.ip(f"link add {link} link {wire} up type macvlan mode passthru")
        self.shaped.discard(link)
        self._number(link)

    def _tunnel(self, link: str, name: str) -> None:
        wire, number = wire_of(link), number_of(link)
        for node, device, own, other in ((self.router, name, 1, 2), (self.hosts, link, 2, 1)):
            remote = f"203.0.113.{4 * number + other}"
            node.ip(
                f"address add 203.0.113.{4 * number + own}/30 dev {wire}",
                f"neighbour replace {remote} dev {wire} lladdr {mac_on(link, 0x10 + other)}",
                # No rule of the test's is to lead the tunnel into itself.
                f"route add {remote} dev {wire} table local",
                f"link add {device} address {mac_on(link, own)} up type vxlan id {number} nolearning"
                f" dev {wire} remote {remote} dstport {_VXLAN_PORT} srcport 5000 5001",
                f"link set {device} mtu 1450",
            )

    def _number(self, link: str) -> None:
        for version, length in ((4, "24"), (6, "64 nodad")):
            neighbours = [(address_on(link, host, version), host) for host in (2, 3)]
            neighbours += [(start + "9", 4) for start in DESTINATIONS[version]]
            self.router.ip(
                f"address add {address_on(link, 1, version)}/{length} dev {link}",
                *(
                    f"neighbour replace {address} lladdr {mac_on(link, host)} dev {link}"
                    for address, host in neighbours
                ),
            )
            way = f"via {address_on(link, 2, version)} dev {link}"
            for route in (
                f"route replace {network(SOURCES[version][link])} {way}",
                f"route replace {COVERING[version][0]} {way} metric {5000 + number_of(link)}",
            ):
                # Linux looks the gateway up by the rules, and refuses it if they lead elsewhere.
                if not self.run(("ip", route)):
                    self.run(("ip", f"{route} onlink"))

    def run(self, command: Command) -> bool:
        """Whether the kernel took it."""
        tool, text = command
        if tool == "sysctl":
            try:
                self.router.sysctl(*text.split("="))
            except OSError as error:
                # Linux refuses an IPv6 MTU above the link's.
                if error.errno != errno.EINVAL or "/mtu=" not in text:
                    raise
                return False
            return True
        if tool == "hosts":
            return self.hosts.run("ip", *text.split(), check=False).returncode == 0
        if "htb default" in text:
            self.shaped.add(text.split()[3])
        return self.router.run(tool, *text.split(), check=False).returncode == 0

    def send(self, link: str, packet: bytes) -> None:
        """Returns when the router has dealt with the packet, as its answer to a later ARP request shows."""
        self._put(link, packet)
        self._wire.sendto(_ARP_REQUESTS[link], (link, 0))
        self._wire.settimeout(PATIENCE)
        while self._receive() != _ETH_P_ARP:
            pass
        self.collect()

    def offer(self, batch: Sequence[Frame]) -> None:
        """For machines that may not answer. Each packet comes with the link that it goes in by."""
        for start in range(0, len(batch), _BURST):
            for link, packet in batch[start:][:_BURST]:
                try:
                    self._put(link, packet)
                except OSError:
                    pass  # the link is down, or the packet too large for it
            self.collect(0.01)

    def collect(self, patience: float = 0) -> None:
        self._wire.settimeout(patience)
        try:
            while True:
                self._receive()
        except (BlockingIOError, TimeoutError):
            pass

    def _put(self, link: str, packet: bytes) -> None:
        self._wire.sendto(packets.ethernet(mac_on(link, 2), mac_on(link, 1), packet), (link, 0))

    def _receive(self) -> int:
        frame, (link, ethertype, *_) = self._wire.recvfrom(2048)
        if link in LINKS and ethertype != _ETH_P_ARP:
            self.arrivals.append((link, _without_chance(frame)))
        return int(ethertype)


def _arp_request(link: str) -> bytes:
    own = bytes.fromhex(mac_on(link, 2).replace(":", ""))
    sender, target = (packets.packed(address_on(link, host, 4)) for host in (2, 1))
    header = struct.pack("!HHHBBH", _ETH_P_ARP, 1, 0x0800, 6, 4, 1)
    return b"\xff" * 6 + own + header + own + sender + bytes(6) + target


_ARP_REQUESTS = {link: _arp_request(link) for link in LINKS}


def _without_chance(frame: bytes) -> bytes:
    """The identification of an ICMP error is drawn at random."""
    if frame[14] >> 4 == 4 and frame[23] == socket.IPPROTO_ICMP:
        frame = frame[:18] + bytes(2) + frame[20:24] + bytes(2) + frame[26:]
    return frame.ljust(60, b"\0")  # as on a wire; XDP pads, and veth does not
