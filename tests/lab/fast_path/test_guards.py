"""The fast path skips nothing that the kernel would apply to a forwarded packet."""

import socket

import pytest

from harness import Capture, packets, wait_equal, wait_until
from harness.gateway import Gateway

FIREWALLS = ["nftables", "iptables-nft", "iptables-legacy"]


def iptables(gateway, flavour, rule):
    for command in (flavour, flavour.replace("iptables", "ip6tables")):
        gateway.router.run(command, "-w", *rule.split())


def chain(hook, body="", family="inet", kind="filter"):
    return f"table {family} site {{\nchain c {{\ntype {kind} hook {hook} priority 0\n{body}\n}}\n}}"


def drop_forwarded(gateway, firewall):
    if firewall == "nftables":
        gateway.router.nft(chain("forward", "udp dport 40000 drop"))
    else:
        iptables(gateway, firewall, "-A FORWARD -p udp --dport 40000 -j DROP")


def flush(gateway, firewall):
    if firewall == "nftables":
        gateway.router.nft("flush table inet site")
    else:
        for table in ("filter", "nat"):
            iptables(gateway, firewall, f"-t {table} -F")


@pytest.mark.parametrize("firewall, mode", zip(FIREWALLS, ["xdp", "tc", "xdp"]))
def test_a_drop_rule_added_while_running_holds_and_is_reported(lab, firewall, mode):
    gateway = Gateway(lab, mode)
    expected = {"state": "active", "flow_offload": "off", "settled": True, "obstacles": []}
    wait_equal(lambda: gateway.agent.show("status")["fast_path"], expected, "the status")

    drop_forwarded(gateway, firewall)
    gateway.wait_paths("dropped")
    obstacle = gateway.wait_obstacles("firewall")[0]
    assert firewall.replace("iptables-nft", "nftables") in obstacle["detail"]
    assert "bypass_firewall" in obstacle["remedy"]
    assert gateway.agent.show("status")["fast_path"]["state"] == "off"
    assert "bypass_firewall" in gateway.agent.cli("show", "status").stdout
    assert gateway.agent.lookup(gateway.b.ip4, gateway.a.ip4)["path"] == "kernel"
    wait_until(lambda: gateway.agent.metric("xbabel_fast_path_obstacle", reason="firewall"), "the metric")
    wait_until(lambda: gateway.agent.metric("xbabel_kernel_packets_total", reason="firewall"), "the counter")

    flush(gateway, firewall)
    gateway.wait_paths("fast")
    gateway.wait_obstacles()


@pytest.mark.parametrize("firewall", FIREWALLS)
def test_a_drop_policy_from_before_the_start_lets_no_packet_through(lab, firewall):
    gateway = Gateway(lab, start=False)
    if firewall == "nftables":
        gateway.router.nft(chain("forward", "policy drop"))
    else:
        iptables(gateway, firewall, "-P FORWARD DROP")
    arrivals = Capture(gateway.b)
    gateway.router.wait_reaches(gateway.b.ip4)
    gateway.router.wait_reaches(gateway.b.ip6)
    gateway.agent.launch()
    wait_until(lambda: gateway.paths() and gateway.agent.cli("show", "status", check=False).returncode == 0,
               "the agent answers")
    gateway.wait_hook("a", "tc")
    assert gateway.paths() == ("dropped", "dropped")
    assert not [frame for frame in arrivals.frames() if b"xbabel-probe" in frame]
    assert "drop policy" in gateway.wait_obstacles("firewall")[0]["detail"]


@pytest.mark.parametrize("firewall", FIREWALLS)
def test_masquerading_holds_even_for_connections_that_outlive_their_rule(lab, firewall):
    gateway = Gateway(lab)
    if firewall == "nftables":
        gateway.router.nft(chain("postrouting", "masquerade", kind="nat"))
    else:
        iptables(gateway, firewall, "-t nat -A POSTROUTING -o b -j MASQUERADE")
    # Keeps connection tracking on when the last NAT rule goes.
    gateway.router.nft("table inet own {\nchain in {\ntype filter hook input priority 0\nct state new\n}\n}")
    gateway.wait_paths("kernel")
    arrivals = Capture(gateway.b)

    def sources():
        arrivals.take()
        assert gateway.paths(patient=True) == ("kernel", "kernel")
        return {frame[26:30] if len(frame) == 62 else frame[22:38]
                for frame in arrivals.take() if b"xbabel-probe" in frame}

    translated = {packets.packed(gateway.b.peer.ip4), packets.packed(gateway.b.peer.ip6)}
    assert sources() == translated
    flush(gateway, firewall)
    wait_equal(lambda: {each["detail"] for each in gateway.obstacles()},
               {"connections that a NAT rule translated are still open"}, "the obstacles")
    assert sources() == translated


