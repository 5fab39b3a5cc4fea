"""What a router at rest asks of the kernel must not grow with its links."""

import time

from harness import wait_until
from harness.faults import tampered

LINKS = 16
PREFIX = "2001:db8:77::/48"


def test_carriers_are_polled_only_for_routes_after_an_event_and_four_at_a_time(lab):
    hub, spokes = lab.nodes("hub", "spokes")
    # With one index at both ends, the kernel holds a veth's events back as it does a NIC's.
    for index in range(100, 100 + LINKS):
        end = f"name to-{index} index {index}"
        hub.ip(f"link add {end} up type veth peer {end} netns {spokes.path}")
        spokes.ip(f"link set to-{index} up")
    interfaces = [{"name": "to-*", "dataplane": "off", "hello_interval": 0.5}]
    far = lab.xbabel(spokes, interfaces=interfaces)
    agent = lab.xbabel(hub, interfaces=interfaces)
    agent.wait_neighbours(LINKS)

    with tampered(agent, "sendto", "", "xbabel-carrier") as calls:

        def polls_a_second(after_event):
            began, before = time.monotonic(), calls.read_text().count("RTM_GETLINK")
            if after_event:
                hub.ip("link add other type bridge", "link del other")
            agent.wait_hellos(3 * LINKS)
            return (calls.read_text().count("RTM_GETLINK") - before) / (time.monotonic() - began)

        assert polls_a_second(True) == 0
        far.reload(announce=[{"dst": PREFIX}])
        wait_until(lambda: hub.route(PREFIX), "the prefix is learnt")
        assert 0 < polls_a_second(True) < 5 * 50
        wait_until(lambda: polls_a_second(False) == 0, "a quiet machine is asked for no link")
