"""Memberships, addresses and identities that change or clash, and the sysctls that the agent needs."""

import json
import shutil
import socket
from signal import SIGCONT, SIGSTOP, SIGUSR2

import pytest

from harness import HELLO, Capture, Prober, packets, wait_equal, wait_until
from harness.advertiser import advertise
from harness.agent import binary
from harness.shapes import line, prefixes

# A refused route is tried again after a minute in any case.
SOON = 20


def warnings(agent):
    return " ".join(agent.show("status")["warnings"])


def has_joined(node, name):
    return "ff02::1:6" in node.ip(f"-6 maddress show dev {name}")


@pytest.mark.parametrize("how", ["mtu", "made again"])
def test_a_lost_membership_is_repaired(lab, how):
    node = lab.node("router")
    make = ["link add to-x index 70 up type veth peer name x", "link set x up"]
    node.ip(*make)
    agent = lab.xbabel(node)
    wait_until(lambda: has_joined(node, "to-x"), "it joins")
    agent.signal(SIGSTOP)
    if how == "mtu":
        node.ip("link set to-x mtu 1200", "link set to-x mtu 1500")
    else:
        node.ip("link del to-x", *make)
    wait_until(lambda: node.ip("-6 address show dev to-x scope link -tentative"), "the address is back")
    assert not has_joined(node, "to-x")
    agent.signal(SIGCONT)
    wait_until(lambda: has_joined(node, "to-x"), "it joins again", SOON)
    assert agent.metric("xbabel_repairs_total", kind="membership") == 1


def test_a_join_that_was_refused_is_shown_and_tried_again(lab):
    node = lab.node("router")
    try:
        usual = node.sysctl("core/optmem_max")
        node.sysctl("core/optmem_max", usual)
    except OSError:
        pytest.skip("before Linux 6.8, optmem_max is the whole machine's")
    agent = lab.xbabel(node)
    node.sysctl("core/optmem_max", 32)
    lab.link(node, lab.node("x"))
    wait_until(lambda: "optmem_max" in agent.log(), "the log has the remedy")
    assert "optmem_max" in warnings(agent)
    node.sysctl("core/optmem_max", usual)
    wait_until(lambda: has_joined(node, "to-x") and not warnings(agent), "it joins", SOON)


def test_routes_are_installed_as_soon_as_their_preferred_source_comes(lab):
    mesh = line(lab, ["xbabel"] * 2, start=False)
    here, sources = mesh.nodes[0], {"ipv6": "2001:db8:5::5", "ipv4": "198.51.100.5"}
    rules = [{"family": family, "preferred_source": source} for family, source in sources.items()]
    mesh.agent(0).configure(filters={"install": rules})
    for router in mesh.routers:
        router.start()
    wait_until(lambda: mesh.agent(0).counter("refused_routes") >= 2, "the kernel refuses them")
    for source, prefix in zip(sources.values(), prefixes(mesh.nodes[1])):
        here.own(source)
        assert wait_until(lambda: here.route(prefix), "the route is there", SOON)["prefsrc"] == source


def test_an_uplink_made_after_the_start_takes_advertisements(lab):
    edge, isp = lab.node("edge", forwarding=False), lab.node("isp")
    edge.sysctl("ipv6/conf/default/accept_ra", 1)
    lab.xbabel(edge)
    advertise(lab.link(edge, isp, names=("wan", "eth0"))[1], 1800)
    wait_until(lambda: edge.route("::/0"), "it has a default route", SOON)


@pytest.mark.parametrize("set_sysctls", [True, False])
def test_a_router_with_only_source_specific_defaults_sends_icmp_errors_outside(lab, set_sysctls):
    edge, core = lab.nodes("edge", "core")
    outer, inner = lab.link(edge, core)
    lan = lab.host("lan", core, 7)
    core.ip("link set lan mtu 1400")
    lab.xbabel(edge, announce=[{"dst": "0.0.0.0/0", "src": "198.19.7.0/24"}])
    agent = lab.xbabel(core, kernel={"set_sysctls": set_sysctls})
    wait_until(lambda: core.exit_for("203.0.113.9", lan.peer.ip4), "core has the default")
    if not set_sysctls:
        assert "sysctl net.ipv4.icmp_errors_use_inbound_ifaddr=1" in warnings(agent)
        return
    capture = Capture(outer)
    large = packets.ip("203.0.113.9", lan.ip4, packets.udp("203.0.113.9", lan.ip4, bytes(1450)))

    def is_told():
        capture.send(packets.ethernet(outer.mac, inner.mac, large))
        return any(f[23] == socket.IPPROTO_ICMP and f[34:36] == b"\3\4" for f in capture.take() if f[12] == 8)

    wait_until(is_told, "Fragmentation Needed goes to the sender", SOON)
    assert warnings(agent) == ""
    core.ip("address add 198.19.1.1/24 dev to-edge")
    wait_until(lambda: "arrive on to-edge" in warnings(agent), "an address without a way out is named")


