"""A converted file puts the same routes in the kernel, and on the wire, as it did under babeld."""

import json
import re
from signal import SIGUSR2

import pytest

from harness import wait_equal, wait_until
from harness.agent import REPOSITORY, binary

MARKER = "2001:db8:9::/48"


def twins(lab, text, *routes, flags=""):
    """babeld with the text and flags, and xbabel with their conversion. Each has a mesh and an uplink."""
    nodes = []
    for name in ("old", "new"):
        node, mesh, isp = lab.nodes(name, f"{name}-mesh", f"{name}-isp")
        lab.link(node, mesh, 1, ("to-mesh", "to-router"))
        lab.link(node, isp, 2, ("wan", "eth0"))
        node.ip(*routes)
        nodes += [node, mesh]
    old, _, new, _ = nodes
    babeld = lab.babeld(old, start=False, config=f"interface to-mesh type wired hello-interval 0.2\n{text}\n")
    babeld.start("sh", "-c", f'exec "$@" {flags}', "sh")
    files = [old.directory / "babeld.conf"]
    if flags:
        files.append(old.directory / "defaults")
        files[-1].write_text(f'DAEMON_ARGS="{flags}"')
    converted = new.run(binary(), "convert", *files).stdout
    return nodes, lab.xbabel(new, json.loads(converted))


def learnt(node):
    return sorted((r["dst"], r["type"], r.get("metric", 0)) for r in node.routes("proto babel"))


def test_the_kernel_s_metric_follows_babel_s(lab):
    uplink = "route add default via 198.19.2.2 proto dhcp metric 50"
    text = "reflect-kernel-metric true\nkernel-priority 3"
    (old, old_mesh, new, new_mesh), agent = twins(lab, text, uplink)
    speakers = [lab.speaker(mesh.ports["to-router"], interval=1) for mesh in (old_mesh, new_mesh)]
    for seqno, metric in enumerate((0, 500, 20), 1):
        for speaker in speakers:
            speaker.announce("0.0.0.0/0", MARKER, metric=metric, seqno=seqno)
        expected = [(dst, "unicast", 3 + 96 + metric) for dst in ("0.0.0.0/0", MARKER)]
        for node in (old, new):
            wait_equal(lambda: learnt(node), expected, f"{node} reflects the metric")
            assert node.exit_for("203.0.113.1") == "wan"
    assert agent.lookup("203.0.113.1")["route"]["interface"] == "wan"

    changes = new.monitor()
    agent.stop(SIGUSR2)
    agent.start()
    wait_equal(lambda: [n["routes"] for n in agent.show("neighbours")], [2], "the routes are learnt again")
    assert changes() == []


# By its flag, since babeld 1.12 aborts on the statement allow-duplicates.
@pytest.mark.parametrize(
    "flags, metric, offered, exit",
    [
        ("-A 2000", 100, 500, "to-mesh"),
        ("-A 2000", 3000, 0, "wan"),
        ("", 1000, 0, "wan"),
    ],
)
def test_a_redistributed_route_gives_way_when_babeld_s_does(lab, flags, metric, offered, exit):
    text = f"redistribute ip 0.0.0.0/0 eq 0 metric {metric}\nredistribute local deny"
    uplink = "route add default via 198.19.2.2 proto dhcp metric 5000"
    (old, old_mesh, new, new_mesh), agent = twins(lab, text, uplink, flags=flags)
    for node, mesh in ((old, old_mesh), (new, new_mesh)):
        lab.speaker(mesh.ports["to-router"], interval=1).announce("0.0.0.0/0", MARKER, metric=offered)
        wait_until(lambda: node.route(MARKER), f"{node} has heard the offer")
        wait_equal(lambda: node.exit_for("203.0.113.1"), exit, f"{node} decides")
    agent.wait_hellos(10)
    assert [node.exit_for("203.0.113.1") for node in (old, new)] == [exit, exit]


def test_a_retracted_route_does_not_hide_a_fallback(lab):
    fallback = f"route add {MARKER} via 2001:db8:ff:2::2 metric 5000"
    (old, old_mesh, new, new_mesh), _ = twins(lab, "", fallback)
    for node, mesh in ((old, old_mesh), (new, new_mesh)):
        speaker = lab.speaker(mesh.ports["to-router"], interval=1)
        speaker.announce(MARKER)
        wait_equal(lambda: node.exit_for("2001:db8:9::1"), "to-mesh", f"{node} takes the Babel route")
        speaker.retract(MARKER)
        wait_until(lambda: node.route(MARKER, "unreachable"), f"{node} holds it")
        wait_until(
            lambda: node.exit_for("2001:db8:9::1") == "wan" or not node.route(MARKER, "unreachable"),
            f"{node} takes the fallback",
        )
        assert node.route(MARKER, "unreachable")


def test_aggregates_and_odd_routes_are_announced_under_the_same_router_id(lab):
    text = "router-id 52:54:00:12:34:56\nredistribute local deny\nredistribute if lo\nredistribute proto 78"
    nodes, _ = twins(
        lab,
        text,
        "route add unreachable 2001:db8:1::/48 proto static",
        "route add unreachable 198.18.1.0/24 proto static",
        "route add throw 2001:db8:2::/48 proto 78",
        "route add throw 198.18.2.0/24 proto 78",
        "route add local 198.18.3.0/24 dev lo proto 78 table main",
    )
    announced = ["198.18.2.0/24", "198.18.3.0/24", "2001:db8:1::/48", "2001:db8:2::/48"]
    for witness in [lab.babeld(mesh) for mesh in nodes[1::2]]:
        wait_equal(
            lambda: sorted((route["prefix"], route["id"]) for route in witness.dump("route")),
            [(dst, "52:54:00:ff:fe:12:34:56") for dst in announced],
            f"{witness} hears them",
        )


def test_the_manual_s_first_commands_work_on_a_machine_that_has_only_babeld_s_files(lab):
    node = lab.node("a")
    etc = node.directory / "etc"
    (etc / "default").mkdir(parents=True)
    (etc / "default/babeld").write_text('INTERFACES="eth1"\nDAEMON_ARGS="-S /var/lib/babeld/state"\n')
    (etc / "babeld.conf").write_text("local-path /run/tools.sock\n")
    page = (REPOSITORY / "docs/migration.md").read_text()
    commands = re.search(r"```sh\n(.*?)systemctl", page, re.DOTALL)[1]
    script = f'xbabel() {{ {binary()} "$@"; }}\n' + commands.replace("/etc/", f"{etc}/")
    done = node.run("sh", "-ec", script)
    assert "is valid" in done.stdout and "eth1" in done.stdout
    assert "moves to /run/xbabel/tools.sock" in done.stderr and "warning: xbabel.service" not in done.stderr
