"""Two random machines that are alike but for the fast path, and that get the same packets.

Each has four links, e0 to e3, of changing kinds. The hosts at their far ends have no addresses: the
test builds every packet, and compares byte for byte what comes back on any link.
"""

import errno
import socket
import struct
from collections import Counter
from dataclasses import dataclass
from random import Random

from . import linux, packets
from .lab import Lab

LINKS = range(4)
TABLES = ["main", "main", "10", "11", "default"]
KINDS = ["veth", "veth", "bridge", "macvlan", "passthru", "vxlan", "bridged vxlan"]
# Each has one address that packets go to, which ends in 9.
DESTINATIONS = {
    4: [f"198.18.{n}." for n in (1, 2, 3, 65, 66, 130)],
    6: [f"2001:db8:{n:x}::" for n in (1, 2, 3, 0x4001, 0x4002, 0x8002)],
}
COVERING = {
    4: [
        "0.0.0.0/0",
        "128.0.0.0/1",
        "198.0.0.0/8",
        "198.18.0.0/16",
        "198.18.0.0/18",
        "198.18.2.0/23",
        "198.18.64.0/18",
    ],
    6: [
        "::/0",
        "2000::/3",
        "2000::/8",
        "2001:db8::/32",
        "2001:db8::/34",
        "2001:db8:2::/47",
        "2001:db8:4000::/34",
    ],
}
# The network of sources that lies behind each link at first.
SOURCES = {4: [f"198.19.{100 + n}." for n in LINKS], 6: [f"2001:db8:f00{n}::" for n in LINKS]}

_ETH_P_ALL = 0x0003
_SOL_PACKET, _PACKET_IGNORE_OUTGOING = 263, 23
_VXLAN_PORT = 4789
_BURST = 32  # fits a veth's XDP ring

Command = tuple[str, str]  # "ip", "tc", "nft", "sysctl", or "hosts" for ip at the far end; and its arguments


def network(start: str) -> str:
    return start + ("/48" if ":" in start else "0/24")


def address_on(link: int, host: int, version: int) -> str:
    """The router is host 1, and hosts 2 and 3 are gateways."""
    return f"198.19.{link}.{host}" if version == 4 else f"2001:db8:ff:{link}::{host}"


def _mac(link: int, host: int) -> str:
    return f"02:00:00:00:{link:02x}:{host:02x}"


@dataclass
class Packet:
    link: int
    data: bytes


@dataclass
class Outcome:
    frames: Counter[tuple[str, bytes]]
    classes: Counter[tuple[str, str]]  # packets by link and class of its qdisc


