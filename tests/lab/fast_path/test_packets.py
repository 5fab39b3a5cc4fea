"""Whatever the packet, the receiver and the sender get the same bytes as from the kernel."""

import hashlib
import itertools
import random
import socket
import struct
import threading
from collections import Counter

import pytest

from harness import Capture, packets, wait_equal, wait_until
from harness.gateway import Gateway

MARK = b"case"
NO_ROUTE, SENDERS = 6, (10, 11, 12, 13)
ROUTES = {  # by the third byte of 198.18.N.0/24, and the third group of 2001:db8:N::/48
    1: "{} via {b}", 2: "{} via {b} mtu lock 1300", 3: "unreachable {}", 4: "prohibit {}", 5: "blackhole {}",
    **dict.fromkeys(SENDERS, "{} via {a}"),
}


def address(version, network, host):
    return f"198.18.{network}.{host}" if version == 4 else f"2001:db8:{network}::{host}"


class Bench:
    """Sends frames from a, and gives back what a and b then receive from the router."""

    def __init__(self, lab):
        self.gateway = gateway = Gateway(lab, "xdp", start=False)
        a, b, router = gateway.a, gateway.b, gateway.router
        router.ip("link set dev b mtu 1400")
        for network, form in ROUTES.items():
            router.ip("route add " + form.format(f"198.18.{network}.0/24", a=a.ip4, b=b.ip4),
                      "route add " + form.format(f"2001:db8:{network}::/48", a=a.ip6, b=b.ip6))
        router.sysctl("ipv4/icmp_ratemask", 0)
        router.sysctl("ipv6/icmp/ratemask", "\n")
        self.ends = {"a": Capture(a), "b": Capture(b)}
        self.numbers = itertools.count()
        gateway.start()

    def use(self, mode):
        self.gateway.mode = mode
        self.gateway.agent.reload(interfaces=self.gateway.interfaces())
        self.gateway.wait_paths("kernel" if mode == "off" else "fast")

    def frame(self, src, dst, size=100, protocol=socket.IPPROTO_UDP, before=b"", **header):
        """`size` is that of the IP packet. `before` goes between the IP and UDP headers."""
        overhead = (40 if ":" in dst else 20) + 8 + len(before) + len(header.get("options", b""))
        payload = (MARK + struct.pack("!I", next(self.numbers))).ljust(size - overhead, b"x")
        packet = packets.ip(src, dst, before + packets.udp(src, dst, payload), protocol, **header)
        return packets.ethernet(self.gateway.a.mac, self.gateway.a.peer.mac, packet)

    def exchange(self, frames):
        for capture in self.ends.values():
            capture.take()
        for start in range(0, len(frames), 50):
            for frame in frames[start:start + 50]:
                self.ends["a"].send(frame)
            self._barrier("b", 64)
            self._barrier("a", 1)
        return Counter((end, comparable(frame)) for end, capture in self.ends.items()
                       for frame in capture.take() if is_a_result(frame))

    def _barrier(self, end, hops):
        """What was sent before it has been dealt with when this packet, or the error for it, arrives."""
        token = b"barrier" + struct.pack("!I", next(self.numbers))
        src, dst = self.gateway.a.ip6, address(6, 1, 1)
        self.ends["a"].send(packets.ethernet(self.gateway.a.mac, self.gateway.a.peer.mac,
                                             packets.ip(src, dst, packets.udp(src, dst, token), hops=hops)))
        wait_until(lambda: any(token in frame for frame in self.ends[end].frames()), "the barrier passes")


def is_a_result(frame):
    # ARP, MLD, neighbour discovery and Redirects follow timers of their own.
    if frame[12:14] == b"\x08\x06" or frame[0] & 1 or b"barrier" in frame:
        return False
    return not (frame[12:14] == b"\x86\xdd" and frame[20] == 58 and 133 <= frame[54] <= 137)


