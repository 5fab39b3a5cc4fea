"""Retractions that stock routers must act on, and a router that is at rest. The simulator has the timing."""

import re
import time
from signal import SIGKILL, SIGUSR2

import pytest

from harness import wait_until
from harness.shapes import address, line, prefixes

# Far less than the minutes for which a neighbour keeps a route at the default timers, unless it is retracted.
SOON = 20
DROPPED = "2001:db8:77::/48"


def wait_loses(node, prefix):
    __tracebackhide__ = True
    wait_until(lambda: not node.route(prefix), f"{node} loses {prefix}", timeout=SOON)


def between_stock_routers(lab, split_horizon=True):
    """xbabel between babeld and BIRD, on links of its own to each. It also announces DROPPED."""
    mesh = line(lab, ["babeld", "xbabel", "bird"], start=False)
    agent = mesh.agent(1)
    agent.configure(
        interfaces=[
            {"name": "to-*", "hello_interval": 2, "update_interval": 30, "split_horizon": split_horizon}
        ],
        announce=[*agent.config["announce"], {"dst": DROPPED}],
    )
    for router in mesh.routers:
        router.start()
    for stock in (0, 2):
        wait_until(lambda: mesh.nodes[stock].route(DROPPED), "the prefix is learnt")
    mesh.wait_reaches(0, 2)
    return mesh, agent


def test_a_prefix_that_a_restart_drops_is_retracted_and_the_others_lose_nothing(lab):
    mesh, agent = between_stock_routers(lab)
    agent.wait_hellos(4)
    stream = mesh.stream(0, 2)
    stream.flow()
    agent.stop(SIGUSR2)
    agent.configure(announce=agent.config["announce"][:-1])
    agent.start()
    for stock in (0, 2):
        wait_loses(mesh.nodes[stock], DROPPED)
    stream.assert_lossless()


def test_a_retraction_does_not_carry_the_router_id_of_the_neighbour(lab):
    mesh, agent = between_stock_routers(lab, split_horizon=False)
    # In a dump, each of these follows a prefix of the neighbour that must drop it.
    for stock, follower in ((0, prefixes(mesh.nodes[1])[0]), (2, DROPPED)):
        agent.reload(filters={"out": [{"dst": follower, "action": "deny"}]})
        wait_loses(mesh.nodes[stock], follower)


@pytest.mark.parametrize("kind", ["xbabel", "babeld", "bird"])
def test_after_a_reboot_a_router_does_not_learn_its_old_route_back(lab, kind):
    near, middle, far = lab.nodes("a", "m", "z")
    lab.link(near, middle)
    gone = lab.link(middle, far)[1]
    echoing = [{"name": "to-*", "hello_interval": 2, "update_interval": 30, "split_horizon": False}]
    if kind == "xbabel":
        lab.xbabel(near, interfaces=echoing)
    elif kind == "babeld":
        lab.babeld(near, options="split-horizon false")
    else:
        lab.bird(near)
    agent = lab.xbabel(middle, interfaces=echoing, announce=[{"dst": "2001:db8:2::/48"}])
    lab.router("xbabel", far, [DROPPED])
    wait_until(lambda: near.route(DROPPED), "the prefix is relayed")
    agent.stop(SIGUSR2)
    middle.ip("-6 route flush proto 42")
    gone.down()
    agent.start()
    wait_loses(near, DROPPED)
    wait_until(lambda: near.route("2001:db8:2::/48"), "the router's own prefix is back")
    wait_loses(middle, DROPPED)


def test_a_withdrawn_prefix_is_held_until_the_neighbour_has_its_retraction(lab):
    here, there = lab.nodes("here", "there")
    far_end = lab.link(here, there)[1]
    here.ip(f"route add {DROPPED} dev lo proto 77")
    lab.xbabel(here, interfaces=[{"name": "to-*"}], filters={"redistribute": [{"protocol": 77}]})
    lab.router("xbabel", there, ["::/0"], hello=None)
    wait_until(lambda: there.route(DROPPED) and here.route("::/0"), "both have learnt")
    far_end.drop_incoming()
    here.ip(f"route del {DROPPED} dev lo proto 77")
    wait_until(lambda: here.route(DROPPED, "unreachable"), "the prefix does not follow the default")
    far_end.heal()
    wait_loses(there, DROPPED)


def test_after_a_bounce_of_the_carrier_babeld_is_asked_for_its_routes(lab):
    here, there = lab.nodes("here", "there")
    near_end = lab.link(here, there)[0]
    there.own(address(there))
    agent = lab.xbabel(here)
    # Left alone, it would repeat its table after minutes.
    lab.babeld(there, announce=[DROPPED], options="update-interval 300")
    wait_until(lambda: here.route(DROPPED), "the prefix is learnt")
    agent.wait_hellos(2)
    near_end.down()
    wait_loses(here, DROPPED)
    near_end.up()
    wait_until(lambda: here.route(DROPPED), "the prefix is back", timeout=SOON)


def test_a_router_at_rest_writes_nothing_and_its_successor_still_knows_the_hello_seqno(lab):
    mesh = line(lab, ["babeld", "xbabel", "bird"], start=False)
    agent = mesh.agent(1)
    agent.configure(interfaces=[{"name": "to-*", "hello_interval": 0.25}], log_level="debug")
    for router in mesh.routers:
        router.start()
    mesh.wait_reaches(0, 2)

    def stamps():
        return {path.name: path.stat().st_mtime_ns for path in agent.state_dir.iterdir()}

    def hello_seqnos():
        return [int(seqno) for seqno in re.findall(r"to-r0: sent hello to ff02\S+ seqno (\d+)", agent.log())]

    def rests():
        before = stamps()
        agent.wait_hellos(2 * 20)  # on each link, more than a neighbour's history holds
        return stamps() == before

    wait_until(rests, "the state stays as it is")
    stopped = time.monotonic()
    agent.stop(SIGKILL)
    before = hello_seqnos()
    agent.start()
    count = len(before)
    first = wait_until(lambda: hello_seqnos()[count:], "the successor sends a Hello")[0]
    # Neighbours take a seqno just behind for a late Hello. Ahead are only those that fell due meanwhile.
    ahead = (first - before[-1] + 0x8000) % 0x10000 - 0x8000
    assert -3 <= ahead <= 3 + (time.monotonic() - stopped) / 0.2
