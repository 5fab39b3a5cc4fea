"""uRPF drops a packet when, and only when, the way back is known to differ."""

import pytest

from harness import Capture, packets, wait_equal, wait_until
from harness.offload import HOME_RULES, Udp
from harness.two_ways import TwoWays, far_host

PRIORITY_TAG = b"\x81\x00\xa0\x00"


def strict_gateway(lab, mode="tc", **keys):
    gateway = TwoWays(lab, mode, start=False, **keys)
    gateway.agent.configure(interfaces=[{"name": "*", "babel": False, "dataplane": mode, "urpf": "strict"}])
    gateway.start()
    return gateway


def wait_admitted(gateway, port, expected, **frame):
    __tracebackhide__ = True
    wait_equal(
        lambda: [gateway.reaches_a(port, far_host(version), **frame) for version in (4, 6)],
        [expected] * 2,
        f"whether the far network gets in by {port.node}",
    )


def test_the_way_back_follows_a_carrier_that_is_lost(lab):
    gateway = strict_gateway(lab)
    gateway.both("route add default via {c} metric 3000")
    wait_admitted(gateway, gateway.c, False)
    gateway.b.down()
    wait_admitted(gateway, gateway.c, True)


@pytest.mark.parametrize("mode", ["xdp", "tc"])
def test_the_way_back_follows_policy_rules_and_multipath_routes(lab, mode):
    gateway = strict_gateway(lab, mode)
    gateway.both("route add {far} via {c} table 7")
    # A reply may get any mark, and nothing is known of its ports.
    for rule, by_b, by_c in (
        ("from {a}", False, True),
        ("iif a", False, True),
        ("iif b", True, False),
        ("fwmark 2", True, True),
        ("from {b} fwmark 2", True, False),
        ("dport 53", True, True),
    ):
        gateway.both(f"rule add pref 100 {rule} lookup 7")
        wait_admitted(gateway, gateway.b, by_b)
        wait_admitted(gateway, gateway.c, by_c)
        gateway.both("rule del pref 100")

    gateway.both("route del default", "rule add pref 40000 lookup 7")
    wait_admitted(gateway, gateway.c, True)
    wait_admitted(gateway, gateway.b, False)

    gateway.both("route add {far} nexthop via {b} nexthop via {c}")
    wait_admitted(gateway, gateway.b, True)
    wait_admitted(gateway, gateway.c, True)
    wait_equal(
        lambda: [gateway.way(far_host(4), gateway.b.ip4), gateway.way(far_host(6), gateway.b.ip6)],
        ["dropped"] * 2,
        "the far network cannot come in by a",
    )


@pytest.mark.parametrize("by", ["a rule", "a source-specific route"])
def test_replies_to_a_masqueraded_connection_come_in_by_the_second_uplink(lab, by):
    gateway = strict_gateway(lab)
    gateway.c.node.own(far_host(4))
    gateway.router.nft(HOME_RULES.replace('oifname "b"', 'oifname "c"'))
    if by == "a rule":
        gateway.both("route add {far} via {c} table 7", "rule add from {a} lookup 7")
    else:
        gateway.agent.reload(
            static_routes=[{"dst": "0.0.0.0/0", "src": "198.19.1.0/24", "via": gateway.c.ip4}]
        )
    gateway.wait_obstacles("firewall")
    wait_until(lambda: gateway.a.node.reaches(far_host(4)), "replies come back")
    connection = Udp(gateway.router, gateway.a.node, gateway.c.node, far_host(4))
    connection.exchange(5)
    assert connection.seen_from == gateway.c.peer.ip4
    assert gateway.way("203.0.113.1", gateway.b.ip4) == "dropped"


@pytest.mark.parametrize("mode", ["xdp", "tc"])
def test_a_priority_tag_does_not_hide_a_forged_source(lab, mode):
    gateway = strict_gateway(lab, mode)
    for tags in (PRIORITY_TAG, PRIORITY_TAG * 2, b"\x88\xa8\x00\x00" + PRIORITY_TAG * 7):
        wait_admitted(gateway, gateway.b, True, tags=tags)
        wait_admitted(gateway, gateway.c, False, tags=tags)
    wait_admitted(gateway, gateway.c, False, tags=PRIORITY_TAG * 30)
    # Another VLAN's frame is not this interface's to judge.
    dropped = gateway.agent.counter("dropped")
    for tags in (b"\x81\x00\x00\x05", PRIORITY_TAG + b"\x81\x00\x00\x05"):
        assert not gateway.reaches_a(gateway.c, far_host(4), tags)
    assert gateway.agent.counter("dropped") == dropped


def test_a_broadcast_frame_does_not_bring_a_forged_source_to_the_router(lab):
    gateway = strict_gateway(lab)
    listener = gateway.router.socket()
    listener.bind(("::", 40000))
    for forged, true, dst in (
        (far_host(4), gateway.c.ip4, gateway.c.peer.ip4),
        (far_host(6), gateway.c.ip6, gateway.c.peer.ip6),
    ):
        for src in (forged, true):
            packet = packets.ip(src, dst, packets.udp(src, dst, src.encode()))
            Capture(gateway.c).send(packets.ethernet(gateway.c.mac, "ff:ff:ff:ff:ff:ff", packet))
        assert listener.recv(100).decode() == true