def comparable(frame):
    """Blanks what the kernel picks at random for an ICMP error: its id or its flow label."""
    frame = frame.ljust(60, b"\0")  # as on a wire; XDP pads, and veth does not
    if frame[12:14] == b"\x08\x00" and frame[23] == 1 and frame[26:29] == bytes([198, 19, 1]):
        return frame[:18] + bytes(2) + frame[20:24] + bytes(2) + frame[26:]
    if frame[12:14] == b"\x86\xdd" and frame[20] == 58 and frame[22:38] == packets.packed("2001:db8:ff:1::1"):
        return frame[:15] + bytes(3) + frame[18:]
    return frame


def patched(frame, offset, value, mend_checksum=True):
    frame = frame[:offset] + value + frame[offset + len(value):]
    if mend_checksum and frame[12:14] == b"\x08\x00":
        header = frame[14:24] + bytes(2) + frame[26:14 + max(20, (frame[14] & 15) * 4)]
        frame = frame[:24] + struct.pack("!H", packets.checksum(header)) + frame[26:]
    return frame


def outcome(results):
    """In words: the hop limits that b saw, and the type and code of each error that a got."""
    words = []
    for end, frame in results.elements():
        hops, protocol, payload = (22, 23, 34) if frame[12:14] == b"\x08\x00" else (21, 20, 54)
        is_error = end == "a" and frame[protocol] in (1, 58)
        words.append(f"ICMP {frame[payload]}/{frame[payload + 1]}" if is_error else f"{end}: {frame[hops]}")
    return sorted(words)


def odd_cases(bench):
    """Each with its name, and what the kernel makes of it."""
    src4, dst4, src6, dst6 = (address(version, net, 1) for version in (4, 6) for net in (SENDERS[0], 1))
    frame, router = bench.frame, bench.gateway.b.peer
    for version, src, dst, expired, too_big in ((4, src4, dst4, "ICMP 11/0", "ICMP 3/4"),
                                                (6, src6, dst6, "ICMP 3/0", "ICMP 2/0")):
        limited = address(version, 2, 1)
        yield f"IPv{version} hop limit 64", frame(src, dst), ["b: 63"]
        yield f"IPv{version} hop limit 2", frame(src, dst, hops=2), ["b: 1"]
        yield f"IPv{version} hop limit 1", frame(src, dst, hops=1), [expired]
        yield f"IPv{version} hop limit 0", frame(src, dst, hops=0), [expired]
        yield f"IPv{version} at the link's MTU", frame(src, dst, 1400), ["b: 63"]
        yield f"IPv{version} over the link's MTU", frame(src, dst, 1401), [too_big]
        yield f"IPv{version} at the route's MTU", frame(src, limited, 1300), ["b: 63"]
        yield f"IPv{version} over the route's MTU", frame(src, limited, 1301), [too_big]
        yield f"IPv{version} for another MAC", patched(frame(src, dst), 0, b"\x02\x11"), []
        yield f"IPv{version} cut short", frame(src, dst)[:-1], []
        yield f"IPv{version} padded", frame(src, dst) + bytes(9), ["b: 63"]
        yield f"IPv{version} of version 5", patched(frame(src, dst), 14, b"\x55"), []
    yield "fragmented on the way", frame(src4, dst4, 1401, flags=0), ["b: 63", "b: 63"]
    yield "Record Route", frame(src4, dst4, options=bytes([7, 7, 4, 0, 0, 0, 0, 0])), ["b: 63"]
    yield "a broken option", frame(src4, dst4, options=bytes([7, 9, 4, 0])), ["ICMP 12/0"]
    yield "a bad checksum", patched(frame(src4, dst4), 24, b"\0\0", mend_checksum=False), []
    for name, option, expected in (("padding", 1, "b: 63"), ("an unknown option", 0x9E, "ICMP 4/2")):
        hop_by_hop = bytes([17, 0, option, 4, 0, 0, 0, 0])
        yield f"hop-by-hop with {name}", frame(src6, dst6, protocol=0, before=hop_by_hop), [expected]
    for martian in ("0.0.0.0", "127.0.0.1", "224.0.0.9", "255.255.255.255", router.ip4):
        yield f"from {martian}", frame(martian, dst4), []
    for martian in ("::", "::1", "ff02::1"):
        yield f"from {martian}", frame(martian, dst6), []
    yield "from a link-local address", frame(bench.gateway.a.link_local, dst6), ["ICMP 1/2"]
    for martian in ("0.0.0.0", "127.0.0.1", "239.1.1.1", "198.19.2.255"):
        yield f"to {martian}", frame(src4, martian), []
    for martian in ("::1", "ff05::2"):
        yield f"to {martian}", frame(src6, martian), []


