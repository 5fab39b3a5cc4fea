"""Restarts and stops under 1,000 packets a second. The tests assert loss and state, never time."""

import shutil
import time
from signal import SIGKILL, SIGTERM, SIGUSR2

import pytest

from harness import wait_equal, wait_until
from harness.shapes import Hub, address, line, many_prefixes, ring, wait_on_short_path

SECRET = "a secret that the three routers share"


def between_stock_routers(lab, key):
    """Returns xbabel, between babeld and BIRD, and streams through it that flow."""
    mesh = line(lab, ["babeld", "xbabel", "bird"], key=key, start=False)
    agent, far = mesh.agent(1), mesh.nodes[2]
    # Nobody is warned of a crash: at this interval the neighbours wait three seconds or more.
    agent.configure(interfaces=[{**agent.config["interfaces"][0], "hello_interval": 2}])
    for router in mesh.routers:
        router.start()
    far.own("2001:db8:aa::1")
    mesh.routers[2].announce("2001:db8:aa::/48 from 2001:db8:1::/48")
    streams = [
        mesh.stream(2, 0, 6),
        mesh.stream(0, 2, 4),
        lab.stream(mesh.nodes[0], address(mesh.nodes[0]), far, "2001:db8:aa::1"),
    ]
    for stream in streams:
        stream.flow()
    agent.wait_hellos(4)  # BIRD and babeld forgive a missed Hello only once they have heard a few
    return agent, streams


def assert_unnoticed(agent, streams):
    agent.wait_neighbours(2)
    wait_until(
        lambda: sum(
            route["selected"] and not route["local"] and route["neighbour"] is not None
            for route in agent.show("routes")
        )
        == 5,
        "the routes are learnt again",
    )
    agent.wait_hellos(8)
    for stream in streams:
        stream.assert_lossless()


@pytest.mark.parametrize(
    "number, key",
    [(SIGUSR2, SECRET), (SIGKILL, SECRET), (SIGKILL, None)],
    ids=["planned", "killed", "killed-open"],
)
def test_a_restart_between_babeld_and_bird_loses_no_packet(lab, number, key):
    agent, streams = between_stock_routers(lab, key)
    identity = agent.show("status")["router_id"]
    agent.stop(number)
    time.sleep(1)  # the absence under test
    agent.start()
    assert_unnoticed(agent, streams)
    assert agent.show("status")["router_id"] == identity


def test_a_planned_stop_of_twenty_seconds_loses_no_packet(lab):
    agent, streams = between_stock_routers(lab, SECRET)
    agent.reload(on_stop="hold")
    agent.stop(SIGTERM)
    time.sleep(20)  # the absence under test
    agent.start()
    assert_unnoticed(agent, streams)


@pytest.mark.parametrize("dataplane", ["xdp", "off"])
def test_a_router_with_a_large_table_and_its_origin_restart_together_without_loss(lab, dataplane):
    router, origin = lab.nodes("router", "origin")
    sender = lab.host("sender", router, 9, xdp=True)
    lab.link(router, origin, xdp=True)
    table = [*many_prefixes(5000), "0.0.0.0/0 from 198.19.9.0/24"]
    last = table[-2].replace("/64", "1")
    origin.own(last, "198.18.1.1")
    agents = [
        lab.xbabel(
            router,
            interfaces=[
                {"name": "to-*", "dataplane": dataplane},
                {"name": "sender", "babel": False, "dataplane": dataplane},
            ],
        ),
        lab.router("xbabel", origin, table, hello=None),
    ]
    streams = [
        lab.stream(sender.node, src, origin, dst)
        for src, dst in [(sender.ip6, last), (sender.ip4, "198.18.1.1")]
    ]
    for stream in streams:
        stream.flow()
    changes = router.monitor()
    for restarted in ([agents[0]], [agents[1]], agents):
        for agent in restarted:
            agent.stop(SIGKILL)
        for agent in restarted:
            agent.start()
        wait_equal(
            lambda: [n["routes"] for n in agents[0].show("neighbours")],
            [len(table)],
            "it has learnt all again",
        )
    for stream in streams:
        stream.assert_lossless()
    assert changes() == []


