"""Link types, filters and FRR, where real packets show what the simulator cannot."""

import pytest
from harness.shapes import Mesh, address, prefixes
from harness.wait import wait_equal, wait_until


def interfaces(**settings):
    return [{"name": "to-*", "hello_interval": 1, **settings}]


def pair_of_nodes(lab):
    here, there = lab.nodes("here", "there")
    for node in (here, there):
        node.own(address(node, 6), address(node, 4))
    return here, there, lab.link(here, there, 1)


def announced(node):
    return [{"dst": prefix} for prefix in prefixes(node)]


def wait_both_ways(here, there):
    for version in (6, 4):
        here.wait_reaches(address(there, version), address(here, version))


@pytest.mark.parametrize("unicast", [False, True])
def test_xbabel_and_babeld_each_measure_the_round_trip_time(lab, unicast):
    here, there, _ = pair_of_nodes(lab)
    # Every sample is past an rtt_max of 10 microseconds, so the whole penalty applies.
    tunnel = interfaces(type="tunnel", unicast=unicast, rtt_min=0, rtt_max=0.00001, max_rtt_penalty=50)
    agent = lab.xbabel(here, interfaces=tunnel, announce=announced(here))
    options = f"enable-timestamps true unicast {str(unicast).lower()}"
    babeld = lab.babeld(there, announce=prefixes(there), options=options)
    wait_both_ways(here, there)
    wait_equal(lambda: [neighbour["cost"] for neighbour in agent.show("neighbours")], [146], "the RTT costs")
    assert 0 < agent.show("neighbours")[0]["rtt"] < 5
    rtt = wait_until(lambda: babeld.dump("neighbour")[0].get("rtt"), "babeld has a sample")
    assert 0 <= float(rtt) < 5000


def test_xbabel_and_babeld_agree_on_the_cost_of_a_clean_wireless_link(lab):
    here, there, _ = pair_of_nodes(lab)
    agent = lab.xbabel(here, interfaces=interfaces(type="wireless"), announce=announced(here))
    babeld = lab.babeld(there, announce=prefixes(there), hello=0.5, options="link-quality true rxcost 256")
    wait_both_ways(here, there)
    wait_until(lambda: 256 <= agent.show("neighbours")[0]["cost"] < 300, "xbabel's ETX settles")
    wait_until(lambda: 256 <= int(babeld.dump("neighbour")[0]["cost"]) < 300, "babeld's ETX settles")


def test_a_static_peer_is_reached_on_a_link_without_multicast(lab):
    here, there, (near, far) = pair_of_nodes(lab)
    for port in (near, far):
        port.drop_incoming("ip6 daddr ff02::1:6")
    lab.xbabel(here, interfaces=interfaces(peers=[far.link_local]), announce=announced(here))
    lab.xbabel(there, announce=announced(there))
    wait_both_ways(here, there)


def test_plain_routes_cross_to_and_from_frr(lab):
    here, there, _ = pair_of_nodes(lab)
    specific = {"dst": "2001:db8:77::/48", "src": "2001:db8:a::/48"}
    lab.xbabel(here, interfaces=interfaces(source_specific=False), announce=[*announced(here), specific])
    lab.frr(there)
    wait_both_ways(here, there)
    assert not there.route(specific["dst"])


def test_with_mtu_probing_a_link_that_drops_full_size_packets_is_avoided(lab):
    mesh = Mesh(lab, ["xbabel"] * 3, [(0, 1), (1, 2), (0, 2)], start=False)
    for agent in mesh.routers:
        agent.configure(interfaces=interfaces(probe_mtu=True))
        agent.start()
    source, target = mesh.nodes[0], address(mesh.nodes[2])
    wait_equal(lambda: source.exit_for(target), "to-r2", "the direct link is used")
    mesh.links[0, 2][1].drop_incoming("meta length > 1490")
    wait_equal(lambda: source.exit_for(target), "to-r1", "the other path is taken")
    full_size = ["ping", "-n", "-c1", "-W1", "-s1452", "-I", address(source), target]
    wait_until(lambda: source.run(*full_size, check=False).returncode == 0, "full-size packets arrive")


def test_a_denied_destination_stays_denied_with_a_source_prefix(lab):
    here, there, _ = pair_of_nodes(lab)
    agent = lab.xbabel(here, filters={"in": [{"dst": "2001:db8:bad::/48", "action": "deny"}]})
    denied, allowed = (f"2001:db8:{net}::/48 from 2001:db8:a::/48" for net in ("bad", "fee"))
    lab.babeld(there, announce=[denied, "2001:db8:bad::/48", allowed])
    wait_until(lambda: here.route(allowed), "the allowed route arrives")
    agent.wait_hellos(2)
    assert [route["dst"] for route in agent.show("routes")] == ["2001:db8:fee::/48"]
    agent.reload(filters={})
    wait_until(lambda: here.route(denied), "the route was on offer all along")
