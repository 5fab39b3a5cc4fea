"""Which hook each link gets, beside whom, and for how long."""

import os
import signal

import pytest

from harness import Capture, Prober, bpf, packets, wait_equal, wait_until
from harness.gateway import Gateway


def pins(gateway):
    folder = gateway.agent.pin_dir
    return sorted(pin.name for pin in folder.iterdir()) if folder.exists() else None


def assert_nothing_left(gateway):
    assert pins(gateway) is None
    for port in (gateway.a.peer, gateway.b.peer):
        assert gateway.xdp_program(port.name) is None
        assert bpf.tcx_programs(port) == []
        assert "xbabel" not in str(gateway.filters(port.name))


def test_auto_picks_tc_on_veth_and_a_reload_changes_hooks_without_loss(lab):
    gateway = Gateway(lab, "xdp")
    stream = lab.stream(gateway.a.node, gateway.a.ip6, gateway.b.node, gateway.b.ip6)
    for mode, hook, words in (("auto", "tc", "veth"), ("off", "off", '"off"'), ("xdp", "xdp", '"xdp"'),
                              ("tc", "tc", '"tc"')):
        stream.flow()
        gateway.mode = mode
        gateway.agent.reload(interfaces=gateway.interfaces())
        gateway.wait_hook("a", hook, words)
        assert (gateway.xdp_program("a") is not None) == (hook == "xdp")
        if mode == "off":
            assert_nothing_left(gateway)
    stream.assert_lossless()
    gateway.wait_paths("fast")


def test_xdp_forwards_by_itself_and_f5_leaves_to_tc_an_egress_that_would_lose_the_frames(lab):
    gateway = Gateway(lab, "xdp")
    # A capture lies between the two hooks, so it sees what XDP leaves.
    tap = Capture(gateway.a.peer)

    def passes_xdp():
        tap.take()
        paths = gateway.paths()
        return paths, any(b"xbabel-probe" in frame for frame in tap.take())

    wait_equal(passes_xdp, (("fast", "fast"), False), "XDP forwards")
    gateway.b.node.run("ethtool", "-K", "eth0", "gro", "off")
    wait_equal(passes_xdp, (("fast", "fast"), True), "tc forwards")

    untouched = lab.host("c", gateway.router, 3)
    untouched.node.socket().bind(("::", 40000))
    prober = Prober(gateway.a, {"c": untouched})
    for pair in ((gateway.a.ip4, untouched.ip4), (gateway.a.ip6, untouched.ip6)):
        assert prober.probe([pair] * 20, arrivals=20) == ["c"] * 20
        gateway.wait_path(*pair, "fast", prober)
    assert gateway.agent.metric("xbabel_redirect_failures_total") == 0


def test_f8_a_link_whose_driver_refuses_xdp_alone_falls_back_to_tc(lab):
    gateway = Gateway(lab, "xdp", start=False)
    for port in (gateway.a, gateway.a.peer):
        port.node.ip(f"link set dev {port.name} mtu 9000")
    settings = gateway.router.run("ethtool", "-k", "a").stdout
    gateway.start()
    gateway.wait_hook("a", "tc", "MTU is too large")
    gateway.wait_hook("b", "xdp")
    assert gateway.router.run("ethtool", "-k", "a").stdout == settings
    assert gateway.router.ip_json("link show dev a")[0]["mtu"] == 9000

    for port in (gateway.a, gateway.a.peer):
        port.node.ip(f"link set dev {port.name} mtu 1500")
    gateway.wait_hook("a", "xdp")


def test_f9_a_bridge_is_accelerated_and_its_port_is_left_alone(lab):
    gateway = Gateway(lab, "xdp")
    port = gateway.a.peer
    gateway.router.ip(f"link add lan address {port.mac} up type bridge", "address flush dev a scope global",
                      "link set dev a master lan", f"address add {port.ip4}/24 dev lan",
                      f"address add {port.ip6}/64 dev lan")
    gateway.wait_hook("a", "off", "port of a bridge")
    gateway.wait_hook("lan", "tc", "refused")
    assert gateway.xdp_program("a") is None and bpf.tcx_programs(port) == []
    gateway.wait_paths("fast")
    gateway.a.node.socket().bind(("::", 40000))
    gateway.wait_path(gateway.b.ip6, gateway.a.ip6, "fast", Prober(gateway.b, {"a": gateway.a}))

    gateway.router.nft("table bridge t {\nchain in {\ntype filter hook input priority 0\n"
                       "udp dport 40000 drop\n}\n}")
    assert gateway.paths() == ("dropped", "dropped")


