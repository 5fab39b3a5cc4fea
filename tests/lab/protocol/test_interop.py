"""xbabel beside Debian's babeld and BIRD."""

import pytest

from harness import Capture, wait_equal, wait_until
from harness.shapes import address, line, prefixes


@pytest.mark.parametrize("kinds", ["babeld xbabel bird", "xbabel babeld xbabel", "xbabel bird xbabel"])
def test_plain_and_source_specific_routes_cross_in_both_directions(lab, kinds):
    nodes = left, middle, right = lab.nodes("left", "middle", "right")
    lab.link(left, middle, 1)
    lab.link(middle, right, 2)
    for kind, node in zip(kinds.split(), nodes):
        node.own(address(node, 6), address(node, 4), f"2001:db8:a{node.number}::1")
        specific = f"2001:db8:a{node.number}::/48 from 2001:db8:a0::/44"
        lab.router(kind, node, [*prefixes(node), specific])
    for a, b in [(left, right), (left, middle), (middle, right)]:
        for version in (6, 4):
            a.wait_reaches(address(b, version), address(a, version))
        a.wait_reaches(f"2001:db8:a{b.number}::1", f"2001:db8:a{a.number}::1")
        assert not a.reaches(f"2001:db8:a{b.number}::1", address(a))


@pytest.mark.parametrize("kind", ["babeld", "bird"])
def test_a_retraction_crosses_a_stock_router(lab, kind):
    mesh = line(lab, ["xbabel", kind, "xbabel"])
    mesh.wait_reaches(0, 2)
    mesh.agent(0).reload(announce=[])
    # Left to expire, the routes would last 14 s.
    wait_until(lambda: not any(map(mesh.nodes[2].route, prefixes(mesh.nodes[0]))), "the routes go", timeout=9)


@pytest.mark.parametrize("kinds", ["babeld xbabel babeld", "xbabel babeld xbabel"])
def test_ipv4_crosses_links_without_ipv4_addresses(lab, kinds):
    nodes = lab.nodes("left", "middle", "right")
    lab.link(nodes[0], nodes[1])
    lab.link(nodes[1], nodes[2])
    assert_ipv4_crosses(lab, nodes, kinds)
    assert nodes[1].route(prefixes(nodes[0])[1])["via"]["family"] == "inet6"


@pytest.mark.parametrize("kinds", ["xbabel xbabel xbabel", "babeld xbabel babeld"])
def test_ipv4_crosses_links_with_host_addresses(lab, kinds):
    nodes = lab.nodes("left", "middle", "right")
    for port in (*lab.link(nodes[0], nodes[1]), *lab.link(nodes[1], nodes[2])):
        port.node.ip(f"address add {address(port.node, 4)}/32 dev {port.name}")
    assert_ipv4_crosses(lab, nodes, kinds)


def assert_ipv4_crosses(lab, nodes, kinds):
    for kind, node in zip(kinds.split(), nodes):
        node.own(address(node, 4))
        lab.router(kind, node, prefixes(node))
    first, second, third = (address(node, 4) for node in nodes)
    nodes[0].wait_reaches(third, first)
    trace = nodes[0].run("traceroute", "-n", "-q1", "-N1", "-m4", "-s", first, third).stdout
    assert [hop.split()[1] for hop in trace.splitlines()[1:]] == [second, third]


@pytest.mark.parametrize("observer", ["xbabel", "babeld"])
def test_two_gateways_on_one_link_each_keep_their_own_default(lab, observer):
    nodes = lab.nodes("one", "two", "third")
    ports = lab.bridge("lan", nodes, 1)
    gateways = [
        lab.router("xbabel", node, [pair])
        for node, pair in zip(nodes, ["0.0.0.0/0", "0.0.0.0/0 from 0.0.0.0/0"])
    ]
    third = lab.router(observer, nodes[2])

    def defaults():
        if observer == "babeld":
            return {
                (r["prefix"], r["from"], r["id"], r["via"], int(r["metric"])) for r in third.dump("route")
            }
        return {
            (r["dst"], r["src"], r["router_id"], r["neighbour"], r["metric"]) for r in third.show("routes")
        }

    expected = {
        ("0.0.0.0/0", "0.0.0.0/0", gateway.show("status")["router_id"], port.link_local, 96)
        for gateway, port in zip(gateways, ports)
    }
    wait_equal(defaults, expected, "each default is seen under its own router-id, one hop away")
    gateways[0].wait_hellos(2)
    assert defaults() == expected
    assert not any(node.route("0.0.0.0/0") for node in nodes[:2])


def test_a_line_of_five_at_default_timers_carries_traffic_on_the_fast_path(lab):
    mesh = line(lab, ["xbabel"] * 5, hello=None)
    streams = [mesh.stream(0, 4, 6), mesh.stream(4, 0, 4)]
    for stream in streams:
        stream.flow()
    forwarded = mesh.agent(2).counter("forwarded_packets")
    for stream in streams:
        stream.flow()
        stream.assert_lossless()
    assert mesh.agent(2).counter("forwarded_packets") >= forwarded + 200


def test_tcpdump_decodes_what_xbabel_sends(lab):
    ours, theirs = lab.nodes("ours", "theirs")
    capture = Capture(lab.link(ours, theirs, 1)[1])
    lab.babeld(theirs)
    agent = lab.router(
        "xbabel",
        ours,
        ["2001:db8:1:1::/64", "2001:db8:1:2::/64", "198.18.1.0/24", "::/0 from 2001:db8:a::/48"],
    )
    wait_until(lambda: theirs.route("198.18.1.0/24"), "babeld learns the routes")
    router_id = agent.show("status")["router_id"]
    agent.stop()
    decoded = capture.decode()
    for text in [
        "class 0xc0",
        "hlim 1,",
        "Hello seqno",
        f"IHU {capture.port.link_local} rxcost 96",
        f"Router Id {router_id}",
        "Next Hop 198.19.1.1",
        " 2001:db8:1:1::/64 metric 0 ",
        " 2001:db8:1:2::/64 metric 0 ",
        " 198.18.1.0/24 metric 0 ",
        " 198.18.1.0/24 metric 65535 ",
        "(M) sub-unknown-0x80",
    ]:  # tcpdump 4.99 has no name for the source prefix
        assert text in decoded
    for complaint in ["invalid", "[|babel]", "Unknown message"]:
        assert complaint not in decoded
