"""Routes to and from the kernel: redistribution, static routes, install filters and tables."""

import pytest

from harness import wait_equal, wait_until
from harness.shapes import Hub


@pytest.mark.parametrize("kind", ["xbabel", "babeld"])
def test_a_neighbour_gains_and_loses_what_is_redistributed(lab, kind):
    edge, neighbour = lab.nodes("edge", "neighbour")
    lab.link(edge, neighbour, 1)
    isp, lan = lab.host("isp", edge, 2), lab.host("lan", edge, 3)
    lab.xbabel(
        edge,
        filters={
            "redistribute": [
                {"dst": "::/0", "dst_max_length": 0, "protocol": "static", "set_src": "2001:db8:a::/48"},
                {"interface": "lan"},
            ]
        },
    )
    lab.router(kind, neighbour)

    def learnt():
        return {(r["dst"], r["from"]) for r in neighbour.routes("proto 42") if r["type"] == "unicast"}

    default = {("::/0", "2001:db8:a::/48")}
    local = {("2001:db8:ff:3::/64", "::/0"), ("198.19.3.0/24", "0.0.0.0/0")}
    wait_equal(learnt, local, "only the LAN is announced")
    edge.ip(f"route add ::/0 via {isp.ip6} proto static")
    wait_equal(learnt, local | default, "the default comes, with its source")
    edge.ip("route del ::/0")
    wait_equal(learnt, local, "the default goes")
    lan.down()
    wait_equal(learnt, set(), "the LAN goes with its carrier")
    lan.up()
    wait_equal(learnt, local, "the LAN returns")


def test_only_import_tables_are_redistributed_and_local_addresses_only_when_asked(lab):
    edge, neighbour = lab.nodes("edge", "neighbour")
    lab.link(edge, neighbour)
    edge.own("198.18.9.9")
    edge.ip(
        "route add blackhole 198.18.1.0/24 table 10 proto static",
        "route add blackhole 198.18.2.0/24 table 11 proto static",
        "route add blackhole 198.18.3.0/24 table 10 proto boot",
    )
    agent = lab.xbabel(edge, kernel={"import_tables": [10]}, filters={"redistribute": [{"metric": 7}]})
    observer = lab.xbabel(neighbour)

    def learnt():
        return {route["dst"]: route["metric"] for route in observer.show("routes") if route["selected"]}

    wait_equal(learnt, {"198.18.1.0/24": 103}, "table 10 is announced, but for its boot route")
    agent.reload(filters={"redistribute": [{"local": True}]})
    wait_equal(learnt, {"198.18.9.9/32": 96}, "the address alone is announced")


@pytest.mark.parametrize("dataplane", ["tc", "off"])
def test_a_recursive_static_route_is_expanded_by_source_and_follows_changes(lab, dataplane):
    """The example of draft-ietf-rtgwg-dst-src-routing-00 §3.1."""
    hub = Hub(
        lab,
        dataplane,
        static_routes=[{"dst": "2001:db8:1234::/48", "src": "2001:db8:3456::/48", "via": "2001:db8:abcd::1"}],
    )
    speakers = hub.speakers()
    speakers["c"].announce("::/0")
    speakers["a"].announce("2001:db8:abcd::/48")
    speakers["b"].announce("2001:db8:abcd::/48 from 2001:db8:3456:3::/64")
    speakers["c"].announce("2001:db8:abcd::1/128 from 2001:db8:3456:4::/64")
    probes = [
        (f"2001:db8:{source}::1", "2001:db8:1234::1") for source in ("3456:1", "3456:3", "3456:4", "7777")
    ]
    hub.wait_delivers(dict(zip(probes, "abcc")))
    speakers["b"].announce("2001:db8:abcd::/64")
    hub.wait_delivers(dict(zip(probes, "bbcc")))
    hub.node.ip(f"route add 2001:db8:abcd::/96 {hub.via('a')}")
    hub.wait_delivers(dict(zip(probes, "aacc")))


