"""MAC authentication with real packets, against babeld and BIRD."""

import pytest
from harness.shapes import address, line
from harness.wait import wait_equal, wait_until

SECRET = "a-secret-of-exactly-32-bytes-ok!"


def interfaces(**settings):
    return [{"name": "to-*", "hello_interval": 1, **settings}]


def start_peer(lab, kind, node, algorithm, secret=SECRET):
    announce = ["2001:db8:2::/48"]
    if kind == "babeld":
        key = f"key id site type {algorithm} value {secret.encode().hex()}"
        return lab.babeld(node, announce=announce, options="key site", extra=key)
    name = algorithm.replace("-", " ")
    return lab.bird(
        node, announce=announce, options=f'authentication mac; password "{secret}" {{ algorithm {name}; }};'
    )


def start_agent(lab, algorithm):
    here, there = lab.nodes("here", "there")
    lab.link(here, there)
    agent = lab.xbabel(
        here,
        interfaces=interfaces(keys=["unused", "site"]),
        keys=[lab.key("unused", "nobody else has this"), lab.key("site", SECRET, algorithm)],
        announce=[{"dst": "2001:db8:1::/48"}],
    )
    return agent, there


@pytest.mark.parametrize("algorithm", ["hmac-sha256", "blake2s128"])
@pytest.mark.parametrize("kind", ["babeld", "bird"])
def test_routes_cross_an_authenticated_link_in_both_directions(lab, kind, algorithm):
    agent, there = start_agent(lab, algorithm)
    start_peer(lab, kind, there, algorithm)
    wait_until(lambda: agent.node.route("2001:db8:2::/48"), "xbabel learns the peer's route")
    wait_until(lambda: there.route("2001:db8:1::/48"), "the peer learns xbabel's route")
    assert agent.show("status")["counters"]["messages_received"]["challenge_reply"] > 0


def test_a_router_with_another_key_is_no_neighbour_and_is_named_in_the_log(lab):
    agent, there = start_agent(lab, "hmac-sha256")
    start_peer(lab, "babeld", there, "hmac-sha256", SECRET.upper())
    wait_until(
        lambda: agent.show("status")["counters"]["rejected_packets"].get("bad_mac", 0) > 2, "MACs fail"
    )
    assert agent.show("neighbours") == []
    assert not agent.node.route("2001:db8:2::/48") and not there.route("2001:db8:1::/48")
    assert "its MAC matches no key" in agent.log()
    assert SECRET.encode().hex() not in agent.log()


def test_keys_are_introduced_and_rotated_one_router_at_a_time_without_loss(lab):
    mesh = line(lab, ["xbabel"] * 3)
    mesh.wait_reaches(0, 2)
    stream = mesh.lab.stream(
        mesh.nodes[0], address(mesh.nodes[0]), mesh.nodes[2], address(mesh.nodes[2]), 200
    )
    stream.flow()
    keys = [lab.key("old", "the first secret"), lab.key("new", SECRET, "blake2s128")]
    stages = [(["old"], True), (["old"], False), (["old", "new"], False), (["new"], False)]
    for names, permissive in stages:
        for agent in mesh.routers:
            agent.reload(keys=keys, interfaces=interfaces(keys=names, accept_unauthenticated=permissive))
        mesh.agent(1).wait_hellos(6)
    stream.assert_lossless()
    for agent in mesh.routers:
        assert " is down" not in agent.log()
    wait_equal(
        lambda: [link["authenticated"] for link in mesh.agent(1).show("interfaces")], [True] * 2, "keys"
    )
