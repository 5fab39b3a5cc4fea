"""What Linux reads from routes, sysctls and links is reproduced, or the packet is the kernel's."""

import pytest

from harness import Prober, wait_equal
from harness.two_ways import FAR, TwoWays, address_of, far_host


def test_a_priority_from_the_ingress_stays_unless_the_type_of_service_replaces_it(lab):
    gateway = TwoWays(lab)
    gateway.stamp("priority", 0x10002)
    gateway.tc("qdisc add dev b root handle 1: htb default 1")
    for number in (1, 2):
        gateway.tc(f"class add dev b parent 1: classid 1:{number} htb rate 1gbit quantum 2000")

    def in_second_class():
        def count():
            return int(gateway.tc("-s class show dev b classid 1:2").split(" bytes ")[1].split()[0])

        before = count()
        return gateway.way(gateway.a.ip4, far_host(4)), count() > before

    for setting in (0, 1):
        gateway.router.sysctl("ipv4/ip_forward_update_priority", setting)
        wait_equal(
            in_second_class,
            ("fast by b", setting == 0),
            f"the class with ip_forward_update_priority={setting}",
        )


def test_a_macvlan_that_takes_all_frames_keeps_its_rules(lab):
    gateway = TwoWays(lab, start=False)
    gateway.agent.configure(interfaces=[{"name": "[abc]", "babel": False}])
    gateway.start()
    gateway.router.ip("link add inner link a up type macvlan mode passthru")
    gateway.router.nft(
        'table netdev t { chain c { type filter hook ingress device "inner" priority 0;'
        " udp dport 40000 drop; }; }"
    )
    gateway.wait_way("dropped")
    assert "passthru" in gateway.wait_obstacles("link_type")[0]["detail"]
    gateway.router.ip("link del inner", "link add inner link a up type macvlan mode bridge")
    gateway.router.nft("flush ruleset")
    gateway.wait_way("fast by b")


def test_a_route_with_a_realm_is_the_kernels_in_both_directions(lab):
    gateway = TwoWays(lab)
    gateway.router.ip(
        f"route add {far_host(4)} via {gateway.c.ip4} realm 5",
        f"route add 198.18.9.0/24 via {gateway.a.ip4} realm 6",
    )
    gateway.wait_way("kernel by c", "fast by b")
    assert gateway.way("198.18.9.1", gateway.b.ip4) == "kernel by b"
    assert gateway.way(gateway.a.ip4, gateway.b.ip4) == "fast by b"


def test_a_source_that_another_table_takes_for_local_is_dropped(lab):
    gateway = TwoWays(lab)
    gateway.router.ip("route add local 198.18.9.0/24 dev lo table 7", "rule add iif b lookup 7")
    wait_equal(lambda: gateway.way("198.18.9.1", far_host(4)), "dropped", "the martian")
    gateway.wait_way("fast by b")


def wait_mtu(gateway, version, mtu):
    """Every flow to the far network is told of it."""
    wait_equal(lambda: set(gateway.refusals(version, mtu + 1)), {mtu}, f"the MTU of IPv{version}")


def test_a_locked_mtu_without_a_value_is_576(lab):
    gateway = TwoWays(lab)
    gateway.router.ip(f"route add {far_host(4)} via {gateway.c.ip4} mtu lock 0")
    gateway.wait_way("fast by c", "fast by b")
    wait_mtu(gateway, 4, 576)


BY_PORT = "rule add pref 100 ipproto udp dport 40000 lookup 7"
HELPER_ROUTES = {
    "multipath": ["route add {far} mtu 1300 nexthop via {c} nexthop via {c2}"],
    "rule": ["route add {far} via {c} mtu 1300 table 7", BY_PORT],
    "terse object": ["nexthop add id {v} via {c} dev c", "route add {far} nhid {v} mtu 1300"],
}


def with_second_gateway(lab, mode="tc"):
    """Also gives a function that runs ip(8) for one family, with {c2} for a second address of c."""
    gateway = TwoWays(lab, mode)
    second = {4: "198.19.3.3", 6: "2001:db8:ff:3::3"}
    gateway.c.node.ip(f"address add {second[4]}/24 dev eth0", f"address add {second[6]}/64 dev eth0 nodad")

    def run(version, *commands):
        script = "".join(f"{command}\n" for command in commands).format(
            far=FAR[version], c=address_of(gateway.c, version), c2=second[version], v=version
        )
        gateway.router.run("ip", f"-{version}", "-batch", "-", input=script)

    return gateway, run


