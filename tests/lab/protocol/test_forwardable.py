"""What a router announces, its kernel can forward."""

from signal import SIGUSR2

import pytest

from harness import wait_equal, wait_until
from harness.agent import binary
from harness.shapes import address, line, prefixes

SITE = "2001:db8:77::/48"
LAN = {6: "2001:db8:ff:7::/64", 4: "198.19.7.0/24"}


def test_a_static_route_that_the_kernel_refuses_is_listed_and_not_announced(lab):
    here, there = lab.nodes("here", "there")
    near, far = lab.link(here, there, 1)
    good = "2001:db8:78::/48"
    # Linux takes no address of its own as a gateway.
    routes = [{"dst": SITE, "via": near.ip6}, {"dst": good, "via": far.ip6}]
    agent = lab.xbabel(
        here,
        static_routes=[{**route, "interface": near.name} for route in routes],
        filters={"redistribute": [{"protocol": "static"}]},
    )
    neighbour = lab.xbabel(there)
    wait_until(lambda: there.route(good), "the other route is announced")
    [listed] = agent.show("status")["inactive_static_routes"]
    assert (listed["dst"], listed["state"]) == (SITE, "refused")
    assert "the kernel refuses it" in agent.cli("show", "status").stdout
    assert [route["dst"] for route in neighbour.show("routes")] == [good]
    assert SITE not in [route["dst"] for route in agent.show("fib")]


def test_a_family_that_is_not_forwarded_is_not_relayed(lab):
    mesh = line(lab, ["xbabel"] * 3, start=False)
    (near, middle, far), agent = mesh.nodes, mesh.agent(1)
    middle.sysctl("ipv4/ip_forward", 0)
    agent.configure(kernel={"set_sysctls": False})
    for router in mesh.routers:
        router.start()
    six, four = prefixes(far)
    wait_until(
        lambda: near.route(six) and middle.route(four) and near.route(prefixes(middle)[1]),
        "the rest is learnt",
    )
    assert not near.route(four)
    assert agent.show("status")["not_relayed"] == [
        {"interface": f"to-r{n}", "family": "ipv4"} for n in (0, 2)
    ]
    assert "forwarding is off" in agent.cli("show", "status").stdout
    middle.sysctl("ipv4/ip_forward", 1)
    mesh.wait_reaches(0, 2)
    middle.sysctl("ipv4/conf/to-r0/forwarding", 0)
    wait_until(lambda: not near.route(four), "the route is retracted")


@pytest.mark.parametrize("set_sysctls", [True, False])
def test_a_network_without_carrier_is_reached_through_the_other_router(lab, set_sysctls):
    mesh = line(lab, ["xbabel"] * 3, start=False)
    (near, middle, _), agent = mesh.nodes, mesh.agent(1)
    lan = lab.host("lan", middle, 7)
    agent.configure(
        kernel={"set_sysctls": set_sysctls}, filters={"redistribute": [{"dst": net} for net in LAN.values()]}
    )
    mesh.agent(2).configure(announce=[{"dst": net} for net in LAN.values()])
    for router in mesh.routers:
        router.start()
    hosts = (lan.ip6, lan.ip4)
    wait_equal(
        lambda: sum(route["dst"] in LAN.values() for route in agent.show("routes")), 4, "both announce it"
    )
    wait_until(lambda: all(map(near.route, LAN.values())), "the network is learnt")
    lan.down()

    def exits():
        return [(middle.exit_for(host), agent.lookup(host)["route"]["interface"]) for host in hosts]

    if set_sysctls:
        wait_equal(exits, [("to-r2", "to-r2")] * 2, "the kernel and the agent take the Babel route")
        wait_until(lambda: all(map(near.route, LAN.values())), "it is relayed")
        lan.up()
    else:
        wait_until(lambda: "ignore_routes_with_linkdown" in agent.log(), "the log has the remedy")
        wait_until(lambda: not any(map(near.route, LAN.values())), "what would be swallowed is not relayed")
    wait_equal(exits, [("lan", "lan")] * 2, "the kernel and the agent take the connected route")


def test_of_two_backup_gateways_the_worse_gives_way_until_the_other_goes(lab):
    mesh = line(lab, ["xbabel"] * 2, start=False)
    for index, metric in enumerate((1000, 0)):
        uplink = lab.host(f"isp{index}", mesh.nodes[index], 7 + index)
        mesh.nodes[index].ip(f"route add ::/0 via {uplink.ip6} metric 5000 proto 77")
        mesh.agent(index).configure(filters={"redistribute": [{"protocol": 77, "metric": metric}]})
        mesh.agent(index).start()

    def exits():
        return [node.exit_for("2001:db8:99::1") for node in mesh.nodes]

    wait_equal(exits, ["to-r1", "isp1"], "the better gateway is used")
    changes = mesh.nodes[0].monitor()
    mesh.agent(0).stop(SIGUSR2)
    mesh.agent(0).start()
    mesh.agent(0).wait_hellos(4)
    assert changes() == []
    assert [route["local"] for route in mesh.agent(1).show("routes") if route["dst"] == "::/0"] == [True]
    mesh.nodes[1].ip("route del ::/0 metric 5000")
    wait_equal(exits, ["isp0", "to-r0"], "the backup takes over")


def test_a_static_route_rejects_the_unused_part_of_an_announced_prefix(lab):
    mesh = line(lab, ["xbabel"] * 2, start=False)
    here, agent = mesh.nodes[0], mesh.agent(0)
    agent.configure(announce=[{"dst": SITE}])
    mesh.agent(1).configure(announce=[{"dst": "::/0"}])

    def check():
        return here.run(binary(), "check", agent.config_path).stderr

    assert f"warning: no route covers the announced {SITE}" in check()
    agent.configure(static_routes=[{"dst": SITE, "reject": True}])
    assert "warning" not in check()
    for router in mesh.routers:
        router.start()
    wait_until(lambda: here.route("::/0") and mesh.nodes[1].route(SITE), "both have learnt")
    assert here.route(SITE, "unreachable")
    assert (here.exit_for("2001:db8:77::1"), here.exit_for(address(mesh.nodes[1]))) == (None, "to-r1")