@pytest.mark.parametrize("mode", ["xdp", "tc"])
def test_f9_a_tag_for_no_configured_vlan_is_not_routed(lab, mode):
    gateway = Gateway(lab, mode)
    a, b = gateway.a, gateway.b
    sender, arrivals = Capture(a), Capture(b)
    for src, dst in ((a.ip4, b.ip4), (a.ip6, b.ip6)):
        frame = packets.ethernet(a.mac, a.peer.mac, packets.ip(src, dst, packets.udp(src, dst, b"tagged")))
        for tag in (b"\x81\x00\x00\x63", b"\x88\xa8\x00\x63"):
            sender.send(frame[:12] + tag + frame[12:])
    gateway.wait_paths("fast")
    assert not [frame for frame in arrivals.frames() if b"tagged" in frame]
    assert gateway.agent.show("status")["counters"]["to_kernel"]["vlan"] == 4


def test_f11_another_xdp_program_keeps_its_place_until_it_leaves(lab):
    gateway = Gateway(lab, "xdp", start=False)
    other = bpf.Program(lab.bpffs / "other", "xdp", bpf.XDP_PASS)
    gateway.router.ip(f"link set dev a xdpdrv pinned {other.pin}")
    theirs = gateway.xdp_program("a")
    gateway.start()
    gateway.wait_hook("a", "tc", "already attached")
    assert gateway.xdp_program("a") == theirs and other.seen() >= 40
    gateway.agent.stop()
    assert gateway.xdp_program("a") == theirs

    gateway.start()
    gateway.router.ip("link set dev a xdpdrv off")
    gateway.wait_hook("a", "xdp")


@pytest.mark.parametrize("mode", ["xdp", "tc"])
def test_f11_tcx_programs_ahead_see_all_and_those_behind_see_what_is_not_forwarded(lab, mode):
    gateway = Gateway(lab, mode, start=False)
    ahead, behind = (bpf.Program(lab.bpffs / name, "tc", bpf.TC_NEXT) for name in ("ahead", "behind"))
    ahead.attach_tcx(gateway.a.peer)
    gateway.start()
    behind.attach_tcx(gateway.a.peer)
    gateway.wait_hook("a", "tc", "see only what it does not forward")
    before = ahead.seen()
    assert gateway.paths() == ("fast", "fast")
    assert ahead.seen() - before >= 40 > behind.seen()
    before = behind.seen()
    gateway.a.node.wait_reaches(gateway.a.peer.ip4)
    assert behind.seen() > before

    ahead.detach_tcx()
    gateway.wait_hook("a", mode)
    for name, port, direction in (("in", gateway.a.peer, "ingress"), ("out", gateway.b.peer, "egress")):
        gateway.wait_paths("fast")
        firewall = bpf.Program(lab.bpffs / name, "tc", bpf.TC_DROP)
        firewall.attach_tcx(port, direction, first=True)
        gateway.wait_paths("dropped")
        firewall.detach_tcx()
    gateway.agent.stop()
    assert len(bpf.tcx_programs(gateway.a.peer)) == 1


