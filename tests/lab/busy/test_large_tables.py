"""Beside a table that never rests, and under routes whose cost could grow faster than their number."""

from signal import SIGKILL

import pytest

from harness import wait_equal, wait_until
from harness.faults import churning, feed_prefixes
from harness.gateway import Gateway
from harness.shapes import Hub, line

FAR = "203.0.113.9"


def test_audits_come_to_an_end_beside_a_changing_table_and_find_what_was_dropped(lab):
    gateway = Gateway(lab, start=False)
    router, feed, way = gateway.router, feed_prefixes(20_000, 6), f"via {gateway.b.ip6}"
    router.ip(*(f"route add {prefix} {way}" for prefix in feed))
    spare = lab.host("c", router, 3)
    router.sysctl("ipv6/route/skip_notify_on_dev_down", 1)
    router.ip(f"route add {FAR} via {spare.ip4}", f"route add 2001:db8:ffff::/48 via {spare.ip6}")
    agent = gateway.agent

    def known():
        return [bool(agent.lookup(dst)["route"]) for dst in (FAR, "2001:db8:ffff::1")]

    with churning(router, feed, way, 500):
        gateway.start()
        assert known() == [True, True]
        router.ip("address del 198.19.3.1/24 dev c")
        wait_equal(known, [False, True], "the IPv4 route goes")
        router.ip("link set c down", "link set c up")
        wait_equal(known, [False, False], "the IPv6 route goes")
        gateway.wait_obstacles()
    wait_equal(lambda: len(agent.show("fib", "2001:db8:8000::/33")), len(feed), "the whole feed is known")


def test_the_kernel_forwards_by_a_link_whose_routes_are_in_doubt(lab):
    gateway = Gateway(lab)
    router = gateway.router
    router.ip(*(f"route add {prefix} via {gateway.b.ip4}" for prefix in feed_prefixes(20_000, 4)))
    stream = lab.stream(gateway.a.node, gateway.a.ip4, gateway.b.node, gateway.b.ip4)
    stream.flow()

    def doubts():
        router.ip("address add 192.0.2.1 dev b", "address del 192.0.2.1/32 dev b")
        return any(each["reason"] == "doubt" and each["interface"] == "b" for each in gateway.obstacles())

    wait_until(lambda: doubts() and gateway.agent.metric("xbabel_kernel_packets_total", reason="doubt"),
               "the status and a counter say so")
    stream.assert_lossless()
    gateway.wait_obstacles()
    gateway.wait_paths("fast")


@pytest.mark.parametrize("peer, key", [("babeld", "secret"), ("bird", None), ("xbabel", "secret")])
def test_neighbours_wait_for_a_successor_that_is_slow_to_read_the_routes(lab, peer, key):
    mesh = line(lab, [peer, "xbabel", peer], hello=2, key=key)
    agent = mesh.agent(1)
    mesh.nodes[1].ip(*(f"route add blackhole {prefix}" for prefix in feed_prefixes(30_000, 4)))
    stream = mesh.stream(0, 2)
    stream.flow()
    agent.wait_hellos(4)
    agent.stop(SIGKILL)
    # That makes the reading last 9 s, where the neighbours would wait 5 to 7 s.
    slowly = ["-e", "trace=recvfrom", "-e", "inject=recvfrom:delay_enter=90ms:when=10..110"]
    agent.start("strace", "-D", "-o", "/dev/null", *slowly)
    agent.wait_hellos(4)
    stream.assert_lossless()


def test_many_sources_are_not_copied_into_every_destination(lab):
    hub, count = Hub(lab), 200
    speakers = hub.speakers()
    speakers["a"].announce(*(f"::/0 from 2001:db8:a:{number}::/64" for number in range(count)))
    speakers["b"].announce(*(f"2001:db8:d:{n}::/64 from 2001:db8:b:{n}::/64" for n in range(count)))
    hub.wait_delivers({
        ("2001:db8:a:199::1", "2001:db8:d:7::1"): "a",
        ("2001:db8:b:7::1", "2001:db8:d:7::1"): "b",
        ("2001:db8:b:8::1", "2001:db8:d:7::1"): None,
        ("2001:db8:b:199::1", "2001:db8:d:199::1"): "b",
    })
    assert len(hub.agent.show("fib")) < 4 * count
    assert hub.agent.lookup("2001:db8:d:7::1", "2001:db8:b:7::1")["path"] == "fast"
