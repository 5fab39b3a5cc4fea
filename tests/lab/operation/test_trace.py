"""`xbabel trace` and the debug log, against running agents."""

import json
import os
import re
from signal import SIGCONT, SIGKILL, SIGSTOP

from harness import HELLO, wait_equal, wait_until
from harness.agent import binary
from harness.shapes import Hub, line, many_prefixes

SECRET = "a secret that must never be shown"


def trace(agent, name, *options):
    client = agent.node.spawn(binary(), "trace", "--socket", agent.socket, *options, log=name)
    wait_until(lambda: "tracing starts" in client.log(), "the trace starts")
    return client


def events(client, **wanted):
    parsed = (json.loads(text) for text in client.log().split("\n")[:-1])
    return [event for event in parsed if wanted.items() <= event.items()]


def wait_event(client, **wanted):
    return wait_until(lambda: events(client, **wanted), f"the trace shows {wanted}")[0]


def test_a_trace_follows_a_route_from_the_wire_to_the_kernel(lab):
    hub = Hub(lab, "off", filters={"install": [{"dst": "198.18.9.0/24", "preferred_source": "192.0.2.77"}]})
    whole = trace(hub.agent, "whole", "--json")
    by_prefix = trace(hub.agent, "prefix", "--json", "--prefix", "2001:db8:1::/48")
    by_interface = trace(hub.agent, "interface", "--json", "--interface", "*-b")
    text = trace(hub.agent, "text")
    speakers = hub.speakers()
    speakers["a"].announce("2001:db8:1::/48", "198.18.1.0/24 from 192.0.2.0/24", "198.18.9.0/24")

    gateway = hub.gateways["a"].link_local
    wait_event(by_prefix, event="kernel_route", operation="add", via=gateway, interface="to-a", table=254)
    kinds = [event["event"] for event in events(by_prefix)]
    assert kinds.index("received") < kinds.index("kernel_route")
    added = wait_event(whole, event="kernel_route", dst="198.18.1.0/24", src="192.0.2.0/24")
    wait_event(whole, event="kernel_rule", operation="add", table=added["table"], **{"from": "192.0.2.0/24"})
    assert "prefsrc" in wait_event(whole, event="kernel_refusal", dst="198.18.9.0/24")["error"]

    hub.node.ip("route del 2001:db8:1::/48", "rule del pref 32765")
    wait_event(by_prefix, event="route_repair")
    wait_event(whole, event="rule_repair")
    sentence = f"kernel: add route 2001:db8:1::/48 via {gateway} dev to-a table 254 metric 2042"
    wait_until(lambda: re.search(rf"^\d\d:\d\d:\d\d\.\d+ {sentence}$", text.log(), re.M), "the text follows")

    wait_event(by_interface, event="received")
    assert {event["dst"] for event in events(by_prefix)[1:]} == {"2001:db8:1::/48"}
    assert {event["interface"] for event in events(by_interface)[1:]} == {"to-b"}
    hub.agent.stop(SIGKILL)
    assert whole.wait() == 3


def test_the_debug_log_follows_reloads_and_neither_output_shows_a_key_or_raw_text(lab):
    mesh = line(lab, ["xbabel"] * 2, key=SECRET, start=False)
    agent, node = mesh.agent(0), mesh.nodes[0]
    node.ip("link set to-r1 down")
    node.run("ip", "link", "set", "to-r1", "name", "to-\x1b[2J\udcff", "up")
    agent.configure(log_level="debug")
    agent.start()
    clients = [trace(agent, "text"), trace(agent, "json", "--json")]
    mesh.routers[1].start()
    for output in (agent, *clients):
        wait_until(lambda: "kernel: add route 2001:db8:2::/48" in output.log(), "the route is traced")
        assert "[2J" in output.log() and "\x1b" not in output.log()
        assert SECRET not in output.log() and SECRET.encode().hex() not in output.log()

    agent.reload(log_level="info")
    logged = agent.log().count("debug: ")
    mesh.agent(1).reload(announce=[{"dst": "2001:db8:77::/48"}])
    wait_event(clients[1], event="kernel_route", dst="2001:db8:77::/48")
    assert agent.log().count("debug: ") == logged > 0


def test_a_stalled_trace_and_a_stalled_log_hold_up_nothing_and_are_told_of_their_loss(lab):
    a, b = lab.nodes("a", "b")
    lab.link(a, b)
    interfaces = [{"name": "to-*", "hello_interval": HELLO, "dataplane": "off"}]
    agent = lab.xbabel(a, start=False, log_level="debug", interfaces=interfaces)
    os.mkfifo(a.directory / "pipe")
    with open(os.open(a.directory / "pipe", os.O_RDWR | os.O_NONBLOCK), "rb") as pipe:
        agent.start("sh", "-c", 'exec "$@" 2>"$0"', a.directory / "pipe")
        client = trace(agent, "stalled", "--json")
        client.signal(SIGSTOP)
        lab.router("xbabel", b, many_prefixes(5000))
        wait_equal(lambda: agent.show("status")["fib_routes"]["babel"], 5000, "all routes arrive")
        agent.reload()

        client.signal(SIGCONT)
        assert wait_event(client, event="lost")["count"] > 0
        wait_until(lambda: b"events were lost" in (pipe.read() or b""), "the log is told")