@pytest.mark.parametrize("mode, qdisc", [("xdp", "clsact"), ("tc", "ingress")])
def test_f11_a_tc_filter_added_later_still_sees_every_packet(lab, mode, qdisc):
    gateway = Gateway(lab, mode)
    gateway.tc(f"qdisc add dev a {qdisc}")
    for verdict, path in ((bpf.TC_NEXT, "fast"), (bpf.TC_PASS, "kernel"), (bpf.TC_DROP, "dropped")):
        other = bpf.Program(lab.bpffs / f"other{verdict}", "tc", verdict)
        gateway.tc(f"filter replace dev a ingress pref 50000 handle 1 bpf da pinned {other.pin}")
        gateway.wait_hook("a", "tc", "gets only what they pass on")
        gateway.wait_paths(path)
        before = other.seen()
        gateway.paths()
        assert other.seen() - before >= 40

    gateway.agent.stop()
    assert [each["pref"] for each in gateway.filters("a")] == [50000]
    gateway.agent.start()
    wait_equal(lambda: len(gateway.filters("a")), 2, "xbabel adds its filter")
    gateway.tc("filter del dev a ingress pref 50000")
    gateway.wait_paths("fast")
    wait_equal(lambda: gateway.filters("a"), [], "xbabel goes back to tcx")
    assert qdisc in gateway.tc("qdisc show dev a")


def test_f11_a_displaced_program_is_noticed_and_put_back(lab):
    gateway = Gateway(lab, "xdp")
    before = pins(gateway)
    for hook in ("xdp", "tcx"):
        bpf.detach(gateway.agent.pin_dir / f"{hook}-v1-{gateway.a.peer.index}")
    (gateway.agent.pin_dir / f"tcx-v1-{gateway.b.peer.index}").unlink()
    wait_equal(lambda: gateway.agent.show("status")["counters"]["repairs"]["hook"], 2, "the repairs")
    wait_equal(lambda: pins(gateway), before, "the pins")
    assert gateway.xdp_program("a") and len(bpf.tcx_programs(gateway.a.peer)) == 1
    assert "something removed xbabel's program" in gateway.agent.log()
    gateway.wait_paths("fast")


def test_l8_twenty_restarts_leave_one_current_program_on_each_hook(lab):
    gateway = Gateway(lab, "xdp", bypass_firewall=["2001:db8::/32", "198.18.0.0/15"])
    a, b = gateway.a, gateway.b
    # Whatever falls to the kernel is lost, so the programs must change without a gap.
    gateway.router.nft("table inet t {\nchain f {\ntype filter hook forward priority 0\ndrop\n}\n}")
    gateway.tc("qdisc add dev b clsact")
    other = bpf.Program(lab.bpffs / "other", "tc", bpf.TC_NEXT)
    gateway.tc(f"filter add dev b ingress bpf da pinned {other.pin}")
    gateway.wait_hook("b", "tc")
    for address in (a.ip4, b.ip6):
        gateway.router.wait_reaches(address)
    streams = [lab.stream(a.node, a.ip6, b.node, b.ip6, 500), lab.stream(b.node, b.ip4, a.node, a.ip4, 500)]
    for stream in streams:
        stream.flow()
    events = gateway.router.spawn("ip", "monitor", "link")

    def programs():
        own_filters = [each["options"]["prog"]["id"] for each in gateway.filters("b")[1:]]
        return [gateway.xdp_program("a"), *bpf.tcx_programs(a.peer), *own_filters]

    for restart in range(20):
        before = programs()
        gateway.agent.stop(signal.SIGKILL if restart % 2 else signal.SIGUSR2)
        assert programs() == before
        gateway.agent.start()
        wait_until(lambda: not set(programs()) & set(before), "the new programs take over")
        assert len(programs()) == 3
    for stream in streams:
        stream.assert_lossless()
    assert "DOWN" not in events.log()

    gateway.agent.stop(signal.SIGKILL)
    gateway.agent.cleanup()
    assert_nothing_left(gateway)
    assert len(gateway.filters("b")) == 1


def test_l8_an_upgrade_takes_over_from_programs_with_other_maps(lab):
    gateway = Gateway(lab, "xdp")
    gateway.agent.stop(signal.SIGUSR2)
    index = gateway.a.peer.index
    older = [bpf.Program(lab.bpffs / "old-xdp", "xdp", bpf.XDP_PASS),
             bpf.Program(lab.bpffs / "old-tc", "tc", bpf.TC_NEXT)]
    for program, hook in zip(older, ("xdp", "tcx")):
        program.replace(gateway.agent.pin_dir / f"{hook}-v1-{index}")
    gateway.wait_paths("kernel")
    assert all(program.seen() for program in older)

    gateway.start()
    seen = [program.seen() for program in older]
    gateway.a.node.wait_reaches(gateway.a.peer.ip4)
    assert [program.seen() for program in older] == seen
    assert len(bpf.tcx_programs(gateway.a.peer)) == 1
    gateway.agent.stop()
    assert_nothing_left(gateway)


