"""Two ISPs on one router: who leaves by which, and what a failure changes."""

import fcntl
import json
import os
import re
import select
import struct
import time
from signal import SIGKILL, SIGUSR2

import pytest

from harness import wait_equal, wait_until
from harness.advertiser import advertise
from harness.agent import REPOSITORY, binary
from harness.isps import PRIVATE, QUICK, SERVER4, SERVER6, TARGETS, OneRouter
from harness.isps import states, wait_probed, wait_states
from harness.offload import Udp
from harness.packets import packed

TUNSETIFF, IFF_TUN_NO_PI = 0x400454CA, 0x1001


def test_each_source_leaves_by_its_own_isp_in_the_kernel_and_on_the_fast_path(lab):
    site = OneRouter(lab)
    site.router.nft("flush ruleset")
    site.wait_sources_work(site.laptop)

    def by_kernel():
        before = site.router.kernel_forwarded()
        site.wait_sources_work(site.laptop)
        return site.router.kernel_forwarded() - before

    wait_equal(by_kernel, 0, "the fast path takes all")
    route = site.agent.lookup(SERVER6, site.a.host6)["route"]
    assert (route["origin"], route["interface"]) == ("uplink", "wan-a")
    assert site.agent.lookup(SERVER4)["route"]["interface"] == site.router.exit_for(SERVER4) == "wan-a"
    assert [row["babel"] for row in site.agent.show("interfaces", "--interface", "wan-*")] == [False, False]

    site.agent.reload(interfaces=[{"name": "*", "babel": False, "dataplane": "off"}])
    wait_equal(by_kernel, 8, "the kernel takes all")

    foreign = [route for route in site.router.routes("default") if route["protocol"] != "babel"]
    site.agent.stop()
    assert site.router.routes("default") == foreign and len(foreign) == 4
    assert "babel" not in site.router.ip("rule", "route show table all")


def test_traffic_within_the_site_is_not_captured(lab):
    site = OneRouter(lab, filters={"redistribute": [{"interface": "lan"}]})
    inner = lab.node("inner")
    lab.link(site.router, inner)
    inner.own("2001:db8:b:2::1", "198.18.2.1")
    lab.xbabel(inner, announce=[{"dst": "2001:db8:b:2::/64"}, {"dst": "198.18.2.0/24"}])
    printer = lab.host("printer", site.router, 7)

    def check():
        for src in (site.a.host6, site.b.host6, site.a.host4, PRIVATE):
            for dst in ("2001:db8:b:2::1", printer.ip6) if ":" in src else ("198.18.2.1", printer.ip4):
                site.laptop.wait_reaches(dst, src)

    check()
    inner.wait_reaches(SERVER6, "2001:db8:b:2::1")
    site.a.fail()
    wait_states(site.agent, "failed", "up")
    check()


def test_a_black_hole_is_noticed_within_5_s_at_the_defaults_and_masquerade_follows(lab):
    site = OneRouter(lab, timers={})
    site.wait_sources_work(site.laptop)
    site.wait_seen_from(site.laptop, PRIVATE, site.a.wan.ip4)
    monitor = site.router.spawn(binary(), "monitor", "--json", "--socket", site.agent.socket, log="events")
    wait_until(lambda: '"uplink"' in monitor.log(), "the monitor listens")

    def events():
        """Of ISP A's IPv4."""
        lines = monitor.log().split("\n")[:-1]
        uplinks = [event for event in map(json.loads, lines) if event["event"] == "uplink"]
        return [event for event in uplinks if (event["interface"], event["family"]) == ("wan-a", "ipv4")]

    site.a.fail()
    start = time.time()
    wait_until(lambda: len(events()) > 1, "the failure is noticed")
    assert events()[1]["time"] - start < 5
    wait_states(site.agent, "failed", "up")
    assert site.seen_from(site.laptop, PRIVATE) == site.seen_from(site.router, "0.0.0.0") == site.b.wan.ip4
    assert site.seen_from(site.router, "::") == site.b.wan.ip6
    assert "unreachable" in site.laptop.run("ping", "-c1", "-I", site.a.host6, SERVER6, check=False).stdout
    site.wait_sources_work(site.laptop, site.b)
    assert [route["src"] for route in site.agent.show("routes")] == [site.b.block4, site.b.block6]

    assert site.agent.metric("xbabel_uplink_up", interface="wan-a") == 0
    assert site.agent.metric("xbabel_uplink_up", interface="wan-b") == 2
    assert site.agent.metric("xbabel_uplink_default", interface="wan-b") == 2
    assert site.agent.metric("xbabel_uplink_failures_total") == 2
    assert site.agent.metric("xbabel_uplink_probe_loss_ratio", interface="wan-a", target=SERVER4) > 0
    assert 0 < site.agent.metric("xbabel_uplink_probe_rtt_seconds", interface="wan-b", target=SERVER4) < 3
    assert "no target answers" in site.agent.cli("show", "uplinks").stdout
    assert "wan-a, ipv6: failed" in site.agent.cli("show", "status").stdout
    assert "uplink wan-a, ipv4: failed: no target answers" in site.agent.log()

    site.a.mend()
    wait_states(site.agent, "recovering", "up")
    assert site.seen_from(site.laptop, PRIVATE) == site.b.wan.ip4
    site.wait_seen_from(site.laptop, PRIVATE, site.a.wan.ip4)
    site.wait_sources_work(site.laptop)

    history = ["up", "failed", "recovering", "up"]
    wait_equal(lambda: [event["state"] for event in events()], history, "the monitor's events")


