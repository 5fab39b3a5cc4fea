"""Sources that follow the prefix which is delegated now."""

import re
from datetime import datetime
from signal import SIGCONT, SIGSTOP

import pytest

from harness import wait_equal, wait_until
from harness.advertiser import advertise
from harness.dhcp import Kea, start_dhcpcd, start_networkd
from harness.isps import PRIVATE, SERVER6, TARGETS, Internet, OneRouter, wait_probed, wait_states


def announced(agent):
    return [route["src"] for route in agent.show("routes") if route["dst"] == "::/0" and route["selected"]]


def added_at(log, pattern):
    """When `ip -tshort monitor` first showed such a route."""
    return datetime.fromisoformat(re.search(rf"^\[(\S+)\] {pattern}", log, re.MULTILINE)[1])


@pytest.mark.parametrize("start_client", [start_dhcpcd, start_networkd])
@pytest.mark.parametrize("length", [56, 64])
def test_a_real_client_s_prefix_is_followed_through_a_reconnect(lab, start_client, length):
    internet = Internet(lab)
    isp, router, inner = internet.a, lab.node("router"), lab.node("inner")
    isp.connect(router)
    lab.link(router, inner)
    lab.link(router, lab.node("laptop"), names=("lan", "eth0"))
    # Of a single subnet, networkd leaves nothing but the LAN's address.
    blocks = [isp.block6] if (start_client, length) == (start_networkd, 64) else []
    uplink = {"interface": "wan-a", "probe": TARGETS[:2], "delegated_within": blocks}
    agent = lab.xbabel(router, uplinks=[uplink])
    neighbour = lab.xbabel(inner)
    neighbour.wait_neighbours(1)
    events = router.spawn("ip", "-6", "-tshort", "monitor", "route", log="events")
    server = Kea(isp.line)

    def follows(prefix):
        advertise(isp.line, 600)
        return announced(neighbour) == [prefix]

    for number, subnet in enumerate(("2001:db8:a:100::", "2001:db8:a:200::")):
        prefix = f"{subnet}/{length}"
        server.delegate(prefix)
        if number == 0:
            start_client(router, "wan-a", "lan")
        else:
            isp.wan.down()
            wait_equal(lambda: announced(neighbour), [], "the old prefix is retracted")
            isp.wan.up()
        wait_until(lambda: follows(prefix), f"{prefix} alone is announced")
        isp.node.ip(f"route replace {prefix} via {isp.wan.link_local} dev customer")
        router.wait_reaches(SERVER6, f"{subnet}1")
        assert agent.show("uplinks")[0]["sources"] == [prefix]

        log = events.log()
        leased = added_at(log, f"(unreachable )?{prefix} .*proto (dhcp|kernel)")
        routed = added_at(log.rpartition("Deleted default via")[2], "default via .*proto ra")
        installed = added_at(log, f"default from {prefix} via .*proto babel")
        assert (installed - max(leased, routed)).total_seconds() < 2


def test_a_prefix_of_unknown_origin_is_reported_and_each_kind_of_evidence_settles_it(lab):
    site = OneRouter(lab, uplinks=[{"interface": "wan-a"}, {"interface": "wan-b"}])
    router, agent, a, b = site.router, site.agent, site.a, site.b
    router.ip(*(f"route add unreachable {isp.block6} proto dhcp" for isp in site.isps))
    router.ip("route add unreachable 2001:db8:c::/48 proto static")
    wait_equal(lambda: agent.metric("xbabel_uplink_unassigned_prefixes"), 2, "both are reported")
    complaint = f"the delegated prefix {a.block6} has no uplink: it may be from wan-a or wan-b"
    assert complaint in agent.cli("show", "status").stdout and agent.log().count(complaint) == 1
    assert announced(agent) == []

    router.ip("address add 2001:db8:b:f::1/64 dev wan-b nodad")
    wait_equal(lambda: announced(agent), [b.block6], "an address names the uplink")
    agent.reload(uplinks=[{"interface": "wan-a", "delegated_within": [a.block6]}, {"interface": "wan-b"}])
    wait_equal(lambda: announced(agent), [a.block6, b.block6], "the ISP's block names the uplink")
    for isp in site.isps:
        site.laptop.wait_reaches(SERVER6, isp.host6)
    assert "has no uplink" not in agent.cli("show", "status").stdout


def test_the_routes_that_odhcp6c_s_scripts_leave_name_the_uplink_and_need_no_plain_default(lab):
    site = OneRouter(lab, uplinks=[{"interface": "wan-a"}, {"interface": "wan-b"}])
    site.router.ip("-6 route flush default proto ra")
    for isp in site.isps:
        way = f"via {isp.line.link_local} dev {isp.interface} proto static metric 512"
        site.router.ip(
            f"route add unreachable {isp.block6} proto static metric 2147483647",
            *(f"route add ::/0 from {src} {way}" for src in (isp.block6, f"{isp.wan.ip6}/64")),
        )
    wait_equal(lambda: announced(site.agent), [site.a.block6, site.b.block6], "both prefixes are announced")
    assert site.seen_from(site.router, "::") == site.a.wan.ip6

    way = f"via {site.b.line.link_local} dev wan-b"
    site.router.ip(f"route del ::/0 from {site.b.block6} {way} metric 512")
    site.router.ip(f"route add ::/0 from 2001:db8:c::/56 {way} metric 512")
    wait_equal(lambda: announced(site.agent), [site.a.block6, "2001:db8:c::/56"], "the new one is followed")


def test_a_link_without_an_address_borrows_one_of_its_prefix_and_a_new_ipv4_lease_is_followed(lab):
    site = OneRouter(lab)
    router, a = site.router, site.a
    for isp in site.isps:
        router.ip(f"address del {isp.wan.ip6}/64 dev {isp.interface}")
        isp.node.ip(f"route replace {isp.block6} via {isp.wan.link_local} dev customer")
    site.wait_seen_from(router, "::", "2001:db8:a:1::1")

    # Linux drops the link's IPv4 routes, xbabel's too, without an event.
    router.ip(
        f"address del {a.wan.ip4}/24 dev wan-a",
        "address add 198.19.1.7/24 dev wan-a",
        f"route add 0.0.0.0/0 via {a.line.ip4} src 198.19.1.7 proto dhcp metric 2000",
    )
    site.wait_seen_from(site.laptop, PRIVATE, "198.19.1.7")
    wait_probed(site.agent)
    assert site.agent.metric("xbabel_uplink_failures_total") == 0
    assert site.agent.counter("refused_routes") == 0

    a.fail()
    site.wait_seen_from(router, "::", "2001:db8:b:1::1")
    a.mend()
    site.wait_seen_from(router, "::", "2001:db8:a:1::1")


def test_a_route_through_the_gateway_of_a_lease_that_has_just_gone_is_no_reported_refusal(lab):
    site = OneRouter(lab)
    router, a = site.router, site.a
    # With these the audit takes several turns, and the agent learns of the new address before its end.
    router.ip(*(f"route add blackhole 198.18.{200 + n // 256}.{n % 256} table 77" for n in range(2000)))
    site.wait_seen_from(site.laptop, PRIVATE, a.wan.ip4)

    site.agent.signal(SIGSTOP)
    router.ip(f"address del {a.wan.ip4}/24 dev wan-a", "address add 198.18.199.7/24 dev wan-a")
    site.agent.signal(SIGCONT)
    wait_states(site.agent, "up/down", "up")
    site.wait_seen_from(site.laptop, PRIVATE, site.b.wan.ip4)
    assert "refused" not in site.agent.log()
    assert site.agent.counter("refused_routes") == 0
