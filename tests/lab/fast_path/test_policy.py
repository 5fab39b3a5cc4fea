"""Policy rules, other tables and multipath routes are accelerated, and lead where they do in the kernel."""

import itertools
import signal
import socket

import pytest

from harness import wait_equal, wait_until
from harness.offload import HOME_RULES, Tcp, Udp
from harness.two_ways import FAR, TwoWays, address_of, far_host

MULTIPATH = "route add {far} nexthop via {b} nexthop via {c} weight 2"


def decision(gateway, version=4, *options):
    found = gateway.agent.lookup(far_host(version), address_of(gateway.a, version), *options)
    return found["rule"], (found["route"] or {}).get("table"), found["tier"]


@pytest.mark.parametrize("mode", ["xdp", "tc"])
def test_rules_by_interface_and_address_lead_to_other_tables(lab, mode):
    gateway = TwoWays(lab, mode)
    gateway.both("route add default via {c} table 7", "route add throw {far} table 8")
    gateway.router.ip("link property add dev a altname lan")
    for rule, way in (
        ("iif a lookup 7", "c"),
        ("iif lan lookup 7", "c"),
        ("iif b lookup 7", "b"),
        ("from {a} lookup 7", "c"),
        ("not from {a} lookup 7", "b"),
        ("to {far} lookup 7", "c"),
        ("not to {c} iif a lookup 7", "c"),
        ("lookup 8", "b"),
        ("lookup 9", "b"),
        ("lookup 7 suppress_prefixlength 0", "b"),
        ("oif a lookup 7", "b"),
    ):
        gateway.both(f"rule add pref 100 {rule}")
        gateway.wait_way(f"fast by {way}")
        for version in (4, 6):
            expected = (100, 7, "index") if way == "c" else (32766, 254, "index")
            wait_equal(lambda: decision(gateway, version, "--iif", "a"), expected, rule)
        assert gateway.agent.show("status")["fast_path"]["state"] == "active"
        gateway.both("rule del pref 100")

    gateway.both("rule add pref 200 lookup 7", "rule add pref 300 to {far} prohibit")
    gateway.wait_way("fast by c")
    assert [row["interface"] for row in gateway.agent.show("fib", "--table", "7")] == ["c", "c"]
    gateway.both("rule add pref 100 iif a goto 300")
    gateway.wait_way("dropped")
    assert (
        gateway.agent.lookup(far_host(4), gateway.a.ip4, "--iif", "a")["path_reason"]
        == "rule 300 rejects the packet"
    )
    assert 'no interface "z"' in gateway.agent.cli("lookup", far_host(4), "--iif", "z", check=False).stderr


def test_the_rules_of_tailscale_wg_quick_and_mwan3(lab):
    gateway = TwoWays(lab)
    gateway.router.sysctl("ipv4/conf/all/src_valid_mark", 1)
    gateway.router.sysctl("ipv4/conf/all/rp_filter", 2)
    tailscale = [
        "pref 5210 fwmark 0x80000/0xff0000 lookup main",
        "pref 5230 fwmark 0x80000/0xff0000 lookup default",
        "pref 5250 fwmark 0x80000/0xff0000 unreachable",
        "pref 5270 lookup 7",
    ]
    wg_quick = ["pref 32764 not fwmark 51820 lookup 7", "pref 32763 lookup main suppress_prefixlength 0"]
    mwan3 = [
        "pref 1001 iif b lookup 1",
        "pref 1002 iif c lookup 7",
        "pref 2001 fwmark 0x100/0x3f00 lookup 1",
        "pref 2002 fwmark 0x200/0x3f00 lookup 7",
        "pref 2061 fwmark 0x3d00/0x3f00 blackhole",
        "pref 2062 fwmark 0x3e00/0x3f00 unreachable",
    ]
    gateway.both("route add default via {c} table 7", "route add default via {b} table 1")
    for rules, ways in (
        (tailscale, {0: "c", 0x80000: "b"}),
        (wg_quick, {0: "c", 51820: "b"}),
        (mwan3, {0: "b", 0x200: "c", 0x100: "b", 0x3D00: None}),
    ):
        gateway.both(*(f"rule add {rule}" for rule in rules))
        for mark, way in ways.items():
            gateway.stamp("mark", mark)
            gateway.wait_way(f"fast by {way}" if way else "dropped")
            route = gateway.agent.lookup(far_host(6), gateway.a.ip6, "--iif", "a", "--mark", hex(mark))[
                "route"
            ]
            assert (route or {}).get("interface") == way
        assert gateway.obstacles() == []
        gateway.both(*(f"rule del {rule}" for rule in rules))
    assert gateway.agent.counter("helper_packets") == 0


