"""A reload changes what it should, under traffic, and nothing else."""

from signal import SIGHUP

import pytest

from harness import wait_equal, wait_until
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