@pytest.mark.parametrize("mode", ["off", "tc"])
def test_a_successor_removes_the_programs_that_it_does_not_want(lab, mode):
    gateway = Gateway(lab, "xdp")
    gateway.agent.stop(signal.SIGUSR2)
    gateway.agent.configure(interfaces=[{"name": "b", "babel": False, "dataplane": mode}])
    gateway.agent.start()
    wait_equal(lambda: pins(gateway), None if mode == "off" else [f"tcx-v1-{gateway.b.peer.index}"], "the pins")
    gateway.wait_paths("kernel")


def test_a_link_that_leaves_takes_no_program_along_and_leaves_no_pin(lab):
    gateway = Gateway(lab, "xdp")
    elsewhere = lab.node("elsewhere")
    gateway.router.ip(f"link set dev b netns {elsewhere.path}", "link del dev a")
    wait_equal(lambda: pins(gateway), [], "the pins")
    assert "xdp" not in elsewhere.ip_json("link show dev b")[0]


def test_a_second_agent_cannot_take_the_pins_of_a_running_one(lab):
    gateway = Gateway(lab)
    second = lab.xbabel(lab.node("second"), start=False, pin_dir=str(gateway.agent.pin_dir))
    second.launch()
    assert second.wait() == 1 and "another xbabel is using" in second.log()
    assert gateway.paths() == ("fast", "fast")


def capabilities(*names):
    return ["setpriv", "--bounding-set", ",".join(["-all", *(f"+{name}" for name in names)])]


def test_l10_three_capabilities_are_enough_for_a_restart_and_for_every_guard(lab):
    gateway = Gateway(lab, "xdp", start=False)
    gateway.router.run("iptables-legacy", "-w", "-A", "INPUT", "-p", "tcp", "--dport", "23", "-j", "DROP")
    for stop in (signal.SIGUSR2, signal.SIGTERM):
        before = gateway.xdp_program("a")
        gateway.agent.start(*capabilities("bpf", "net_admin", "perfmon"))
        gateway.wait_hook("a", "xdp")
        gateway.wait_paths("fast")
        assert gateway.xdp_program("a") != before and gateway.obstacles() == []
        gateway.agent.stop(stop)
    assert_nothing_left(gateway)


def test_l10_without_cap_bpf_the_kernel_forwards_and_status_names_it(lab):
    gateway = Gateway(lab, start=False, static_routes=[{"dst": "198.18.0.0/24", "via": "198.19.2.2"}])
    gateway.agent.start(*capabilities("net_admin"))
    gateway.wait_path(gateway.a.ip4, "198.18.0.1", "kernel")
    assert "CAP_BPF" in gateway.wait_obstacles("unavailable")[0]["detail"]
    assert "CAP_BPF" in gateway.agent.log()


def test_l10_without_bpffs_the_programs_last_as_long_as_the_agent(lab):
    gateway = Gateway(lab, pin_dir=str(lab.directory / "pins"))
    assert "mount -t bpf" in gateway.agent.log()
    assert not os.path.exists(lab.directory / "pins")
    gateway.agent.stop(signal.SIGKILL)
    gateway.wait_paths("kernel")


def test_l10_with_read_only_sysctls_it_names_the_one_to_set_and_follows_the_host(lab):
    gateway = Gateway(lab, start=False)
    gateway.router.sysctl("ipv6/conf/all/forwarding", 0)
    gateway.agent.start("unshare", "--mount", "sh", "-c", 'mount -o bind,ro /proc/sys /proc/sys && exec "$@"', "sh")
    gateway.wait_paths("fast", "dropped")
    assert "sysctl net/ipv6/conf/all/forwarding=1" in gateway.agent.log()
    gateway.router.sysctl("ipv6/conf/all/forwarding", 1)
    gateway.wait_paths("fast")
