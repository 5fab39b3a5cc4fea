"""The agent's copy of other people's routes is as fine as the kernel's, and as new."""

import pytest

from harness import Prober, wait_equal, wait_until
from harness.advertiser import FOREVER, advertise

FAR = "2001:db8:99::1"
NET = "2001:db8:99::/48"
# The kernel deletes an expired route, and the agent audits, only every 30 s.
SOON = 15


class Edge:
    """A router with a LAN and the uplinks "one" and "two". It redistributes what leaves by `announced`."""

    def __init__(self, lab, announced, **keys):
        self.node = lab.node("edge")
        self.lan = lab.host("lan", self.node, 9)
        self.one, self.two = (
            lab.link(self.node, lab.node(name), net, (name, "eth0"))[1]
            for net, name in enumerate(("one", "two"), 1)
        )
        for name in ("one", "two"):
            self.node.sysctl(f"ipv6/conf/{name}/accept_ra", 2)
            self.node.sysctl(f"ipv6/conf/{name}/accept_ra_rt_info_max_plen", 64)
        self.prober = Prober(self.lan, {"one": self.one, "two": self.two})
        rules = [{"dst": "::/0", "dst_max_length": 0}, {"dst": NET}]
        protocols = ("kernel", "static", "ra")
        rules = [{**rule, "interface": announced, "protocol": each} for rule in rules for each in protocols]
        self.agent = lab.xbabel(
            self.node,
            interfaces=[{"name": "*", "babel": False}],
            filters={"redistribute": rules},
            **keys,
        )

    def unplug(self, port):
        port.down()
        other = self.two if port is self.one else self.one
        self.prober = Prober(self.lan, {other.node.name: other})

    def state(self):
        """Where packets leave, and whether anything is announced."""
        return self.prober.receiver_of(self.lan.ip6, FAR), bool(self.agent.show("routes"))

    def wait(self, exit, announced):
        __tracebackhide__ = True
        wait_equal(self.state, (exit, announced), "the exit and the announcement", SOON)


@pytest.mark.parametrize("how", ["expires", "advertised", "shortened", "route option"])
def test_a_route_ends_when_it_expires(lab, how):
    edge = Edge(lab, "one")
    edge.node.ip(f"route add ::/0 via {edge.two.ip6} metric 5000")
    edge.wait("two", False)
    if how == "expires":
        edge.node.ip(f"route add ::/0 via {edge.one.ip6} proto static expires 4")
    elif how == "route option":
        advertise(edge.one, 0, (NET, FOREVER))
    else:
        advertise(edge.one, 4 if how == "advertised" else 1800)
    edge.wait("one", True)
    if how == "shortened":
        advertise(edge.one, 1)
    elif how == "route option":
        advertise(edge.one, 0, (NET, 1))
    edge.wait("two", False)


def test_a_route_that_is_renewed_or_revived_goes_on(lab):
    edge = Edge(lab, "one")
    advertise(edge.one, 1)
    wait_until(lambda: edge.node.route("::/0"), "the route is there")
    wait_until(lambda: not edge.node.exit_for(FAR), "it expires")
    edge.wait(None, False)
    advertise(edge.one, 4)
    edge.wait("one", True)
    advertise(edge.one, 1800)

    def outlived():
        assert edge.state()[1]
        return 1000 < edge.node.route("::/0")["expires"] < 1795

    wait_until(outlived, "the first lifetime has passed")


def test_two_advertised_defaults_are_matched_each_by_itself(lab):
    edge = Edge(lab, "two")
    advertise(edge.one, 1800)
    edge.wait("one", False)
    advertise(edge.two, 1800)
    edge.wait("one", True)
    advertise(edge.two, 1800, high=True)
    edge.wait("two", True)
    assert edge.agent.lookup(FAR)["route"]["interface"] == "two"
    advertise(edge.two, 1, high=True)
    edge.wait("one", False)


def test_a_prefix_on_a_link_and_on_its_macvlan_is_matched_on_each(lab):
    edge = Edge(lab, "second")
    edge.node.ip("address add 2001:db8:99::7/48 dev one", "link add second link one up type macvlan")
    edge.node.ip("address add 2001:db8:99::8/48 dev second")
    wait_until(lambda: edge.agent.show("routes"), "it is announced", SOON)
    edge.node.ip("address del 2001:db8:99::8/48 dev second")
    wait_until(lambda: not edge.agent.show("routes"), "it is withdrawn", SOON)


def test_a_multipath_route_is_announced_while_a_hop_that_matches_has_carrier(lab):
    edge = Edge(lab, "two")
    edge.node.ip(f"route add ::/0 proto static nexthop via {edge.one.ip6} nexthop via {edge.two.ip6}")
    wait_until(lambda: edge.agent.show("routes"), "it is announced", SOON)
    edge.unplug(edge.two)
    edge.wait("one", False)


@pytest.mark.parametrize("cause", ["expiry", "carrier"])
def test_a_dead_route_of_the_same_metric_does_not_keep_the_agents_out(lab, cause):
    edge = Edge(lab, "one", kernel={"metric": 1024})
    advertise(edge.one, 1800)
    edge.wait("one", True)
    edge.agent.reload(static_routes=[{"dst": "::/0", "via": edge.two.ip6, "interface": "two"}])
    assert edge.node.exit_for(FAR) == "one"
    if cause == "expiry":
        advertise(edge.one, 1)
    else:
        edge.unplug(edge.one)
    wait_equal(lambda: edge.node.exit_for(FAR), "two", "the kernel takes the agent's route", SOON)


def test_a_source_specific_route_without_carrier_does_not_hide_the_plain_one(lab):
    edge = Edge(lab, "one")
    edge.node.ip(
        f"route add {NET} via {edge.two.ip6}",
        f"route add {NET} from 2001:db8:a::/48 via {edge.one.ip6} proto static",
    )
    edge.wait("two", True)
    edge.unplug(edge.one)
    edge.wait("two", False)
    assert edge.node.exit_for(FAR, edge.lan.peer.ip6) == "two"
    edge.node.ip(f"route del {NET} from 2001:db8:a::/48")
    wait_until(lambda: not edge.node.routes("proto babel"), "the copies go")