def test_odd_packets_get_what_the_kernel_gives_them(lab):
    bench = Bench(lab)
    # With default routes, only the program's own checks keep the martians from b.
    bench.gateway.router.default_via(bench.gateway.b)
    cases = list(odd_cases(bench))
    bench.use("off")
    by_kernel = {name: bench.exchange([frame]) for name, frame, _ in cases}
    assert {name: outcome(results) for name, results in by_kernel.items()} == {
        name: expected for name, _, expected in cases}
    for mode in ("xdp", "tc"):
        bench.use(mode)
        assert {name: bench.exchange([frame]) for name, frame, _ in cases} == by_kernel, mode


def random_frame(bench, chance, number):
    version = chance.choice([4, 6])
    # The kernel limits its errors for each sender.
    src = address(version, SENDERS[number // 250], 1 + number % 250)
    dst = address(version, chance.choice([1] * 20 + [2] * 4 + [*ROUTES, NO_ROUTE]), chance.randrange(1, 255))
    size = chance.choice([60, 61, 100, 576, 1280, 1299, 1300, 1301, 1399, 1400, 1401, 1500])
    frame = bench.frame(src, dst, size, chance.choice([17] * 6 + [6, 41, 47, 50, 132, 253]),
                        hops=chance.choice([1, 2, 255] + [chance.randrange(256)] * 9),
                        flags=chance.choice([0x4000, 0x4000, 0, 0x2000, 0x00B9]))
    frame = patched(frame, 15, chance.randbytes(1))  # type of service, or traffic class and flow label
    if version == 4:
        frame = patched(frame, 18, struct.pack("!H", chance.randrange(1, 1 << 16)))
    if chance.random() < 0.1:  # anything in the header but the addresses
        offset = 14 + chance.randrange(12 if version == 4 else 8)
        frame = patched(frame, offset, chance.randbytes(1), mend_checksum=chance.random() < 0.8)
    if chance.random() < 0.05:
        frame = frame[:chance.randrange(14, len(frame))]
    if chance.random() < 0.05 and len(frame) < 1400:
        frame += chance.randbytes(chance.randrange(1, 30))
    return frame


def test_varied_packets_and_their_errors_are_the_same_with_the_fast_path_on_and_off(lab):
    bench = Bench(lab)
    chance = random.Random(9079)
    frames = [random_frame(bench, chance, number) for number in range(1000)]
    results, by_kernel = {}, {}
    for mode in ("off", "xdp", "tc"):
        bench.use(mode)
        before = bench.gateway.router.kernel_forwarded()
        results[mode] = bench.exchange(frames)
        by_kernel[mode] = bench.gateway.router.kernel_forwarded() - before

    assert set(outcome(results["off"])) >= {
        "b: 1", "b: 254", "ICMP 11/0", "ICMP 3/0", "ICMP 3/1", "ICMP 3/4", "ICMP 2/0", "ICMP 1/1"}
    for mode in ("xdp", "tc"):
        assert by_kernel["off"] - by_kernel[mode] > 400, f"{mode} forwarded few packets itself"
        assert results[mode] - results["off"] == Counter(), f"only with {mode}"
        assert results["off"] - results[mode] == Counter(), f"missing with {mode}"


@pytest.mark.parametrize("mode", ["xdp", "tc"])
def test_babels_own_packets_arrive_untouched(lab, mode):
    near, far = lab.nodes("near", "far")
    port, sender = lab.link(near, far, xdp=True)
    agent = lab.xbabel(near, interfaces=[{"name": "to-*", "dataplane": mode, "urpf": "strict"}])
    wait_equal(lambda: agent.show("interfaces")[0]["hook"], mode, "the hook")
    # The IP stack's own ingress comes after both hooks.
    near.nft("table ip6 watch {\nchain in {\ntype filter hook input priority 0\n"
             "udp dport 6696 ip6 hoplimit 1 udp length 20 counter\n}\n}")
    hello = bytes([42, 2, 0, 8, 4, 6, 0, 0, 0, 1, 1, 144])
    wire = Capture(sender)
    for dst, mac in (("ff02::1:6", "33:33:00:01:00:06"), (port.link_local, port.mac)):
        datagram = packets.udp(sender.link_local, dst, hello, (6696, 6696))
        wire.send(packets.ethernet(sender.mac, mac, packets.ip(sender.link_local, dst, datagram, hops=1)))
    wait_until(lambda: "packets 2 " in near.run("nft", "list", "ruleset").stdout, "both arrive")
    wait_equal(lambda: [each["address"] for each in agent.show("neighbours")], [sender.link_local],
               "the neighbours")


def transfer(gateway, family, src, dst, size):
    """Sends `size` bytes over TCP and checks them."""
    listener = gateway.b.node.socket(family, socket.SOCK_STREAM)
    listener.bind((dst, 0))
    listener.listen()
    client = gateway.a.node.socket(family, socket.SOCK_STREAM)
    client.bind((src, 0))
    client.connect(listener.getsockname()[:2])
    block, sent, received = random.Random(6).randbytes(1_000_003), hashlib.sha1(), hashlib.sha1()

    def send():
        for _ in range(size // 1_000_000):
            sent.update(block)
            client.sendall(block)
        client.shutdown(socket.SHUT_WR)

    sender = threading.Thread(target=send, daemon=True)
    sender.start()
    with listener.accept()[0] as server:
        server.settimeout(60)
        while data := server.recv(1 << 20):
            received.update(data)
    sender.join()
    assert received.digest() == sent.digest()


def addresses(gateway):
    return [(socket.AF_INET, gateway.a.ip4, gateway.b.ip4), (socket.AF_INET6, gateway.a.ip6, gateway.b.ip6)]


def test_bulk_tcp_and_segmented_udp_cross_intact_with_default_offloads(lab):
    gateway = Gateway(lab)
    gateway.a.node.wait_reaches(gateway.b.ip4)
    gateway.a.node.wait_reaches(gateway.b.ip6)
    before = gateway.router.kernel_forwarded()
    udp_segment, data = 103, random.Random(7).randbytes(40_000)
    for family, src, dst in addresses(gateway):
        transfer(gateway, family, src, dst, 100_000_000)
        receiver, sender = gateway.b.node.socket(family), gateway.a.node.socket(family)
        receiver.bind((dst, 0))
        sender.setsockopt(socket.SOL_UDP, udp_segment, 1000)
        sender.sendto(data, receiver.getsockname()[:2])
        assert b"".join(receiver.recv(2000) for _ in range(40)) == data
    counters = gateway.agent.show("status")["counters"]
    assert counters["to_kernel"]["too_big"] == 0
    assert gateway.router.kernel_forwarded() - before < counters["forwarded_packets"] / 50


def test_merged_packets_whose_segments_are_too_big_make_the_sender_learn_the_mtu(lab):
    gateway = Gateway(lab)
    gateway.router.ip("link set dev b mtu 1300")
    for family, src, dst in addresses(gateway):
        transfer(gateway, family, src, dst, 5_000_000)
        assert "mtu 1300" in gateway.a.node.ip(f"route get {dst}")