@pytest.mark.parametrize("mode", ["xdp", "tc"])
def test_only_traffic_between_bypass_prefixes_stays_fast(lab, mode):
    gateway = Gateway(lab, mode, bypass_firewall=["198.19.0.0/22", "2001:db8:ff::/48"])
    gateway.router.ip(f"route add 198.18.0.0/24 via {gateway.b.ip4}",
                      f"route add 2001:db8:1::/48 via {gateway.b.ip6}")
    drop_forwarded(gateway, "nftables")
    gateway.wait_obstacles("firewall")
    gateway.wait_paths("fast")
    assert gateway.agent.show("status")["fast_path"]["state"] == "partial"
    for a, b, outsider in ((gateway.a.ip4, gateway.b.ip4, "198.18.0.1"),
                           (gateway.a.ip6, gateway.b.ip6, "2001:db8:1::1")):
        assert gateway.path(a, outsider) == "dropped"
        assert gateway.path(outsider, b) == "dropped"
        assert gateway.agent.lookup(b, a)["path"] == "fast"
        assert gateway.agent.lookup(b, outsider)["path"] == "kernel"

    gateway.agent.reload(bypass_firewall=[])
    gateway.wait_paths("dropped")


def test_a_firewall_that_forwarded_packets_do_not_cross_costs_nothing(lab):
    gateway = Gateway(lab, start=False)
    gateway.router.nft(chain("input", "ct state invalid drop"))
    gateway.router.nft("table inet empty {\nchain f {\ntype filter hook forward priority 0\n}\n"
                       "chain n {\ntype nat hook postrouting priority 0\n}\nchain unused {\ndrop\n}\n}")
    gateway.router.nft("table inet asleep {\nflags dormant\n"
                       "chain f {\ntype filter hook forward priority 0\ndrop\n}\n}")
    for flavour in FIREWALLS[1:]:
        iptables(gateway, flavour, "-A INPUT -p tcp --dport 23 -j DROP")
        iptables(gateway, flavour, "-t mangle -A OUTPUT -p tcp --dport 23 -j DROP")
    gateway.start()
    assert gateway.obstacles() == []

    gateway.router.nft("add table inet asleep")
    gateway.wait_paths("dropped")


def test_a_rule_holds_back_only_its_own_family_and_interface(lab):
    gateway = Gateway(lab, "xdp")
    lab.host("c", gateway.router, 3)
    cases = [
        (chain("prerouting", "udp dport 40000 drop", "ip"), ("dropped", "fast")),
        (chain("postrouting", "udp dport 40000 drop", "ip6"), ("fast", "dropped")),
        (chain('ingress device "a"', "udp dport 40000 drop", "netdev"), ("dropped", "dropped")),
        (chain('ingress device "c"', "drop", "netdev"), ("fast", "fast")),
        (chain("egress devices = { c, b }", "udp dport 40000 drop", "netdev"), ("dropped", "dropped")),
        (chain('egress device "a"', "udp dport 40000 drop", "netdev"), ("fast", "fast")),
        (chain('ingress device "a"', "udp dport 40000 drop"), ("dropped", "dropped")),
    ]
    for ruleset, expected in cases:
        gateway.router.nft(ruleset)
        gateway.wait_obstacles("firewall")
        gateway.wait_paths(*expected)
        gateway.router.nft("flush ruleset")
        gateway.wait_obstacles()