def wait_for_helper(gateway, version):
    flows = [(address_of(gateway.a, version), far_host(version, number)) for number in range(1, 25)]

    def helped():
        before = gateway.agent.counter("helper_packets")
        exits, by_kernel = gateway.exits(flows)
        return exits, by_kernel, gateway.agent.counter("helper_packets") - before

    wait_equal(helped, (["c"] * len(flows), 0, len(flows)), "the helper forwards small packets")


@pytest.mark.parametrize("kind, mode", [("multipath", "xdp"), ("rule", "tc"), ("terse object", "tc")])
def test_the_mtu_of_a_route_holds_although_the_helper_does_not_report_it(lab, kind, mode):
    gateway, run = with_second_gateway(lab, mode)
    gateway.router.sysctl("ipv4/nexthop_compat_mode", 0)
    for version in (4, 6):
        run(version, *HELPER_ROUTES[kind])
        wait_for_helper(gateway, version)
        wait_mtu(gateway, version, 1300)
    [route] = (command for command in HELPER_ROUTES[kind] if "mtu" in command)
    run(4, route.replace("add", "replace").replace("1300", "lock 0"))
    wait_mtu(gateway, 4, 576)


def test_the_mtu_of_a_route_behind_one_for_a_type_of_service_holds(lab):
    gateway, run = with_second_gateway(lab)
    run(4, "route add {far} tos 0x10 via {c2} table 7", *HELPER_ROUTES["rule"])
    gateway.wait_obstacles("policy_rule")
    wait_mtu(gateway, 4, 1300)


@pytest.mark.parametrize(
    "first, second, mtus",
    [("via {c}", "via {c2} mtu 1300", {None, 1300}), ("nhid 6 mtu 1300", "via {c2} mtu 1300", {1300})],
    ids=["hops", "tie"],
)
def test_ipv6_routes_that_share_a_key_keep_their_mtus(lab, first, second, mtus):
    gateway, run = with_second_gateway(lab)
    run(6, "nexthop add id 6 via {c} dev c", "route add {far} " + first)
    gateway.wait_way("fast by b", "fast by c")
    run(6, "route append {far} " + second)
    wait_for_helper(gateway, 6)
    wait_equal(lambda: set(gateway.refusals(6, 1301)), mtus, "the MTUs of the flows")


def test_after_a_dead_ipv6_route_the_ingress_outweighs_the_metric(lab):
    gateway = TwoWays(lab)
    gateway.router.ip(
        f"route add ::/0 via {gateway.c.ip6} metric 3000", f"route add ::/0 via {gateway.a.ip6} metric 4000"
    )
    gateway.prober = Prober(gateway.a, {"c": gateway.c})
    gateway.b.down()
    wait_equal(
        lambda: gateway.router.ip_json(f"route get {far_host(6)} iif a")[0]["dev"], "a", "the kernel's way"
    )
    wait_equal(
        lambda: gateway.agent.lookup(far_host(6))["route"]["metric"],
        3000,
        "the agent has seen the carrier go",
    )
    assert gateway.way(gateway.a.ip6, far_host(6)) == "dropped"


def test_a_dead_network_within_a_source_specific_destination_takes_the_shorter_routes(lab):
    gateway = TwoWays(lab, start=False)
    dead = lab.host("dead", gateway.router, 4)
    gateway.router.ip(f"route add {far_host(6)} dev dead")
    routes = [("2001:db8:1::/48", "2001:db8:e::/48"), ("::/0", "2001:db8:f::/48")]
    gateway.agent.configure(
        static_routes=[{"dst": dst, "src": src, "via": gateway.c.ip6} for dst, src in routes]
    )
    gateway.start()
    before = gateway.router.routes("proto babel")

    def kernel_ways():
        sources = (gateway.a.ip6, "2001:db8:e::1", "2001:db8:f::1")
        answers = [
            gateway.router.run("ip", "route", "get", far_host(6), "from", src, "iif", "a", check=False)
            for src in sources
        ]
        return [answer.stdout.partition(" dev ")[2][:1] for answer in answers]

    dead.down()
    wait_equal(kernel_ways, ["b", "c", "c"], "the kernel's ways")
    gateway.wait_way("fast by b")
    dead.up()
    wait_equal(lambda: gateway.router.routes("proto babel"), before, "the copies go")
