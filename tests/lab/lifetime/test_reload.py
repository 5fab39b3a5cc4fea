"""A reload changes what it should, under traffic, and nothing else."""

import json
import resource
from pathlib import Path
from signal import SIGHUP

import pytest

from harness import wait_equal, wait_until
from harness.agent import binary
from harness.shapes import address, line, prefixes

SECRET = "a secret that the three routers share"


@pytest.fixture
def mesh(lab):
    """xbabel between babeld and BIRD. No packet through it may be lost, and no adjacency."""
    made = line(lab, ["babeld", "xbabel", "bird"], key=SECRET)
    made.wait_reaches(0, 2)
    stream = made.stream(0, 2)
    stream.flow()
    yield made
    made.agent(1).wait_hellos(4)
    stream.assert_lossless()
    assert made.agent(1).counter("reloads") > 0


def test_announcements_filters_and_static_routes_change(mesh):
    (left, middle, right), agent = mesh.nodes, mesh.agent(1)

    agent.configure(announce=[{"dst": "2001:db8:77::/48"}])
    agent.signal(SIGHUP)
    wait_until(
        lambda: right.route("2001:db8:77::/48") and not right.route(prefixes(middle)[0]), "BIRD follows"
    )

    theirs = prefixes(left)[1]
    agent.reload(filters={"out": [{"dst": theirs, "action": "deny"}]})
    wait_until(lambda: not right.route(theirs), "the out filter retracts")
    assert middle.route(theirs)
    agent.reload(filters={"in": [{"dst": theirs, "action": "deny"}]})
    wait_until(lambda: not middle.route(theirs), "the in filter drops the route")
    agent.reload(filters={})
    wait_until(lambda: right.route(theirs), "the route returns")

    for via, device in [(left, "to-r0"), (right, "to-r2")]:
        agent.reload(static_routes=[{"dst": "2001:db8:88::/48", "via": address(via)}])
        wait_equal(lambda: middle.exit_for("2001:db8:88::1"), device, "the static route is installed")
    agent.reload(static_routes=[])
    wait_equal(lambda: middle.routes("exact 2001:db8:88::/48", [6]), [], "the static route is removed")


def test_interfaces_keys_and_kernel_settings_change(lab, mesh):
    middle, agent = mesh.nodes[1], mesh.agent(1)
    newcomer = lab.node("newcomer")
    lab.link(middle, newcomer, names=("spare", "to-middle"))
    lab.router("xbabel", newcomer, ["2001:db8:99::/48"])
    [settings], [key] = agent.config["interfaces"], agent.config["keys"]

    agent.reload(interfaces=[settings, {"name": "spare"}])
    wait_until(lambda: middle.route("2001:db8:99::/48"), "the new interface brings its route")
    agent.reload(
        interfaces=[{**settings, "hello_interval": 1.5, "rxcost": 80, "keys": ["next", "lab"]}],
        keys=[key, lab.key("next", "the secret that comes next, soon", "blake2s128")],
    )
    wait_until(lambda: not middle.route("2001:db8:99::/48"), "the route leaves with the interface")
    wait_equal(
        lambda: [n["txcost"] for n in mesh.routers[0].dump("neighbour")], ["80"], "babeld hears the cost"
    )

    for dataplane in ("off", "tc"):
        agent.reload(interfaces=[{**settings, "dataplane": dataplane}])
        wait_equal(
            lambda: {link["hook"] for link in agent.show("interfaces") if link["babel"]},
            {dataplane},
            "the hook changes",
        )


def test_a_bad_file_leaves_the_running_configuration_in_force(mesh):
    agent = mesh.agent(1)
    good = agent.config_path.read_text()
    for text, cause in [
        (good[:-20], "xbabel.json:"),
        (good.replace("hello_interval", "helo_interval"), "helo_interval"),
        (good.replace("lab.key", "absent.key"), "absent.key"),
    ]:
        agent.config_path.write_text(text)
        refusal = agent.cli("reload", check=False)
        assert refusal.returncode == 1 and cause in refusal.stderr
        assert cause in agent.show("status")["reload_error"]
    agent.config_path.unlink()
    agent.signal(SIGHUP)
    wait_until(lambda: "No such file" in agent.log().splitlines()[-1], "the log says why")
    mesh.wait_reaches(0, 1)
    agent.reload()
    assert not agent.show("status")["reload_error"]


def test_a_reload_without_memory_leaves_the_agent_running(lab):
    agent = lab.xbabel(lab.node("a"))
    agent.config_path.write_text(agent.config_path.read_text() + " " * (60 << 20))
    in_use = int(Path(f"/proc/{agent.process.pid}/statm").read_text().split()[0]) * resource.getpagesize()
    resource.prlimit(agent.process.pid, resource.RLIMIT_AS, (in_use + (30 << 20), resource.RLIM_INFINITY))
    agent.signal(SIGHUP)
    wait_equal(lambda: agent.show("status")["reload_error"], "out of memory", "the reload is refused")
    agent.reload(announce=[{"dst": "2001:db8:1::/48"}])
    wait_equal(lambda: agent.show("status")["announced"], 1, "the next one succeeds")


def test_watch_tries_again_when_a_missing_key_file_appears(lab):
    node = lab.node("a")
    agent = lab.xbabel(node, start=False)
    node.spawn(binary(), "run", "--watch", "--config", agent.config_path, log="xbabel")
    agent.wait_ready()
    agent.configure(keys=[{"id": "new", "file": str(lab.directory / "new.key")}])
    wait_until(lambda: agent.show("status")["reload_error"], "the file is refused")
    lab.key("new", SECRET)
    wait_equal(lambda: agent.show("status")["reload_error"], None, "it is taken with its key")


def test_show_config_prints_what_is_in_force_and_reload_what_is_not(lab):
    agent = lab.xbabel(lab.node("a"), keys=[lab.key("k", SECRET)], kernel={"metric": 7})
    agent.configure(announce=[{"dst": "2001:db8:1::/48"}])
    in_force = dict(agent.config)
    assert "announce" not in agent.show("config")
    agent.configure(kernel={"metric": 8}, port=6697)
    pending = 'the new "kernel.metric" takes effect with the next restart'
    assert pending in agent.cli("reload").stderr and pending in agent.cli("status").stdout
    shown = agent.cli("show", "config").stdout
    assert json.loads(shown) == in_force and SECRET.encode().hex() not in shown


def test_each_line_in_the_journal_has_its_priority(lab):
    node = lab.node("a")
    agent = lab.xbabel(node, start=False)
    as_unit = ["sh", "-c", 'JOURNAL_STREAM=$(stat -L -c %d:%i /proc/$$/fd/2) exec "$@"', "sh"]
    agent.start(*as_unit)
    agent.config_path.write_text("{")
    agent.cli("reload", check=False)
    lines = agent.log().splitlines()
    assert {line.split(":")[0] for line in lines} == {"<6>info", "<4>warning", "<3>error"}
    assert node.run(*as_unit, *agent.command(), check=False).stderr.startswith("<3>xbabel: ")
    inherited = node.run("env", "JOURNAL_STREAM=1:1", *agent.command(), check=False)
    assert inherited.stderr.startswith("xbabel: ")