def test_importing_no_table_leaves_the_main_one_on_the_fast_path(lab):
    gateway = TwoWays(lab, kernel={"import_tables": []})
    gateway.wait_way("fast by b")
    assert gateway.obstacles() == []


def test_routes_exported_to_another_table_are_accelerated_and_survive_a_restart(lab):
    gateway = TwoWays(lab, start=False, kernel={"export_table": 70, "import_tables": [71]})
    gateway.agent.configure(
        static_routes=[{"dst": FAR[version], "via": address_of(gateway.c, version)} for version in (4, 6)]
    )
    gateway.start()
    gateway.wait_way("fast by b")
    gateway.both("rule add pref 100 iif a lookup 70")
    gateway.wait_way("fast by c")
    assert decision(gateway, 6, "--iif", "a") == (100, 70, "index") and gateway.obstacles() == []

    before = gateway.router.kernel_forwarded()
    gateway.agent.stop(signal.SIGUSR2)
    gateway.agent.launch()
    while gateway.agent.cli("show", "status", check=False).returncode != 0:
        assert gateway.way(gateway.a.ip6, far_host(6)) == "fast by c"
    gateway.wait_way("fast by c")
    assert gateway.router.kernel_forwarded() == before

    gateway.both("rule del pref 100", "rule add pref 40000 lookup 70", "route del default")
    gateway.wait_way("fast by c")
    gateway.agent.reload(kernel={"import_tables": []}, static_routes=[])
    gateway.wait_way("dropped")
    gateway.wait_paths("fast")
    assert gateway.obstacles() == []


def flows(gateway, version):
    return [(address_of(gateway.a, version), far_host(version, number)) for number in range(1, 61)]


@pytest.mark.parametrize("kind, mode", [("plain", "xdp"), ("group", "tc"), ("terse group", "tc")])
def test_each_flow_takes_the_next_hop_that_the_kernel_gives_it(lab, kind, mode):
    gateway = TwoWays(lab, mode, start=False)
    gateway.router.sysctl("ipv4/nexthop_compat_mode", int(kind != "terse group"))
    if kind == "plain":
        gateway.both(MULTIPATH)
    for version in (4, 6) if kind != "plain" else ():
        b, c = address_of(gateway.b, version), address_of(gateway.c, version)
        gateway.router.ip(
            f"nexthop add id {version}1 via {b} dev b",
            f"nexthop add id {version}2 via {c} dev c",
            f"nexthop add id {version}3 group {version}1/{version}2,2",
            f"route add {FAR[version]} nhid {version}3",
        )

    def set_policy(version, policy):
        gateway.router.sysctl(f"ipv{version}/fib_multipath_hash_policy", policy)

    by_kernel = {}
    for version, policy in itertools.product((4, 6), range(4)):
        set_policy(version, policy)
        by_kernel[version, policy] = gateway.prober.probe(flows(gateway, version), 60)
        assert set(by_kernel[version, policy]) == {"b", "c"}
    gateway.start()
    for (version, policy), exits in by_kernel.items():
        set_policy(version, policy)
        # These packets come without a hash and without a flow label.
        wait_equal(
            lambda: gateway.exits(flows(gateway, version)),
            (exits, 60 if policy == 3 else 0),
            f"IPv{version} with policy {policy}",
        )
    assert all("fib_multipath_hash_policy=3" in each["detail"] for each in gateway.wait_obstacles("sysctl"))
    set_policy(4, 0)
    wait_equal(lambda: decision(gateway), (32766, 254, "helper"), "the tier")
    assert gateway.agent.metric("xbabel_helper_packets_total") >= 6 * 60


def test_a_neighbour_that_only_a_multipath_route_uses_is_still_probed(lab):
    gateway = TwoWays(lab)
    gateway.both(MULTIPATH)
    wait_equal(lambda: gateway.exits(flows(gateway, 4))[1], 0, "the flows are accelerated")
    gateway.router.ip(f"neighbour replace {gateway.c.ip4} dev c lladdr {gateway.c.mac} nud stale")

    def state():
        assert gateway.exits(flows(gateway, 4))[1] == 0
        return gateway.router.ip_json(f"neighbour show {gateway.c.ip4}")[0]["state"]

    wait_until(lambda: state() != ["STALE"], "the kernel checks the neighbour")