def test_other_peoples_policy_rules_hold(lab):
    gateway = Gateway(lab, "xdp")
    gateway.router.ip("route add blackhole default table 7", "rule add from 198.19.1.0/24 lookup 7 pref 100")
    gateway.wait_paths("dropped", "fast")
    gateway.router.ip("rule del pref 100")
    gateway.router.ip("-6 rule add iif lan prohibit pref 200")
    gateway.wait_paths("fast")
    gateway.router.ip("link set dev a down", "link set dev a name lan", "link set dev lan up")
    gateway.wait_paths("fast", "dropped")
    gateway.router.ip("-6 rule del pref 200")

    # These cannot touch a packet from a that the main table forwards.
    gateway.router.ip("rule add iif lo lookup 7", "rule add oif b lookup 7", "rule add lookup 7 pref 40000")
    gateway.router.ip("rule add iif b lookup 7")
    gateway.wait_paths("fast")
    assert gateway.obstacles() == []

    gateway.router.ip("rule del pref 32766")
    gateway.wait_paths("dropped", "fast")


def test_ipsec_policies_hold(lab):
    gateway = Gateway(lab, "tc")
    gateway.router.ip("xfrm policy add src 198.19.1.0/24 dst 198.19.2.0/24 dir out "
                      "tmpl src 198.19.2.1 dst 198.19.2.2 proto esp mode tunnel")
    gateway.wait_paths("dropped", "fast")
    gateway.wait_obstacles("ipsec")
    gateway.router.ip("xfrm policy flush", "xfrm policy add src ::/0 dst 2001:db8::/32 dir fwd action block")
    gateway.wait_paths("fast", "dropped")
    gateway.router.ip("xfrm policy flush")
    gateway.wait_paths("fast")
    gateway.router.ip("xfrm policy setdefault fwd block")
    gateway.wait_paths("dropped")


def test_forwarding_that_is_switched_off_stays_off(lab):
    gateway = Gateway(lab, "xdp")
    # An interface that does not forward would accept redirects, which is an obstacle of its own.
    gateway.router.sysctl("ipv4/conf/a/accept_redirects", 0)
    gateway.router.sysctl("ipv4/conf/a/forwarding", 0)
    gateway.wait_paths("dropped", "fast")
    obstacle, = gateway.wait_obstacles("forwarding_off")
    assert obstacle["interface"] == "a" and "net/ipv4/conf/a/forwarding=1" in obstacle["remedy"]
    gateway.router.sysctl("ipv4/conf/a/forwarding", 1)
    gateway.router.sysctl("ipv6/conf/all/forwarding", 0)
    gateway.wait_paths("fast", "dropped")
    gateway.router.sysctl("ipv6/conf/all/forwarding", 1)
    gateway.wait_paths("fast")
    gateway.router.sysctl("ipv6/conf/a/disable_ipv6", 1)
    gateway.wait_paths("fast", "dropped")


@pytest.mark.parametrize("mode", ["xdp", "tc"])
def test_a_shaper_on_the_egress_gets_every_packet(lab, mode):
    gateway = Gateway(lab, mode)
    # A queue with room for no probe.
    gateway.tc("qdisc add dev b root pfifo limit 0")
    gateway.wait_paths("dropped")
    gateway.tc("qdisc replace dev b root handle 1: tbf rate 100mbit burst 64k latency 1s")
    gateway.wait_paths("fast")

    def shaped():
        return int(gateway.tc("-s qdisc show dev b root").split(" bytes ")[1].split()[0])

    before = shaped()
    gateway.wait_paths("fast")
    assert shaped() - before >= 40


def test_the_kernels_reverse_path_filter_holds(lab):
    gateway = Gateway(lab, "tc")
    gateway.router.ip(f"route add 198.18.0.0/24 via {gateway.b.ip4}")
    behind_b, unknown = "198.18.0.1", "203.0.113.1"
    for setting, of_behind_b, of_unknown in ((1, "dropped", "dropped"), (2, "fast", "dropped"),
                                             (0, "fast", "fast")):
        gateway.router.sysctl("ipv4/conf/all/rp_filter", setting)
        gateway.wait_path(behind_b, gateway.b.ip4, of_behind_b)
        gateway.wait_path(unknown, gateway.b.ip4, of_unknown)
        assert gateway.paths(patient=True) == ("fast", "fast")