class Machine:
    def __init__(self, lab: Lab, name: str, mode: str) -> None:
        self.router = lab.node(name)
        self.hosts = lab.node(f"{name}-hosts", forwarding=False)
        self.hosts.sysctl("ipv6/conf/default/disable_ipv6", 1)
        self._shaped: set[int] = set()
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
        self.agent = lab.xbabel(
            self.router, start=False, interfaces=[{"name": "[ew]*", "babel": False, "dataplane": mode}]
        )

    def build_link(self, link: int, kind: str, xdp: bool) -> None:
        """The wire is wN, unless it is the link itself."""
        name, mac = f"e{link}", _mac(link, 1)
        wire = name if kind == "veth" else f"w{link}"
        for node in (self.router, self.hosts):
            doomed = "".join(f"link del {prefix}{link}\n" for prefix in "evw")
            node.run("ip", "-force", "-batch", "-", input=doomed, check=False)
        self._sequence += 20
        tunnelled = "vxlan" in kind
        far = wire if tunnelled else name
        wire_mac = mac if kind in ("veth", "passthru") else _mac(link, 0x11)
        self.router.ip(
            f"link add {wire} index {self._sequence} address {wire_mac} up type veth"
            f" peer {far} index {self._sequence + 1} address {_mac(link, 0x12)} netns {self.hosts.path}"
        )
        self.hosts.ip(f"link set {far} up")
        if xdp:
            for node, device in ((self.router, wire), (self.hosts, far)):
                node.run("ethtool", "-K", device, "tx", "off", "gro", "on")
        if tunnelled:
            self._tunnel(link, name if kind == "vxlan" else f"v{link}")
        if "bridge" in kind:
            port = f"v{link}" if tunnelled else wire
            self.router.ip(
                f"link add {name} address {mac} up type bridge mcast_snooping 0",
                f"link set {port} master {name}",
            )
        elif kind == "macvlan":
            self.router.ip(f"link add {name} link {wire} address {mac} up type macvlan mode bridge")
        elif kind == "passthru":
            self.router.ip(f"link add {name} link {wire} up type macvlan mode passthru")
        self._shaped.discard(link)
        self._number(link)

    def _tunnel(self, link: int, name: str) -> None:
        for node, device, own, other in ((self.router, name, 1, 2), (self.hosts, f"e{link}", 2, 1)):
            node.ip(
                f"address add 203.0.113.{4 * link + own}/30 dev w{link}",
                f"neighbour replace 203.0.113.{4 * link + other} dev w{link}"
                f" lladdr {_mac(link, 0x10 + other)}",
                # No rule of the test's is to lead the tunnel into itself.
                f"route add 203.0.113.{4 * link + other} dev w{link} table local",
                f"link add {device} address {_mac(link, own)} up type vxlan id {link + 1} nolearning"
                f" dev w{link} remote 203.0.113.{4 * link + other} dstport {_VXLAN_PORT} srcport 5000 5001",
                f"link set {device} mtu 1450",
            )

    def _number(self, link: int) -> None:
        for version, length in ((4, "24"), (6, "64 nodad")):
            neighbours = [(address_on(link, host, version), host) for host in (2, 3)]
            neighbours += [(start + "9", 4) for start in DESTINATIONS[version]]
            self.router.ip(
                f"address add {address_on(link, 1, version)}/{length} dev e{link}",
                *(
                    f"neighbour replace {address} lladdr {_mac(link, host)} dev e{link}"
                    for address, host in neighbours
                ),
            )
            way = f"via {address_on(link, 2, version)} dev e{link}"
            for route in (
                f"route replace {network(SOURCES[version][link])} {way}",
                f"route replace {COVERING[version][0]} {way} metric {5000 + link}",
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
            self._shaped.add(int(text.split()[3][1]))
        return self.router.run(tool, *text.split(), check=False).returncode == 0

    def _classes(self) -> Counter[tuple[str, str]]:
        counted: Counter[tuple[str, str]] = Counter()
        for link in self._shaped:
            for text in self.router.run("tc", "-s", "class", "show", "dev", f"e{link}").stdout.split(
                "class "
            )[1:]:
                counted[f"e{link}", text.split()[1]] = int(text.split(" bytes ")[1].split()[0])
        return counted

    def offer(self, batch: list[Packet], tag: bytes) -> Outcome:
        """What comes of the packets, each of which has `tag` all through its payload."""
        before = self._classes()
        frames: Counter[tuple[str, bytes]] = Counter()
        for start in range(0, len(batch), _BURST):
            for packet in batch[start:][:_BURST]:
                frame = packets.ethernet(_mac(packet.link, 2), _mac(packet.link, 1), packet.data)
                try:
                    self._wire.sendto(frame, (f"e{packet.link}", 0))
                except OSError:
                    pass  # the link is down, or the packet too large for it
            self._collect(frames, tag)
        return Outcome(frames, self._classes() - before)

    def _collect(self, frames: Counter[tuple[str, bytes]], tag: bytes) -> None:
        self._wire.settimeout(0.01)
        try:
            while True:
                frame, (link, *_) = self._wire.recvfrom(2048)
                if link.startswith("e") and tag in frame:
                    frames[link, _without_chance(frame)] += 1
        except TimeoutError:
            pass


def _without_chance(frame: bytes) -> bytes:
    """The identification of an ICMP error is drawn at random."""
    if frame[14] >> 4 == 4 and frame[23] == socket.IPPROTO_ICMP:
        frame = frame[:18] + bytes(2) + frame[20:24] + bytes(2) + frame[26:]
    return frame.ljust(60, b"\0")


def random_batch(random: Random, size: int, tag: bytes, host: int) -> list[Packet]:
    """The same `random` gives the same packets, but for `tag` and for `host`, in which their sources end.

    Linux limits the rate of some errors for each source, so a source sends few packets.
    """
    batch = []
    for number in range(size):
        version, link = random.choice([4, 6]), random.choice(LINKS)
        behind = link if random.random() < 0.8 else random.choice(LINKS)
        src = f"{SOURCES[version][behind]}{(host + number) % 250 + 1}"
        dst = random.choice(DESTINATIONS[version]) + "9"
        if random.random() < 0.1:
            dst = address_on(random.choice(LINKS), 2, version)
        if random.random() < 0.02:
            src = address_on(random.choice(LINKS), 1, 4) if version == 4 else src
        payload = (tag * 200)[: random.choice([40] * 6 + [600, 1240, 1330, 1390])]
        ports = (random.randrange(1024, 60000), random.choice([53, 443, 5000]))
        protocol = random.choice([socket.IPPROTO_UDP] * 6 + [socket.IPPROTO_TCP] * 3 + [253])
        hops = random.choice([64] * 30 + [1])
        data = bytearray(
            packets.ip(
                src,
                dst,
                packets.udp(src, dst, payload, ports),
                protocol,
                hops,
                flags=random.choice([0x4000] * 4 + [0]),
            )
        )
        traffic_class = random.choice([0, 0, 0, 0x08, 0x10, 0xB8])
        if version == 6:
            struct.pack_into(
                "!I", data, 0, 6 << 28 | traffic_class << 20 | random.choice([0, random.getrandbits(20)])
            )
        else:
            data[1], data[10:12] = traffic_class, bytes(2)
            struct.pack_into("!H", data, 10, packets.checksum(bytes(data[:20])))
        batch.append(Packet(link, bytes(data)))
    return batch


def describe(frame: bytes) -> str:
    family, start, size, protocol = (
        (socket.AF_INET, 26, 4, 23) if frame[14] >> 4 == 4 else (socket.AF_INET6, 22, 16, 20)
    )
    src, dst = (socket.inet_ntop(family, frame[at:][:size]) for at in (start, start + size))
    rest = frame[start:][2 * size:][:8].hex()
    header = f"{frame[14:18].hex()}, protocol {frame[protocol]}"
    return f"{src} > {dst} for host {frame[5]}, {header}, {len(frame)} bytes, {rest}"