def test_static_routes_resolve_through_each_other_but_not_in_a_loop(lab):
    hub = Hub(
        lab,
        static_routes=[
            {"dst": "198.18.1.0/24", "via": "198.18.2.1"},
            {"dst": "198.18.2.0/24", "via": "198.19.2.2"},
            {"dst": "198.18.3.0/24", "src": "192.0.2.0/24", "via": "198.19.1.2", "interface": "to-a"},
            {"dst": "198.18.4.0/24", "via": "198.18.5.1"},
            {"dst": "198.18.5.0/24", "via": "198.18.4.1"},
        ],
    )
    expected = {
        ("192.0.2.1", "198.18.1.1"): "b",
        ("192.0.2.1", "198.18.3.1"): "a",
        ("203.0.113.1", "198.18.3.1"): None,
        ("192.0.2.1", "198.18.4.1"): None,
    }
    hub.wait_delivers(expected)
    assert not hub.node.route("198.18.4.0/24") and not hub.node.route("198.18.5.0/24")
    for name in "ab":
        hub.node.ports[f"to-{name}"].down()
    wait_until(lambda: not hub.node.route("198.18.1.0/24"), "the route goes with its next hop")
    for name in "ab":
        hub.node.ports[f"to-{name}"].up()
    hub.wait_delivers(expected)


def test_install_filters_choose_the_table_and_the_source_or_refuse(lab):
    hub = Hub(
        lab,
        kernel={"metric": 777},
        filters={
            "install": [
                {"dst": "2001:db8:1::/48", "table": 1000},
                {"dst": "2001:db8:2::/48", "preferred_source": "2001:db8:ff:9::1"},
                {"dst": "198.18.2.0/24", "preferred_source": "198.19.9.1"},
                {"dst": "2001:db8:3::/48", "action": "deny"},
            ]
        },
    )
    speakers = hub.speakers()
    speakers["b"].announce("::/0")
    speakers["a"].announce("2001:db8:3::/48", "2001:db8:1::/48", "2001:db8:2::/48", "198.18.2.0/24")
    assert wait_until(lambda: hub.node.route("198.18.2.0/24"), "it is installed")["prefsrc"] == "198.19.9.1"
    route = wait_until(lambda: hub.node.route("2001:db8:2::/48"), "it is installed")
    assert (route["prefsrc"], route["metric"]) == ("2001:db8:ff:9::1", 777)
    wait_until(lambda: hub.node.route("2001:db8:1::/48", table=1000), "it is in its own table")
    # No rule leads to table 1000, so the fast path must not use it either.
    probes = [(hub.sender.ip6, f"2001:db8:{net}::1") for net in (1, 2, 3)]
    hub.wait_delivers(dict(zip(probes, "bab")))

    hub.agent.reload(filters={})
    hub.wait_delivers(dict(zip(probes, "aaa")))
    wait_equal(lambda: hub.node.routes("table 1000"), [], "the table is emptied")


def test_an_export_table_forwards_only_by_the_operators_rule_and_is_emptied_at_the_end(lab):
    hub = Hub(lab, kernel={"export_table": 1000})
    hub.speakers()["a"].announce("2001:db8:1::/48", "2001:db8:1::/48 from 2001:db8:a::/48", "198.18.1.0/24")
    probes = [(hub.sender.ip6, "2001:db8:1::1"), (hub.sender.ip4, "198.18.1.1")]
    wait_until(lambda: hub.node.route("198.18.1.0/24", table=1000), "the routes are in the table")
    assert hub.node.routes("proto 42") == []
    assert hub.prober.probe(probes) == [None, None]
    hub.node.ip("rule add lookup 1000")
    hub.node.ip("-6 rule add lookup 1000")
    hub.wait_delivers(dict.fromkeys(probes, "a"))
    hub.agent.stop()
    assert hub.node.routes("table 1000") == []