def test_dead_targets_and_a_strict_reverse_path_check_take_nothing_down(lab):
    interfaces = [{"name": "lan", "babel": False}, {"name": "wan-*", "babel": False, "urpf": "strict"}]
    site = OneRouter(lab, interfaces=interfaces)
    site.server.ip(*(f"address del {target} dev lo" for target in TARGETS[1::2]))
    wait_probed(site.agent, 12)
    assert site.agent.metric("xbabel_uplink_failures_total") == 0
    assert site.agent.metric("xbabel_uplink_probe_loss_ratio", interface="wan-b", target=TARGETS[1]) > 0.5
    for address in (site.b.wan.ip6, site.b.wan.ip4):
        site.server.wait_reaches(address, SERVER6 if ":" in address else SERVER4)

    stream = lab.stream(site.laptop, PRIVATE, site.server, SERVER4, rate=200)
    stream.flow(20)
    site.server.nft(
        "table inet deaf { chain input { type filter hook input priority 0;"
        "icmp type echo-request drop; icmpv6 type echo-request drop; }; }"
    )
    wait_states(site.agent, "failed", "failed")
    assert [row["in_service"] for row in site.agent.show("uplinks")] == [True, True, False, False]
    assert site.seen_from(site.laptop, site.a.host6) == site.a.host6
    assert site.seen_from(site.laptop, PRIVATE) == site.a.wan.ip4
    stream.assert_lossless()


def test_an_offloaded_masqueraded_flow_moves_to_the_other_isp(lab):
    site = OneRouter(lab, flow_offload="auto")
    site.laptop.ip(f"route replace 0.0.0.0/0 via {PRIVATE[:-1]}1 src {PRIVATE}")
    site.wait_seen_from(site.laptop, PRIVATE, site.a.wan.ip4)
    flow = Udp(site.router, site.laptop, site.server, SERVER4)
    flow.wait_path("fast")
    assert flow.seen_from == site.a.wan.ip4

    listener = site.server.socket(flow.server.family)
    address = flow.server.getsockname()
    flow.server.close()
    listener.bind(address)
    site.a.fail()

    def sender():
        flow.client.send(b"still there")
        return listener.recvfrom(100)[1][0] if select.select([listener], [], [], 0.05)[0] else None

    wait_equal(sender, site.b.wan.ip4, "the flow's new address")


@pytest.mark.parametrize("signal", [SIGUSR2, SIGKILL])
def test_a_restart_and_a_reload_lose_nothing_and_trust_no_failed_uplink(lab, signal):
    site = OneRouter(lab)
    for failed, isp in ((False, site.a), (True, site.b)):
        if failed:
            site.a.fail()
            wait_states(site.agent, "failed", "up")
        site.wait_seen_from(site.laptop, PRIVATE, isp.wan.ip4)
        streams = [
            lab.stream(site.laptop, src, site.server, dst, rate=200)
            for src, dst in ((isp.host6, SERVER6), (PRIVATE, SERVER4))
        ]
        for stream in streams:
            stream.flow(20)
        before = site.router.ip("rule", "route show table all proto babel")
        site.agent.stop(signal)
        site.agent.start()
        assert states(site.agent) == {"wan-a": "failed" if failed else "up", "wan-b": "up"}
        site.agent.reload(uplinks=[each.uplink(**QUICK, metric=10 + failed) for each in site.isps])
        wait_probed(site.agent, 2)
        assert site.router.ip("rule", "route show table all proto babel") == before
        for stream in streams:
            stream.assert_lossless()
    assert "relearning" not in site.agent.log()

    site.agent.stop(signal)
    (site.agent.state_dir / "uplinks.json").write_text('{"version": 1, "uplinks": [7')
    site.agent.start()
    assert "uplinks.json is corrupt" in site.agent.log()
    wait_states(site.agent, "failed", "up")

    site.agent.stop(signal)
    site.agent.configure(uplinks=[])
    site.agent.start()
    wait_equal(lambda: site.router.routes("table all proto babel"), [], "the uplinks' routes are removed")


