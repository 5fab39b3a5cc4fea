"""Which hook each link gets, and beside whom."""

import signal

import pytest

from harness import Capture, Prober, bpf, packets, wait_equal, wait_until
from harness.gateway import Gateway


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
            gateway.assert_nothing_left()
    stream.assert_lossless()
    gateway.wait_paths("fast")


def test_many_links_at_once_all_get_a_hook(lab):
    gateway = Gateway(lab)
    gateway.agent.signal(signal.SIGSTOP)
    gateway.router.ip(*(f"link add name x{n} type veth peer name y{n}" for n in range(20)))
    gateway.agent.signal(signal.SIGCONT)
    wait_equal(lambda: [each["hook"] for each in gateway.agent.show("interfaces")], ["tc"] * 42, "the hooks")
    gateway.agent.stop()
    gateway.assert_nothing_left()


def test_xdp_forwards_by_itself_and_leaves_to_tc_an_egress_that_would_lose_the_frames(lab):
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


def test_a_link_whose_driver_refuses_xdp_alone_falls_back_to_tc(lab):
    gateway = Gateway(lab, "xdp", start=False)
    far = gateway.a.node
    gateway.router.ip(f"link add c numrxqueues 1 up type veth peer name peer numtxqueues 2 netns {far.path}")
    far.run("ethtool", "-L", "peer", "tx", "2")
    settings = gateway.router.run("ethtool", "-k", "c").stdout
    gateway.start()
    gateway.wait_hook("c", "tc", "number of rx queues")
    gateway.wait_hook("b", "xdp")
    assert gateway.router.run("ethtool", "-k", "c").stdout == settings

    far.run("ethtool", "-L", "peer", "tx", "1")
    gateway.agent.reload()
    gateway.wait_hook("c", "xdp")


def test_xdp_allows_a_jumbo_mtu_and_leaves_jumbo_frames_to_tc(lab):
    gateway = Gateway(lab, "xdp")
    a, b = gateway.a, gateway.b
    for port in (a, a.peer, b, b.peer):
        port.node.ip(f"link set dev {port.name} mtu 9000")
    gateway.wait_hook("a", "xdp")
    for dst in (a.peer.ip6, b.ip4, b.ip6):

        def answers_without_the_stack():
            before = gateway.router.kernel_forwarded()
            done = a.node.run("ping", "-c1", "-W1", "-Mdo", "-s8900", dst, check=False)
            return done.returncode == 0 and gateway.router.kernel_forwarded() == before

        wait_until(answers_without_the_stack, f"a jumbo frame to {dst}")


def test_a_bridge_is_accelerated_and_its_port_is_left_alone(lab):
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
def test_a_tag_for_no_configured_vlan_is_not_routed(lab, mode):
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


def test_another_xdp_program_keeps_its_place_until_it_leaves(lab):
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
def test_tcx_programs_ahead_see_all_and_those_behind_see_what_is_not_forwarded(lab, mode):
    gateway = Gateway(lab, mode, start=False)
    ahead, behind = (bpf.Program(lab.bpffs / name, "tc", bpf.TC_NEXT) for name in ("ahead", "behind"))
    ahead.attach_tcx(gateway.a.peer)
    gateway.start()
    behind.attach_tcx(gateway.a.peer)
    gateway.wait_hook("a", "tc", "see only what it does not forward")
    before = ahead.seen()
    assert gateway.paths(patient=True) == ("fast", "fast")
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
def test_a_tc_filter_added_later_still_sees_every_packet(lab, mode, qdisc):
    gateway = Gateway(lab, mode)
    gateway.tc(f"qdisc add dev a {qdisc}")
    for verdict, path in ((bpf.TC_NEXT, "fast"), (bpf.TC_PASS, "kernel"), (bpf.TC_DROP, "dropped")):
        other = bpf.Program(lab.bpffs / f"other{verdict}", "tc", verdict)
        gateway.tc(f"filter replace dev a ingress pref 50000 handle 1 bpf da pinned {other.pin}")
        gateway.wait_hook("a", "tc", "gets only what they pass on")
        gateway.wait_paths(path)
        before = other.seen()
        gateway.paths()
        wait_until(lambda: other.seen() - before >= 40, "the filter sees every probe")

    gateway.agent.stop()
    assert [each["pref"] for each in gateway.filters("a")] == [50000]
    gateway.agent.start()
    wait_equal(lambda: len(gateway.filters("a")), 2, "xbabel adds its filter")
    gateway.tc("filter del dev a ingress pref 50000")
    gateway.wait_paths("fast")
    wait_equal(lambda: gateway.filters("a"), [], "xbabel goes back to tcx")
    assert qdisc in gateway.tc("qdisc show dev a")


def test_a_displaced_program_is_noticed_and_put_back(lab):
    gateway = Gateway(lab, "xdp")
    before = gateway.pins()
    for hook in ("xdp", "tcx"):
        bpf.detach(gateway.agent.pin_dir / f"{hook}-v1-{gateway.a.peer.index}")
    (gateway.agent.pin_dir / f"tcx-v1-{gateway.b.peer.index}").unlink()
    wait_equal(lambda: gateway.agent.show("status")["counters"]["repairs"]["hook"], 2, "the repairs")
    wait_equal(gateway.pins, before, "the pins")
    assert gateway.xdp_program("a") and len(bpf.tcx_programs(gateway.a.peer)) == 1
    assert "something removed xbabel's program" in gateway.agent.log()
    gateway.wait_paths("fast")
