"""Programs outlive the agent, change without a gap and leave no trace, with what privileges there are."""

import ipaddress
import signal

import pytest

from harness import bpf, wait_equal, wait_until
from harness.gateway import Gateway


def make_b_use_a_filter(gateway):
    gateway.tc("qdisc add dev b clsact")
    other = bpf.Program(gateway.lab.bpffs / "other", "tc", bpf.TC_NEXT)
    gateway.tc(f"filter add dev b ingress bpf da pinned {other.pin}")
    gateway.wait_hook("b", "tc")


def programs(gateway):
    """The ids at a's XDP and tcx hooks, and of the filters on b that follow another."""
    own_filters = [each["options"]["prog"]["id"] for each in gateway.filters("b")[1:]]
    return [gateway.xdp_program("a"), *bpf.tcx_programs(gateway.a.peer), *own_filters]


def test_twenty_restarts_leave_one_current_program_on_each_hook(lab):
    gateway = Gateway(lab, "xdp", bypass_firewall=["2001:db8::/32", "198.18.0.0/15"])
    a, b = gateway.a, gateway.b
    # Whatever falls to the kernel is lost, so the programs must change without a gap.
    gateway.router.nft("table inet t {\nchain f {\ntype filter hook forward priority 0\ndrop\n}\n}")
    make_b_use_a_filter(gateway)
    for address in (a.ip4, b.ip6):
        gateway.router.wait_reaches(address)
    streams = [lab.stream(a.node, a.ip6, b.node, b.ip6, 500), lab.stream(b.node, b.ip4, a.node, a.ip4, 500)]
    for stream in streams:
        stream.flow()
    events = gateway.router.spawn("ip", "monitor", "link")

    for restart in range(20):
        before = programs(gateway)
        gateway.agent.stop(signal.SIGKILL if restart % 2 else signal.SIGUSR2)
        assert programs(gateway) == before
        gateway.agent.start()
        wait_until(lambda: not set(programs(gateway)) & set(before), "the new programs take over")
        assert len(programs(gateway)) == 3
    for stream in streams:
        stream.assert_lossless()
    assert "DOWN" not in events.log()

    gateway.agent.stop(signal.SIGKILL)
    gateway.agent.cleanup()
    gateway.assert_nothing_left()
    assert len(gateway.filters("b")) == 1


def test_an_upgrade_takes_over_from_programs_with_other_maps(lab):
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
    gateway.assert_nothing_left()


def test_growing_maps_swap_the_programs_on_every_kind_of_hook_without_loss(lab):
    gateway = Gateway(lab, "xdp")
    a, b = gateway.a, gateway.b
    make_b_use_a_filter(gateway)
    streams = [lab.stream(a.node, a.ip6, b.node, b.ip6, 500), lab.stream(b.node, b.ip4, a.node, a.ip4, 500)]
    for stream in streams:
        stream.flow()
    before, by_kernel = programs(gateway), gateway.router.kernel_forwarded()
    # These part from each other at many depths, so each needs a node of the index.
    base = ipaddress.IPv6Address("2001:db8:1000::")
    gateway.router.ip(*(f"route add {base + (n << 80) + (1 << shift)} via {b.ip6}"
                        for n in range(1500) for shift in range(0, 80, 8)))
    wait_until(lambda: not set(programs(gateway)) & set(before), "larger programs take over")
    for stream in streams:
        stream.assert_lossless()
    assert gateway.router.kernel_forwarded() - by_kernel < 20
    gateway.wait_path(a.ip6, "2001:db8:1000::1", "fast")


@pytest.mark.parametrize("mode", ["off", "tc"])
def test_a_successor_removes_the_programs_that_it_does_not_want(lab, mode):
    gateway = Gateway(lab, "xdp")
    gateway.agent.stop(signal.SIGUSR2)
    gateway.agent.configure(interfaces=[{"name": "b", "babel": False, "dataplane": mode}])
    gateway.agent.start()
    expected = None if mode == "off" else [f"tcx-v1-{gateway.b.peer.index}"]
    wait_equal(gateway.pins, expected, "the pins")
    gateway.wait_paths("kernel")


def test_a_link_that_leaves_takes_no_program_along_and_leaves_no_pin(lab):
    gateway = Gateway(lab, "xdp")
    elsewhere = lab.node("elsewhere")
    gateway.router.ip(f"link set dev b netns {elsewhere.path}", "link del dev a")
    wait_equal(gateway.pins, [], "the pins")
    assert "xdp" not in elsewhere.ip_json("link show dev b")[0]


def test_a_second_agent_cannot_take_the_pins_of_a_running_one(lab):
    gateway = Gateway(lab)
    second = lab.xbabel(lab.node("second"), start=False, pin_dir=str(gateway.agent.pin_dir))
    second.launch()
    assert second.wait() == 1 and "another xbabel is using" in second.log()
    assert gateway.paths(patient=True) == ("fast", "fast")


def capabilities(*names):
    return ["setpriv", "--bounding-set", ",".join(["-all", *(f"+{name}" for name in names)])]


def test_three_capabilities_are_enough_for_a_restart_and_for_every_guard(lab):
    gateway = Gateway(lab, "xdp", start=False)
    gateway.router.run("iptables-legacy", "-w", "-A", "INPUT", "-p", "tcp", "--dport", "23", "-j", "DROP")
    for stop in (signal.SIGUSR2, signal.SIGTERM):
        before = gateway.xdp_program("a")
        gateway.agent.start(*capabilities("bpf", "net_admin", "perfmon"))
        gateway.wait_hook("a", "xdp")
        gateway.wait_paths("fast")
        assert gateway.xdp_program("a") != before and gateway.obstacles() == []
        gateway.agent.stop(stop)
    gateway.assert_nothing_left()


def test_without_cap_bpf_the_kernel_forwards_and_status_names_it(lab):
    gateway = Gateway(lab, start=False, static_routes=[{"dst": "198.18.0.0/24", "via": "198.19.2.2"}])
    gateway.agent.start(*capabilities("net_admin"))
    gateway.wait_path(gateway.a.ip4, "198.18.0.1", "kernel")
    assert "CAP_BPF" in gateway.wait_obstacles("unavailable")[0]["detail"]
    assert "CAP_BPF" in gateway.agent.log()


def test_without_bpffs_the_programs_last_as_long_as_the_agent(lab):
    gateway = Gateway(lab, pin_dir=str(lab.directory / "pins"))
    assert "mount -t bpf" in gateway.agent.log()
    assert not gateway.agent.pin_dir.exists()
    gateway.agent.stop(signal.SIGKILL)
    gateway.wait_paths("kernel")


def test_with_read_only_sysctls_it_names_the_one_to_set_and_follows_the_host(lab):
    gateway = Gateway(lab, start=False)
    gateway.router.sysctl("ipv6/conf/all/forwarding", 0)
    script = 'mount -o bind,ro /proc/sys /proc/sys && exec "$@"'
    gateway.agent.start("unshare", "--mount", "sh", "-c", script, "sh")
    gateway.wait_paths("fast", "dropped")
    assert "sysctl net/ipv6/conf/all/forwarding=1" in gateway.agent.log()
    gateway.router.sysctl("ipv6/conf/all/forwarding", 1)
    gateway.wait_paths("fast")
