"""IPv4 source-specific routes in another table than the main one."""

from signal import SIGUSR2

import pytest

from harness import wait_equal, wait_until


@pytest.mark.parametrize(
    "settings",
    [{"kernel": {"export_table": 70}}, {"filters": {"install": [{"table": 70}]}}],
    ids=["export_table", "install"],
)
def test_they_forward_on_the_fast_path_and_a_restart_changes_nothing(lab, settings):
    router, origin = lab.nodes("router", "origin")
    sender, stranger = lab.host("sender", router, 8), lab.host("stranger", router, 9)
    near, _ = lab.link(router, origin, 1)
    origin.own("198.18.2.1")
    origin.default_via(near)
    router.ip("rule add pref 100 iif sender lookup 70")
    lab.router("xbabel", origin, ["198.18.2.0/24 from 198.19.8.0/23"])
    interfaces = [{"name": "to-*", "hello_interval": 2}, {"name": "s*", "babel": False}]
    agent = lab.xbabel(router, settings, interfaces=interfaces)

    stream = lab.stream(sender.node, sender.ip4, origin, "198.18.2.1")
    stream.flow()
    before = agent.counter("forwarded_packets")
    wait_until(lambda: agent.counter("forwarded_packets") > before + 500, "the stream is accelerated")
    assert not stranger.node.reaches("198.18.2.1")
    route = agent.lookup("198.18.2.1", sender.ip4)["route"]
    assert (route["src"], route["table"]) == ("198.19.8.0/23", 70)

    changes = router.monitor()
    agent.stop(SIGUSR2)
    agent.start()
    wait_equal(lambda: [n["routes"] for n in agent.show("neighbours")], [1], "the route is learnt again")
    stream.assert_lossless()
    assert changes() == []

    router.ip("rule add pref 100 iif stranger lookup 70")
    wait_until(lambda: "source-specific routes of table 70" in agent.cli("show").stdout, "it warns")
    assert not stranger.node.reaches("198.18.2.1")
    router.ip("rule del pref 100 iif stranger", "rule add pref 101 iif stranger lookup 70")
    stranger.node.wait_reaches("198.18.2.1")
    agent.stop()
    assert "babel" not in router.ip("rule", "route show table all")
