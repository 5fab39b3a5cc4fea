"""Faults that a router meets over months: flapping routes, meddling, links that come and go or half work."""

import time

import pytest

from harness import HELLO, wait_equal
from harness.shapes import Hub, line, ring, wait_on_short_path

ROUTES = [
    "2001:db8:1::/48",
    "2001:db8:1::/48 from 2001:db8:a::/48",
    "198.18.1.0/24",
    "198.18.2.0/24 from 192.0.2.0/24",
]
PROBES = [
    ("2001:db8:b::1", "2001:db8:1::1"),
    ("2001:db8:a::1", "2001:db8:1::1"),
    ("192.0.2.1", "198.18.1.1"),
    ("192.0.2.1", "198.18.2.1"),
]


@pytest.mark.parametrize("dataplane", ["tc", "off"])
def test_a_next_hop_that_flips_is_replaced_and_never_missing(lab, dataplane):
    router, far = lab.nodes("router", "far")
    sender = lab.host("sender", router, 9)
    sender.node.own("192.0.2.1", "2001:db8:a::1")
    far.own("2001:db8:1::1", "198.18.2.1")
    ends = [lab.link(router, far, net, (f"to-far{net}", f"to-router{net}"))[1] for net in (1, 2)]
    agent = lab.xbabel(
        router,
        smoothing_half_life=0,
        interfaces=[
            {"name": "to-*", "hello_interval": HELLO, "dataplane": dataplane},
            {"name": "sender", "babel": False, "dataplane": dataplane},
        ],
    )
    speakers = [lab.speaker(end, router_id=b"one-node") for end in ends]
    agent.wait_neighbours(2)
    speakers[0].announce(*ROUTES)
    streams = [lab.stream(sender.node, src, far, dst) for src, dst in (PROBES[1], PROBES[3])]
    for stream in streams:
        stream.flow()

    changes = router.monitor()
    for flip in range(1, 101):
        speakers[1 - flip % 2].announce(*ROUTES, metric=500, seqno=1 + flip)
        speakers[flip % 2].announce(*ROUTES, metric=10, seqno=1 + flip)
        wait_equal(lambda: router.exit_for("198.18.1.1"), f"to-far{1 + flip % 2}", "the route moves")
    for stream in streams:
        stream.assert_lossless()
    assert len(changes()) >= 100 * len(ROUTES)
    assert [change for change in changes() if "Deleted" in change or "unreachable" in change] == []


@pytest.mark.parametrize("dataplane", ["tc", "off"])
def test_the_kernel_is_repaired_after_meddling(lab, dataplane):
    hub = Hub(lab, dataplane)
    hub.speakers(interval=2)["a"].announce(*ROUTES)
    hub.wait_delivers(dict.fromkeys(PROBES, "a"))

    def installed():
        return sorted(map(str, hub.node.routes("table all proto 42"))), hub.node.ip("rule")

    def flush(*arguments):
        # The agent may delete a route that ip has listed, as its repairs begin. Then ip stops halfway.
        done = hub.node.run("ip", *arguments, check=False)
        assert done.returncode == 0 or "No such process" in done.stderr, done.stderr

    def bounce():
        hub.node.ports["to-a"].down()
        time.sleep(0.1)  # the outage under test
        hub.node.ports["to-a"].up()

    whole = installed()
    for meddle, counted in [
        (lambda: flush("-6", "route", "flush", "proto", "42"), True),
        (lambda: flush("route", "flush", "table", "all", "proto", "42"), True),
        (lambda: hub.node.ip("rule flush protocol 42"), True),
        (
            lambda: hub.node.ip("address del 198.19.1.1/24 dev to-a", "address add 198.19.1.1/24 dev to-a"),
            True,
        ),
        (bounce, False),
    ]:
        repairs = hub.agent.counter("repairs")
        meddle()
        wait_equal(installed, whole, "the routes and rules are back")
        hub.wait_delivers(dict.fromkeys(PROBES, "a"))
        assert not counted or hub.agent.counter("repairs") > repairs


