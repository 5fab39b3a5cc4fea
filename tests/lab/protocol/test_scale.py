"""Large tables and crowded links."""

import socket
import time
from signal import SIGCONT, SIGSTOP

import pytest

from harness import HELLO, Capture, pair_json, wait_equal, wait_until
from harness.shapes import Hub, many_prefixes


def test_xbabel_babeld_and_bird_each_receive_all_of_ten_thousand_routes(lab):
    origin = lab.node("origin")
    table = many_prefixes(10_000)
    lab.xbabel(origin, interfaces=[{"name": "to-*"}], announce=[pair_json(pair) for pair in table])
    receivers = lab.nodes("xbabel", "babeld", "bird")
    for node in receivers:
        lab.link(origin, node)
        lab.router(node.name, node, hello=None)
    for node in receivers:
        wait_until(lambda: node.ipv6_route_count() > len(table), f"{node} has the table")
        wait_equal(
            lambda: {route["dst"] for route in node.routes("root 2001:db8::/32 type unicast", [6])},
            set(table),
            f"{node} has the right routes",
        )


def test_a_crowded_lossy_link_takes_a_burst_of_routes(lab):
    router, crowd = lab.nodes("router", "crowd")
    near, far = lab.link(router, crowd)
    addresses = [f"fe80::1:{number}" for number in range(1, 31)]
    crowd.ip(*(f"address add {address}/64 dev {far.name}" for address in addresses))
    near.drop_incoming("udp dport 6696 numgen random mod 10 0")
    agent = lab.xbabel(router, interfaces=[{"name": near.name, "type": "wireless", "hello_interval": HELLO}])
    speakers = [lab.speaker(far, address=address) for address in addresses]
    agent.wait_neighbours(30)
    agent.wait_hellos(3)

    capture, changes, start = Capture(far), router.monitor(), time.monotonic()
    table = many_prefixes(10_000)
    speakers[0].announce(*table)
    while router.ipv6_route_count() < len(table) or len(router.routes("proto 42", [6])) < len(table):
        assert time.monotonic() - start < 60
        agent.wait_hellos(1)
        speakers[0].refresh()
        assert [neighbour["cost"] < 0xFFFF for neighbour in agent.show("neighbours")] == [True] * 30
    assert not any("Deleted" in change or "unreachable" in change for change in changes())
    # The table is about 100 packets. It is relayed when learnt and periodically, never once a neighbour.
    assert len(capture.frames()) < 500 + 100 * (time.monotonic() - start)
    assert agent.metric("xbabel_socket_drops_total", socket="babel") == 0


def test_the_maps_equal_the_kernel_after_its_socket_overflows(lab):
    hub = Hub(lab)
    agent, table = hub.agent, many_prefixes(50_000)
    lab.link(hub.node, neighbour := lab.node("neighbour"))
    observer = lab.xbabel(neighbour)
    agent.reload(
        announce=[{"dst": "2001:db8:1::/48"}],
        interfaces=[{"name": "to-*", "hello_interval": 3}, {"name": "sender", "babel": False}],
    )
    hub.node.ip(f"route add 2001:db8:8000::/33 {hub.via('c')}")
    wait_until(lambda: neighbour.route("2001:db8:1::/48"), "the neighbour has our route")
    probes = [(hub.sender.ip6, dst.replace("/64", "1")) for dst in table[::125]]
    hub.wait_delivers(dict.fromkeys(probes, "c"))
    changes, empty = neighbour.monitor(), agent.metric("xbabel_fib_routes")

    def assert_fast(receivers, count):
        wait_equal(lambda: agent.metric("xbabel_fib_routes"), empty + count, "the FIB has caught up")
        hub.wait_delivers(dict(zip(probes, receivers)))

        def left_to_kernel():
            before = hub.node.kernel_forwarded()
            assert hub.prober.probe(probes, len(probes)) == list(receivers)
            return hub.node.kernel_forwarded() - before

        wait_equal(left_to_kernel, 0, "the fast path forwards all of it")

    hub.node.ip(*(f"route add {dst} {hub.via('ab'[index % 2])} proto 99" for index, dst in enumerate(table)))
    assert_fast("ab" * 200, len(table))
    agent.signal(SIGSTOP)  # makes the overflow certain
    hub.node.ip("-6 route flush proto 99")
    agent.signal(SIGCONT)
    assert_fast("c" * 400, 0)
    assert agent.metric("xbabel_socket_drops_total", socket="routes") > 0
    observer.wait_neighbours(1)
    assert changes() == []


@pytest.mark.parametrize("key", ["announce", "static_routes"])
def test_one_destination_can_be_originated_for_ten_thousand_sources(lab, key):
    a, b = lab.nodes("a", "b")
    _, gateway = lab.link(a, b, 1)
    hop = {"via": gateway.ip6} if key == "static_routes" else {}
    entries = [{"dst": "::/0", "src": src, **hop} for src in many_prefixes(10_000)]
    agent = lab.xbabel(a, {key: entries}, filters={"redistribute": [{"protocol": "static"}]})
    wait_equal(lambda: agent.show("status")["announced"], len(entries), "all are originated")


def test_babeld_s_monitor_is_refused_at_once_and_in_the_log_when_the_table_is_too_large(lab):
    node = lab.node("a")
    table = [pair_json(pair) for pair in many_prefixes(50_001)]
    agent = lab.xbabel(node, announce=table, babeld_control={"listen": "[::1]:33123"})
    tool = node.socket(kind=socket.SOCK_STREAM)
    tool.connect(("::1", 33123))
    tool.sendall(b"monitor\nquit\n")
    assert tool.makefile().read().endswith("\nok\nno more than 50000 entries to monitor; use dump\n")
    assert "`monitor` is refused" in agent.log()