def test_a_successor_keeps_what_is_announced_again_and_removes_the_rest(lab):
    hub = Hub(lab)
    speaker = hub.speakers(interval=1)["a"]

    def pairs(net):
        return [
            f"2001:db8:{net}::/48",
            f"2001:db8:{net}::/48 from 2001:db8:a::/48",
            f"198.18.{net}.0/24",
            f"198.18.{net}.0/25 from 192.0.2.{net}/32",
        ]

    def installed():
        return hub.node.routes("table all proto 42"), hub.node.ip_json("-4 rule")

    speaker.announce(*pairs(1))
    hub.wait_delivers({("192.0.2.1", "198.18.1.1"): "a", ("2001:db8:b::1", "2001:db8:1::1"): "a"})
    kept = installed()
    speaker.announce(*pairs(2))
    wait_until(lambda: hub.node.route("198.18.2.0/24"), "the second set is installed")
    changes = hub.node.monitor()
    hub.agent.stop(SIGKILL)
    speaker.retract(*pairs(2))
    hub.agent.start()
    wait_equal(installed, kept, "only the first set is left", timeout=120)
    assert [change for change in changes() if "2001:db8:1::" in change or "198.18.1." in change] == []


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[: len(data) // 2], lambda data: bytes(byte ^ 0x55 for byte in data)],
    ids=["empty", "truncated", "garbled"],
)
def test_a_damaged_state_file_gives_a_warning_and_a_safe_start(lab, damage):
    mesh = line(lab, ["xbabel"] * 3)
    agent = mesh.agent(1)
    mesh.wait_reaches(0, 2)
    agent.stop(SIGKILL)
    files = [path for path in agent.state_dir.iterdir() if path.stat().st_size]
    assert files
    for path in files:
        path.write_bytes(damage(path.read_bytes()))
    earlier = len(agent.log())
    agent.start()
    assert any(
        "warn" in entry and str(agent.state_dir) in entry for entry in agent.log()[earlier:].splitlines()
    )
    agent.wait_neighbours(2)
    agent.wait_hellos(4)
    mesh.wait_reaches(0, 2)
    mesh.wait_reaches(0, 1)


def test_a_second_agent_on_the_same_paths_is_refused_and_harms_nothing(lab):
    mesh = line(lab, ["xbabel"] * 3)
    agent, stream = mesh.agent(1), mesh.stream(0, 2)
    stream.flow()
    for node in (agent.node, lab.node("elsewhere")):
        second = node.run(*agent.command(), check=False)
        assert second.returncode == 1
        assert "nother" in second.stderr and str(agent.node.directory) in second.stderr
    forwarded = agent.counter("forwarded_packets")
    stream.assert_lossless()
    assert agent.counter("forwarded_packets") > forwarded


@pytest.mark.parametrize("others", ["xbabel", "babeld", "bird"])
def test_sigterm_moves_traffic_to_the_other_path_without_loss(lab, others):
    mesh = ring(lab, [others, "xbabel", others, others, others])
    wait_on_short_path(mesh)
    if others == "babeld":
        # babeld changes a route by deleting and adding it, and these take what falls between the two. They
        # hide no early retraction, since babeld then installs an unreachable route.
        mesh.nodes[0].default_via(mesh.links[4, 0][0])
        mesh.nodes[2].default_via(mesh.links[2, 3][1])
    streams = [mesh.stream(0, 2, 6), mesh.stream(2, 0, 4)]
    for stream in streams:
        stream.flow()
    mesh.agent(1).stop(SIGTERM)
    for stream in streams:
        stream.assert_lossless()
    assert mesh.nodes[0].exit_for(address(mesh.nodes[2])) == "to-r4"


@pytest.mark.parametrize("dataplane", ["xdp", "tc"])
def test_sigterm_leaves_no_route_rule_program_or_pin(lab, dataplane):
    hub = Hub(lab, dataplane, static_routes=[{"dst": "198.18.7.0/24", "via": "198.19.1.2"}])
    hub.node.ip(f"route add 2001:db8:1::/48 {hub.via('b')}")
    rules = hub.node.ip("rule")
    hub.speakers()["a"].announce("2001:db8:1::/48 from 2001:db8:a::/48", "198.18.1.0/24 from 192.0.2.0/24")
    foreign = ("2001:db8:b::1", "2001:db8:1::1")
    hub.wait_delivers(
        {foreign: "b", ("2001:db8:a::1", "2001:db8:1::1"): "a", ("192.0.2.1", "198.18.1.1"): "a"}
    )
    hub.agent.stop(SIGTERM)

    assert hub.node.routes("table all proto 42") == []
    assert hub.node.ip("rule") == rules
    assert not hub.agent.pin_dir.exists() and not hub.agent.socket.exists()
    assert not any("xdp" in link for link in hub.node.ip_json("link"))
    before = hub.node.kernel_forwarded()
    assert hub.prober.probe([foreign] * 10, 10) == ["b"] * 10
    assert hub.node.kernel_forwarded() == before + 10


@pytest.mark.parametrize("kind", ["xbabel", "babeld", "bird"])
def test_a_router_that_returns_without_its_state_is_soon_reachable(lab, kind):
    mesh = line(lab, ["xbabel", kind, "xbabel"], start=False)
    agent = mesh.agent(0)
    agent.configure(router_id="02:00:00:00:00:00:01:01")
    for router in mesh.routers:
        router.start()
    mesh.wait_reaches(2, 0)
    # The neighbour remembers the old seqno for minutes. A fresh one is behind it about every other time.
    for _ in range(3):
        agent.stop(SIGTERM)
        wait_until(lambda: not mesh.nodes[2].route("2001:db8:1::/48"), "the prefix is gone")
        shutil.rmtree(agent.state_dir)
        agent.start()
        mesh.wait_reaches(2, 0)
