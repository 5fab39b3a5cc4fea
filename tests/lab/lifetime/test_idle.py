"""What a router at rest asks of the kernel must not grow with its links."""

import time

from harness import wait_until

LINKS = 16
PREFIX = "2001:db8:77::/48"


def test_carriers_are_polled_only_for_routes_and_four_at_a_time(lab):
    hub, spokes = lab.nodes("hub", "spokes")
    for number in range(LINKS):
        lab.link(hub, spokes, names=(f"to-{number}", f"to-{number}"))
    interfaces = [{"name": "to-*", "dataplane": "off", "hello_interval": 0.5}]
    far = lab.xbabel(spokes, interfaces=interfaces)
    agent = lab.xbabel(hub, interfaces=interfaces, start=False)
    calls = hub.directory / "calls"
    agent.start("strace", "-D", "-e", "trace=sendmsg,sendto", "-o", calls)
    agent.wait_neighbours(LINKS)

    def polls_a_second():
        began, before = time.monotonic(), calls.read_text().count("RTM_GETLINK")
        agent.wait_hellos(3 * LINKS)
        return (calls.read_text().count("RTM_GETLINK") - before) / (time.monotonic() - began)

    wait_until(lambda: polls_a_second() == 0, "a router without routes asks for no link")
    far.reload(announce=[{"dst": PREFIX}])
    wait_until(lambda: hub.route(PREFIX), "the prefix is learnt")
    assert 0 < polls_a_second() < 5 * 50