@pytest.mark.parametrize("mode", [1, 2])
def test_rp_filter_is_warned_of_and_a_converted_file_clears_it(lab, mode):
    """Without an IPv4 address on the interface, the loose mode is strict too."""
    router, peer = lab.nodes("router", "peer")
    far, lan = lab.link(router, peer)[1], lab.host("lan", router, 7)
    other = lab.host("other", router, 8)
    for name in ("all", "to-peer", "lan"):
        router.sysctl(f"ipv4/conf/{name}/rp_filter", mode)
    agent = lab.xbabel(router)

    def check():
        return router.run(binary(), "check", agent.config_path).stderr

    assert "rp_filter drops IPv4 packets on to-peer " in check() and "rp_filter" in warnings(agent)
    prober = Prober(far, {"lan": lan})
    assert prober.receiver_of(other.ip4, lan.ip4) is None

    old = router.directory / "babeld.conf"
    old.write_text("interface to-peer\n")
    agent.stop()
    agent.configure(kernel=json.loads(router.run(binary(), "convert", old).stdout)["kernel"])
    assert "rp_filter" not in check()
    agent.start()
    wait_equal(lambda: prober.receiver_of(other.ip4, lan.ip4), "lan", "the asymmetric path works", SOON)
    assert warnings(agent) == "" and router.sysctl("ipv4/conf/lan/rp_filter") == str(mode)
    router.sysctl("ipv4/conf/to-peer/rp_filter", 1)
    wait_equal(lambda: router.sysctl("ipv4/conf/to-peer/rp_filter"), "0", "it is cleared again", SOON)


def test_neighbours_that_share_an_address_speak_from_their_own(lab):
    mesh = line(lab, ["xbabel"] * 2, start=False)
    ports = [mesh.nodes[0].ports["to-r1"], mesh.nodes[1].ports["to-r0"]]
    for port, router in zip(ports, mesh.routers):
        port.node.ip(f"address add fe80::1/64 dev {port.name} nodad")
        router.start()
    wait_until(lambda: mesh.nodes[0].route(prefixes(mesh.nodes[1])[0]), "they are neighbours", SOON)
    assert [each["address"] for each in mesh.agent(0).show("neighbours")] == [ports[1].link_local]
    assert warnings(mesh.agent(0)) == ""

    def name(**addresses):
        mesh.agent(1).reload(interfaces=[{"name": "to-*", "hello_interval": HELLO, **addresses}])

    name(link_local="fe80::1")
    wait_until(lambda: "fe80::1, which is also" in warnings(mesh.agent(0)), "the clash is shown")
    assert "fe80::1, which is also" in mesh.agent(0).log()
    name(link_local="fe80::2", ipv4="198.19.1.7")
    wait_until(lambda: "fe80::2" in warnings(mesh.agent(1)), "the missing address is named")
    for address in ("198.19.1.7/24", "fe80::2/64 nodad"):
        mesh.nodes[1].ip(f"address add {address} dev to-r0")
    wait_equal(
        lambda: [(mesh.nodes[0].route(each) or {}).get("gateway") for each in prefixes(mesh.nodes[1])],
        ["fe80::2", "198.19.1.7"],
        "the named addresses are the next hops",
    )
    [shown] = mesh.agent(1).show("interfaces")
    assert (shown["link_local"], shown["ipv4"]) == ("fe80::2", "198.19.1.7")


def test_its_own_hellos_coming_back_are_no_clash(lab):
    node = lab.node("router")
    [port] = lab.bridge("switch", [node])
    port.peer.node.ip(f"link set dev {port.peer.name} type bridge_slave hairpin on")
    capture = Capture(port)
    agent = lab.xbabel(node)
    agent.wait_hellos(4)
    assert "Hello" in capture.decode() and warnings(agent) == ""


@pytest.mark.parametrize("configured", [False, True])
def test_a_cloned_router_id_is_reported_and_drawn_again(lab, configured):
    mesh = line(lab, ["xbabel", "babeld", "xbabel"], start=False)
    first, clone = mesh.agent(0), mesh.agent(2)
    first.start()
    shared = first.show("status")["router_id"]
    first.stop(SIGUSR2)
    shutil.copytree(first.state_dir, clone.state_dir)
    if configured:
        for agent in (first, clone):
            agent.configure(router_id=shared)
    for router in mesh.routers:
        router.start()
    if not configured:
        mesh.wait_reaches(0, 2)
    finding = f"also has the router-id {shared}"
    finder = wait_until(lambda: [each for each in (first, clone) if finding in warnings(each)], "it is shown")
    assert finding in finder[0].log()
    assert ({agent.show("status")["router_id"] for agent in (first, clone)} == {shared}) == configured
