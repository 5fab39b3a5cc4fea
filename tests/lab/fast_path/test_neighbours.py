"""Neighbours that the kernel does not see in use."""

import select
import signal
import socket

import pytest

from harness import Capture, wait_equal, wait_until
from harness.gateway import Gateway

NEW_MAC = "02:00:00:00:99:99"


def entry(gateway, address):
    return next(iter(gateway.router.ip_json(f"neigh show {address} dev b")), {})


def hasten(gateway):
    """Entries go stale within 1.5 s, and fail a second after that."""
    for family in ("ipv4", "ipv6"):
        for key, value in (("base_reachable_time_ms", 1000), ("delay_first_probe_time", 1),
                           ("retrans_time_ms", 100)):
            gateway.router.sysctl(f"{family}/neigh/b/{key}", value)


@pytest.mark.parametrize("mode", ["xdp", "tc"])
def test_one_way_traffic_follows_a_mac_that_changes_silently(lab, mode):
    gateway = Gateway(lab, mode, start=False)
    hasten(gateway)
    a, b = gateway.a, gateway.b
    # A host on the link in one family, and a next hop in the other.
    b.node.own("2001:db8:b::1")
    gateway.router.ip(f"route add 2001:db8:b::/48 via {b.link_local} dev b")
    gateway.start()
    streams = [lab.stream(a.node, a.ip4, b.node, b.ip4, 200),
               lab.stream(a.node, a.ip6, b.node, "2001:db8:b::1", 200)]
    for stream in streams:
        stream.flow(20)
    # b must not give the change away by asking for the router.
    b.node.ip(*(f"neigh replace {address} lladdr {b.peer.mac} dev eth0 nud permanent"
                for address in (b.peer.ip4, b.peer.ip6, b.peer.link_local)))
    b.node.nft("table inet quiet {\nchain out {\ntype filter hook output priority 0\n"
               "icmpv6 type nd-neighbor-solicit drop\n}\n}")
    b.node.ip(f"link set dev eth0 address {NEW_MAC}")
    for stream in streams:
        stream.flow(20)
    assert entry(gateway, b.ip4)["lladdr"] == entry(gateway, b.link_local)["lladdr"] == NEW_MAC
    for stream in streams:
        assert stream.finish().lost > 0, "the change was not silent"
    gateway.wait_path(a.ip4, b.ip4, "fast")


def test_a_busy_neighbour_is_probed_an_idle_one_is_not_and_a_permanent_one_stays(lab):
    gateway = Gateway(lab, start=False)
    hasten(gateway)
    a, b = gateway.a, gateway.b
    idle = "198.19.2.9"
    gateway.router.ip(f"neigh add {idle} lladdr {b.mac} dev b nud stale",
                      f"neigh add {b.ip6} lladdr {b.mac} dev b nud permanent")
    gateway.start()
    heard = Capture(b)
    streams = [lab.stream(a.node, a.ip4, b.node, b.ip4, 100), lab.stream(a.node, a.ip6, b.node, b.ip6, 100)]

    def asked():
        return [frame[41] for frame in heard.frames() if frame[12:14] == b"\x08\x06" and frame[21] == 1]

    wait_until(lambda: asked().count(2) >= 2, "the router checks b twice")
    assert 9 not in asked() and entry(gateway, idle)["state"] == ["STALE"]
    assert entry(gateway, b.ip6)["state"] == ["PERMANENT"]
    for stream in streams:
        stream.assert_lossless()


@pytest.mark.parametrize("mode", ["xdp", "tc"])
def test_flushing_the_neighbours_under_traffic_loses_nothing(lab, mode):
    gateway = Gateway(lab, mode)
    a, b = gateway.a, gateway.b
    arrivals = Capture(b)
    # A socket that is bound to a protocol gets only what the programs leave to the kernel.
    handed = [gateway.router.socket(socket.AF_PACKET) for _ in range(2)]
    for listener, ethertype in zip(handed, (0x0800, 0x86DD)):
        listener.bind(("a", ethertype))
    streams = [lab.stream(a.node, a.ip4, b.node, b.ip4, 500), lab.stream(a.node, a.ip6, b.node, b.ip6, 500)]

    def flush_and_count():
        gateway.router.ip("neigh flush all")
        for stream in streams:
            stream.flow(20)
        return gateway.agent.show("status")["counters"]["to_kernel"]["no_neighbour"]

    for stream in streams:
        stream.flow(20)
    before = gateway.agent.show("status")["counters"]["to_kernel"]["no_neighbour"]
    wait_until(lambda: flush_and_count() >= before + 6, "packets go to the kernel for want of a neighbour")
    for stream, listener in zip(streams, handed):
        # Linux itself drops a packet that is waiting on an entry, or has just found it, when that is deleted.
        lost = set(stream.finish().numbers)
        while select.select([listener], [], [], 0)[0]:
            lost.discard(int.from_bytes(listener.recv(2000)[-8:], "big"))
        assert not lost
    gateway.wait_paths("fast")
    frames = arrivals.frames()
    assert {frame[22] for frame in frames if frame[12:14] == b"\x08\x00" and frame[23] == 17} == {63}
    assert {frame[21] for frame in frames if frame[12:14] == b"\x86\xdd" and frame[20] == 17} == {63}


def test_a_gateway_is_resolved_before_the_first_packet_needs_it(lab):
    gateway = Gateway(lab)
    gateway.router.ip(f"route add 198.18.0.0/24 via inet6 {gateway.b.link_local} dev b",
                      f"neigh flush {gateway.b.link_local} dev b")
    wait_equal(lambda: gateway.agent.lookup("198.18.0.1", gateway.a.ip4)["path"], "fast", "the path")
    assert gateway.path(gateway.a.ip4, "198.18.0.1", patient=True) == "fast"


def test_links_and_neighbours_are_read_again_when_their_events_overflow(lab):
    gateway = Gateway(lab)
    gateway.agent.signal(signal.SIGSTOP)
    gateway.router.ip(*(f"neigh replace 198.19.2.9 lladdr 02:00:00:00:77:0{n % 2} dev b"
                        for n in range(30_000)),
                      *(f"link set dev a txqueuelen {n % 2 + 1}" for n in range(10_000)))
    gateway.b.node.ip(f"link set dev eth0 address {NEW_MAC}")
    gateway.router.ip(f"neigh replace {gateway.b.ip4} lladdr {NEW_MAC} dev b")
    lab.host("c", gateway.router, 3)
    gateway.agent.signal(signal.SIGCONT)

    gateway.wait_hook("c", "tc")
    wait_until(lambda: gateway.agent.show("status")["counters"]["socket_drops"]["neighbours"], "an overflow")
    arrivals = Capture(gateway.b)
    assert gateway.path(gateway.a.ip4, gateway.b.ip4, patient=True) == "fast"
    assert {frame[:6].hex(":") for frame in arrivals.frames() if b"xbabel-probe" in frame} == {NEW_MAC}