def test_defaults_of_every_kind_are_followed(lab):
    site = OneRouter(lab, start=False)
    router, a, b = site.router, site.a, site.b
    for version in (6, 4):
        router.run("ip", f"-{version}", "route", "flush", "default")
    site.agent.start()
    wait_states(site.agent, "down", "down")
    assert "it has no default route" in site.agent.cli("show", "uplinks").stdout

    # Two advertisements give two routes of one metric, and two clients one multipath route.
    for isp in site.isps:
        router.sysctl(f"ipv6/conf/{isp.interface}/accept_ra", 2)
        advertise(isp.line, 600)
    router.ip(f"route add 0.0.0.0/0 nexthop via {a.line.ip4} nexthop via {b.line.ip4}")
    wait_states(site.agent, "up", "up")
    site.wait_sources_work(site.laptop)
    advertise(a.line, 1)
    wait_states(site.agent, "down/up", "up")
    advertise(b.line, 0)
    wait_states(site.agent, "down/up", "down/up")

    hops = " ".join(f"nexthop via {isp.line.link_local} dev {isp.interface}" for isp in site.isps)
    router.ip(f"route add ::/0 metric 512 {hops}", "route del 0.0.0.0/0")
    router.ip(f"route add 0.0.0.0/0 via {a.line.ip4} mtu 1400 table 100")
    site.agent.reload(
        kernel={"import_tables": [254, 100]}, static_routes=[{"dst": "0.0.0.0/0", "via": b.line.ip4}]
    )
    wait_states(site.agent, "up", "up")
    site.wait_sources_work(site.laptop)
    assert "mtu 1400" in router.ip(f"route get {SERVER4} from {a.host4} iif lan")


def test_a_point_to_point_uplink_may_come_and_go(lab):
    site = OneRouter(lab, start=False)
    site.agent.configure(
        uplinks=[{"interface": "ppp0", "sources": [site.a.block6], "probe": [SERVER4]}, site.b.uplink()]
    )
    site.agent.start()
    assert site.agent.show("uplinks")[0]["detail"] == "there is no such interface"
    for address in ("198.19.9.2", "198.19.9.3"):
        with site.router.entered():
            tunnel = os.open("/dev/net/tun", os.O_RDWR)
        fcntl.ioctl(tunnel, TUNSETIFF, struct.pack("16sH22x", b"ppp0", IFF_TUN_NO_PI))
        site.router.ip(f"address add {address} peer 198.19.9.1 dev ppp0", "link set ppp0 up")
        site.router.ip("route add 0.0.0.0/0 dev ppp0 metric 50", "route add ::/0 dev ppp0 metric 50")

        def sources():
            """Of the IP packets that leave for the server."""
            site.seen_from(site.laptop, site.a.host6, timeout=0)
            while select.select([tunnel], [], [], 0)[0]:
                packet = os.read(tunnel, 2000)
                if packed(SERVER6) == packet[24:40] or packed(SERVER4) == packet[16:20]:
                    seen.add(packet[8:24] if packet[0] >> 4 == 6 else packet[12:16])
            return seen

        seen = set()
        wait_equal(sources, {packed(site.a.host6), packed(address)}, "traffic and probes take the link")
        assert site.router.exit_for(SERVER4) == "ppp0"
        os.close(tunnel)
        wait_states(site.agent, "down", "up")
        site.wait_seen_from(site.laptop, PRIVATE, site.b.wan.ip4)


def test_probes_need_the_capability_that_the_unit_and_the_pod_have(lab):
    site = OneRouter(lab, start=False)
    site.a.fail()
    site.agent.start("setpriv", "--bounding-set", "-all,+bpf,+net_admin,+perfmon")
    wait_until(lambda: "needs CAP_NET_RAW" in site.agent.cli("show", "uplinks").stdout, "it says why")
    assert states(site.agent) == {"wan-a": "up", "wan-b": "up"}
    site.agent.stop()

    unit = re.search("CapabilityBoundingSet=(.*)", (REPOSITORY / "deploy/systemd/xbabel.service").read_text())
    pod = re.search(r"add: \[(.*)\]", (REPOSITORY / "deploy/kubernetes/daemonset.yaml").read_text())
    granted = set(unit[1].replace("CAP_", "").split()) & set(pod[1].split(", "))
    site.agent.start("setpriv", "--bounding-set", ",+".join(["-all", *granted]).lower())
    wait_states(site.agent, "failed", "up")


def test_check_lists_what_uplinks_would_announce_and_nothing_is_sent_unasked(lab):
    site = OneRouter(lab, start=False)
    site.agent.configure(uplinks=[site.a.uplink(probe=[]), site.b.uplink(probe=[SERVER6])])
    report = site.router.run(binary(), "check", site.agent.config_path)
    assert re.search(rf"^::/0 from {site.b.block6} +0 +uplinks\[1\]$", report.stdout, re.MULTILINE)
    assert "uplinks[1].probe" in report.stderr and "one target" in report.stderr
    site.a.node.nft(
        "table inet watch { counter seen {}; chain in { type filter hook prerouting priority 0;"
        'iifname "customer" icmp type echo-request counter name seen;'
        'iifname "customer" icmpv6 type echo-request counter name seen;'
        'iifname "customer" udp dport 6696 counter name seen; }; }'
    )
    site.agent.start()
    wait_probed(site.agent, 2)
    assert "packets 0 " in site.a.node.run("nft", "list", "counter", "inet", "watch", "seen").stdout