def test_a_rule_beyond_the_index_goes_to_the_helper_and_an_unknown_one_to_the_kernel(lab):
    gateway = TwoWays(lab)
    gateway.both("route add default via {c} table 7", "rule add pref 100 ipproto udp dport 40000 lookup 7")
    gateway.wait_way("fast by c")
    assert gateway.obstacles() == [] and gateway.agent.counter("helper_packets") > 0

    gateway.both("rule del pref 100", "rule add pref 100 to {far} tun_id 5 lookup 7")
    gateway.wait_way("kernel by b")
    assert "`ip -4 rule` 100" in gateway.wait_obstacles("policy_rule")[0]["detail"]
    assert gateway.path(gateway.a.ip6, gateway.b.ip6, patient=True) == "fast"

    gateway.both("rule del pref 100", "rule add pref 900 lookup 7")
    for family in ("-4", "-6"):
        gateway.router.run(
            "ip",
            family,
            "-batch",
            "-",
            input="".join(f"rule add pref {n} fwmark {n} prohibit\n" for n in range(100, 200)),
        )
    helped = gateway.agent.counter("helper_packets")
    wait_until(
        lambda: gateway.wait_way("fast by c") or gateway.agent.counter("helper_packets") > helped,
        "the helper takes over",
    )


def test_a_rule_that_looks_main_up_early_hides_ipv4_source_routes_on_both_paths(lab):
    gateway = TwoWays(lab, start=False)
    gateway.agent.configure(
        static_routes=[
            {"dst": "0.0.0.0/0", "src": "198.19.1.0/24", "via": gateway.c.ip4},
            {"dst": "::/0", "src": "2001:db8:ff:1::/64", "via": gateway.c.ip6},
        ]
    )
    gateway.start()
    gateway.wait_way("fast by c")
    assert gateway.agent.show("status")["warnings"] == []
    gateway.both("rule add pref 100 lookup main")
    assert gateway.router.ip_json(f"route get {far_host(4)} from {gateway.a.ip4} iif a")[0]["dev"] == "b"
    gateway.wait_way("fast by b", "fast by c")
    assert gateway.agent.lookup(far_host(4), gateway.a.ip4)["route"]["interface"] == "b"
    [warning] = gateway.agent.show("status")["warnings"]
    assert "`ip -4 rule` 100" in warning and "hides its source-specific routes" in warning


@pytest.mark.parametrize("routing", ["rule", "multipath", "hashed by the socket"])
def test_flow_offload_follows_rules_and_multipath_routes(lab, routing):
    gateway = TwoWays(lab, start=False, flow_offload="auto")
    for host in (gateway.b, gateway.c):
        host.node.own(far_host(4), far_host(6))
    if routing == "rule":
        gateway.both("route add {far} via {c} table 7", "rule add iif a lookup 7")
    else:
        gateway.c.node.ip(
            "address add 198.19.3.3/24 dev eth0", "address add 2001:db8:ff:3::3/64 dev eth0 nodad"
        )
        gateway.router.ip(
            f"route add {FAR[4]} nexthop via 198.19.3.2 nexthop via 198.19.3.3",
            f"route add {FAR[6]} nexthop via 2001:db8:ff:3::2 nexthop via 2001:db8:ff:3::3",
        )
    if routing == "hashed by the socket":
        for version in (4, 6):
            gateway.router.sysctl(f"ipv{version}/fib_multipath_hash_policy", 1)
    else:
        gateway.router.nft(HOME_RULES.replace('oifname "b"', 'oifname "c"'))
    gateway.agent.start()
    for version in (4, 6):
        connection = Tcp(gateway.router, gateway.a.node, gateway.c.node, far_host(version))
        connection.wait_path()
        connection.transfer(2)
        connection.close()
    assert gateway.obstacles() == []


def test_a_permit_keeps_to_a_locked_mtu_without_a_value(lab):
    gateway = TwoWays(lab, start=False, flow_offload="auto")
    gateway.c.node.own(far_host(4))
    gateway.router.ip(f"route add {FAR[4]} via {gateway.c.ip4} mtu lock 0 table 7", "rule add iif a lookup 7")
    gateway.router.nft(HOME_RULES)
    gateway.agent.start()
    flow = Udp(gateway.router, gateway.a.node, gateway.c.node, far_host(4))
    flow.wait_path()
    flow.client.send(bytes(600))
    ip_mtu = 14
    wait_equal(lambda: flow.client.getsockopt(socket.IPPROTO_IP, ip_mtu), 576, "the client learns the MTU")