@pytest.mark.parametrize("mode", ["xdp", "tc"])
def test_urpf_drops_by_the_dst_src_route_of_the_reply(lab, mode):
    gateway = Gateway(lab, mode, start=False)
    a, b = gateway.a, gateway.b
    # Replies to the customer leave by a only if they come from b's network.
    gateway.agent.configure(static_routes=[
        {"dst": "2001:db8:c::/48", "src": "2001:db8:ff:2::/64", "via": a.ip6},
        {"dst": "198.18.12.0/24", "src": "198.19.2.0/24", "via": a.ip4},
        *({"dst": dst, "via": b.ip6} for dst in ("2001:db8:c::/47", "2001:db8:e::/48")),
        *({"dst": dst, "via": b.ip4} for dst in ("198.18.12.0/23", "198.18.14.0/24")),
    ])
    gateway.start()
    families = [(b.ip6, "2001:db8:c::1", "2001:db8:e::1", "2001:db8:dead::1"),
                (b.ip4, "198.18.12.1", "198.18.14.1", "203.0.113.1")]
    for urpf, expected in (("strict", ["fast", "dropped", "dropped", "dropped"]),
                           ("loose", ["fast", "fast", "fast", "dropped"]), ("off", ["fast"] * 4)):
        gateway.agent.reload(interfaces=gateway.interfaces(urpf=urpf))
        for host, customer, behind_b, unknown in families:
            pairs = [(customer, host), (customer, behind_b), (behind_b, host), (unknown, host)]
            wait_equal(lambda: [gateway.path(*pair) for pair in pairs], expected, f"{urpf} uRPF")
    assert gateway.agent.show("status")["counters"]["dropped"]["urpf"] >= 8 * 20


def test_urpf_holds_while_the_fast_path_stands_aside_and_spares_neighbour_discovery(lab):
    gateway = Gateway(lab)
    gateway.agent.reload(interfaces=gateway.interfaces(urpf="strict"))
    gateway.router.nft(chain("forward", "counter"))
    gateway.wait_paths("kernel")
    assert gateway.path("203.0.113.1", gateway.b.ip4) == "dropped"
    assert gateway.path("2001:db8:dead::1", gateway.b.ip6) == "dropped"
    for node in (gateway.router, gateway.a.node):
        node.ip("neigh flush all")
    gateway.a.node.wait_reaches(gateway.b.ip6)

    gateway.agent.reload(interfaces=gateway.interfaces(urpf="strict", dataplane="off"))
    gateway.wait_hook("a", "off", '"urpf" has no effect')
    assert 'a: "urpf" has no effect' in gateway.agent.log()


def test_forwarding_is_turned_on_and_router_advertisements_keep_their_default_route(lab):
    router, isp = lab.node("router", forwarding=False), lab.node("isp")
    uplink, upstream = lab.link(router, isp)
    router.sysctl("ipv6/conf/to-isp/accept_ra", 1)
    sender = isp.socket(socket.AF_INET6, socket.SOCK_RAW, socket.IPPROTO_ICMPV6)
    sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS, 255)
    advertisement = bytes([134, 0, 0, 0, 64, 0, 7, 8]) + bytes(8)
    sender.sendto(advertisement, (uplink.link_local, 0, 0, upstream.index))
    wait_until(lambda: router.route("::/0"), "the router learns a default")

    lab.xbabel(router)
    assert router.sysctl("ipv4/ip_forward") == router.sysctl("ipv6/conf/all/forwarding") == "1"
    assert router.sysctl("ipv6/conf/to-isp/accept_ra") == "2"
    assert router.route("::/0")["gateway"] == upstream.link_local


def test_without_set_sysctls_forwarding_stays_off_and_status_says_so(lab):
    router = lab.node("router", forwarding=False)
    lab.link(router, lab.node("peer"))
    agent = lab.xbabel(router, kernel={"set_sysctls": False})
    wait_equal(lambda: sorted(each["detail"] for each in agent.show("status")["fast_path"]["obstacles"]),
               ["IPv4 forwarding is off", "IPv6 forwarding is off"], "the obstacles")
    assert router.sysctl("ipv4/ip_forward") == router.sysctl("ipv6/conf/all/forwarding") == "0"