def test_links_that_come_and_go_are_picked_up_and_leak_nothing(lab):
    router, other = lab.nodes("router", "other")
    agent = lab.xbabel(router, interfaces=[{"name": "wg-*", "hello_interval": HELLO}])

    def speaking():
        return {
            link["name"]
            for link in agent.show("interfaces")
            if link["up"] and link["link_local"] and link["hook"] == "tc"
        }

    def churn(numbers):
        router.ip(
            *(
                f"link add wg-{n} up group 7 index {5000 + n} type veth peer name p{n} netns {other.path}"
                for n in numbers
            )
        )
        other.ip(*(f"link set dev p{n} up" for n in numbers))
        wait_equal(speaking, {f"wg-{n}" for n in numbers}, "the links are picked up")
        router.ip("link del group 7")
        wait_equal(lambda: agent.show("interfaces"), [], "the links are forgotten")

    def held():
        return agent.process.descriptors(), sorted(agent.pin_dir.rglob("*"))

    churn(range(20))
    before, memory = held(), agent.process.memory()
    for first in range(20, 220, 20):
        churn(range(first, first + 20))
    wait_equal(lambda: held()[0] <= before[0] and held()[1], before[1], "descriptors and pins are released")
    assert agent.process.memory() < memory + (1 << 20)
    assert "wg-" not in agent.http("/metrics")[1]
    lab.link(router, other, names=("wg-last", "to-router"))
    lab.babeld(other)
    agent.wait_neighbours(1)


def test_each_broken_link_is_named_once_and_recovers(lab):
    router = lab.node("router")
    names = ["good", "unaddressed", "unsendable", "deaf"]
    links = {name: lab.link(router, lab.node(name)) for name in names}
    router.ip("-6 address flush dev to-unaddressed")
    router.nft(
        'table inet fault { chain out { type filter hook output priority 0; oif "to-unsendable" drop; }; }'
    )
    links["deaf"][1].drop_incoming()
    for _, far in links.values():
        lab.babeld(far.node)
    agent = lab.xbabel(router)

    def warnings(name):
        return [entry for entry in agent.log().splitlines() if "warn" in entry and f"to-{name}" in entry]

    agent.wait_neighbours(1)
    expected = [0, 1, 2, 1]  # a link that cannot send also has a neighbour that does not hear
    wait_equal(lambda: [len(warnings(name)) for name in names], expected, "each fault is reported")
    agent.wait_hellos(9)
    assert [len(warnings(name)) for name in names] == expected
    assert "link-local" in warnings("unaddressed")[0]
    assert agent.counter("send_failures") > 0

    router.ip("address add fe80::1/64 dev to-unaddressed")
    router.nft("delete table inet fault")
    links["deaf"][1].heal()
    agent.wait_neighbours(4)


@pytest.mark.parametrize("fault", ["carrier", "silence"])
def test_traffic_takes_the_unfeasible_long_path_and_returns(lab, fault):
    mesh = ring(lab, ["xbabel"] * 5)
    wait_on_short_path(mesh)
    stream, ends = mesh.stream(0, 2), mesh.links[1, 2]
    stream.flow()
    for end in ends:
        end.down() if fault == "carrier" else end.drop_incoming()
    stream.flow()
    assert mesh.nodes[0].exit_for("2001:db8:3::1") == "to-r4"
    stream.close()

    stream = mesh.stream(0, 2)
    stream.flow()
    for end in ends:
        end.up() if fault == "carrier" else end.heal()
    wait_on_short_path(mesh)
    stream.assert_lossless()


def test_a_new_link_local_address_does_not_end_the_routing(lab):
    mesh = line(lab, ["xbabel", "xbabel"])
    mesh.wait_reaches(0, 1)
    mesh.nodes[0].ip("-6 address flush dev to-r1 scope link", "address add fe80::77/64 dev to-r1")
    wait_equal(
        lambda: (mesh.nodes[1].route("2001:db8:1::/48") or {}).get("gateway"), "fe80::77", "it is used"
    )
    mesh.wait_reaches(0, 1)


def test_a_link_may_change_its_mac_its_mtu_and_its_name(lab):
    mesh = line(lab, ["xbabel"] * 3)
    mesh.wait_reaches(0, 2)
    middle = mesh.nodes[1]
    for change in (["address 02:00:00:00:77:77"], ["mtu 1280"], ["down", "name to-renamed", "up"]):
        middle.ip(*(f"link set dev {'to-renamed' if step == 'up' else 'to-r2'} {step}" for step in change))
        mesh.nodes[2].ip("neighbour flush all")
        mesh.wait_reaches(0, 2)
        stream, before = mesh.stream(2, 0), middle.kernel_forwarded()
        stream.flow(300)
        stream.close()
        assert middle.kernel_forwarded() - before < 150
