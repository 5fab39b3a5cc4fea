"""The command line and the control socket, against running agents."""

import json
import re
import socket
import subprocess

from harness import wait_until
from harness.agent import METRICS_PORT, REPOSITORY, binary
from harness.shapes import address, line, many_prefixes, prefixes


def offline(*arguments, **options):
    return subprocess.run([binary(), *arguments], capture_output=True, text=True, timeout=60, **options)


def documented_fields(table):
    row = re.search(rf"^\| `{table}` \|(.*)", (REPOSITORY / "docs/cli.md").read_text(), re.MULTILINE)[1]
    return re.findall(r"`(\w+)`", row)


def connect(agent, verb):
    client = agent.node.socket(socket.AF_UNIX, socket.SOCK_STREAM)
    client.connect(str(agent.socket))
    client.sendall(json.dumps({"version": 1, "verb": verb}).encode() + b"\n")
    return client


def test_exit_codes_tell_bad_usage_from_failure_and_from_an_absent_agent(tmp_path):
    for arguments, code, words in [
        (["--version"], 0, "xbabel 0."),
        (["lookup", "--help"], 0, "--multicast-rpf"),
        (["check", tmp_path / "absent.json"], 1, "No such file"),
        ([], 2, "Exit codes"),
        (["shwo"], 2, "shwo"),
        (["show", "rutes"], 2, "routes"),
        (["show", "status", "--prefix", "::/0"], 2, "applies to routes"),
        (["lookup", "nonsense\x1b"], 2, "nonsense\\x1b"),
        (["lookup", "2001:db8::1", "--from", "192.0.2.1"], 2, "same family"),
        (["show", "--socket", tmp_path / "absent"], 3, "is it running?"),
    ]:
        done = offline(*arguments)
        assert done.returncode == code and words in (done.stderr if code else done.stdout), done


def test_the_tables_and_look_ups_describe_the_network(lab):
    mesh = line(lab, ["xbabel"] * 3)
    a, b, c = mesh.nodes
    agent = mesh.agent(1)
    mesh.wait_reaches(0, 2)
    specific = {"dst": "2001:db8::/32", "src": "2001:db8:a::/48"}
    mesh.agent(0).reload(announce=[*mesh.agent(0).config["announce"], specific])
    wait_until(lambda: b.route("2001:db8::/32 from 2001:db8:a::/48"), "the dst/src route arrives")

    assert [(row["name"], row["neighbours"], row["hook"]) for row in agent.show("interfaces")] == [
        ("to-r0", 1, "tc"),
        ("to-r2", 1, "tc"),
    ]
    [neighbour] = agent.show("neighbors", "--interface", "*2")
    assert (neighbour["address"], neighbour["cost"]) == (c.ports["to-r1"].link_local, 96)
    [route] = agent.show("routes", "--prefix", prefixes(c)[0])
    assert (route["metric"], route["selected"], route["interface"]) == (96, True, "to-r2")
    assert route["router_id"] == mesh.agent(2).show("status")["router_id"]
    assert {row["dst"] for row in agent.show("routes") if row["local"]} == set(prefixes(b))
    assert agent.show("sources", "--prefix", prefixes(c)[0])[0]["router_id"] == route["router_id"]
    assert [row["action"] for row in agent.show("fib", "--prefix", prefixes(c)[1])] == ["forward"]
    for table in ("interfaces", "neighbours", "routes", "sources", "fib"):
        rows = agent.show(table)
        assert len(agent.cli("show", table).stdout.splitlines()) == len(rows) + 1
        assert list(rows[0]) == documented_fields(table)
    assert set(agent.show("status")) < set(documented_fields("status"))

    answer = agent.lookup(address(c), "2001:db8:a::1")
    assert (answer["route"]["dst"], answer["path"]) == (prefixes(c)[0], "fast")
    assert [(row["src"], row["why"]) for row in answer["beaten"]] == [
        (specific["src"], "shorter destination")
    ]
    assert "dev to-r0" in agent.cli("lookup", "2001:db8:77::1", "--from", "2001:db8:a::1").stdout
    assert agent.cli("lookup", "2001:db8:77::1", "--multicast-rpf", check=False).returncode == 1
    assert agent.lookup(address(b))["path"] == "kernel"


def test_the_status_says_why_traffic_is_not_accelerated_and_a_monitor_sees_it(lab):
    mesh = line(lab, ["xbabel"] * 2)
    agent, node = mesh.agent(0), mesh.nodes[0]
    mesh.wait_reaches(0, 1)
    assert "forwarded traffic is accelerated" in agent.cli("show").stdout
    monitor = node.spawn(binary(), "monitor", "--config", agent.config_path, log="monitor")
    wait_until(lambda: "add    neighbour" in monitor.log(), "the monitor shows the present state")

    node.nft("table inet t {\nchain c {\ntype filter hook forward priority 0; udp dport 9 drop\n}\n}")
    wait_until(lambda: "reason firewall" in monitor.log(), "the monitor shows the obstacle")
    status = agent.cli("show", "status").stdout
    assert "the kernel forwards all traffic" in status and "bypass_firewall" in status

    mesh.agent(1).reload(announce=[{"dst": "2001:db8:77::/48"}])
    for event in ("change route     2001:db8:77::/48 via fe80::", "remove route     198.18.2.0/24"):
        wait_until(lambda: event in monitor.log(), f"the monitor shows {event}")
    agent.reload(announce=[{"dst": "2001:db8:78::/48"}])
    wait_until(lambda: "change route     2001:db8:78::/48" in monitor.log(), "it shows its own route")
    agent.stop()
    assert monitor.wait() == 3


def test_an_interface_s_name_stays_text_in_every_output(lab):
    a, b = lab.nodes("a", "b")
    lab.link(a, b)
    a.ip("link set to-b down")
    a.run("ip", "link", "set", "to-b", "name", 'to-"\x1b[2J\udcff', "up")
    agent = lab.xbabel(a)
    assert [row["name"] for row in agent.show("interfaces")] == ['to-"\\x1b[2J\\xff']
    metrics = agent.http("/metrics")[1]
    a.run("promtool", "check", "metrics", input=metrics)
    check = a.run(binary(), "check", agent.config_path).stdout
    assert "\x1b" not in agent.cli("show", "interfaces").stdout + metrics + agent.log() + check


def test_check_lists_what_would_be_announced_and_by_which_rule(lab):
    a, b = lab.nodes("a", "b")
    lab.link(a, b, 1)
    a.ip("route add default via 198.19.1.2 proto static", "route add 198.18.7.0/24 via 198.19.1.2")
    filters = {
        "redistribute": [
            {"family": "ipv6", "action": "deny"},
            {"protocol": "static", "set_src": "192.0.2.0/24"},
        ],
        "out": [{"dst": "2001:db8::/32", "action": "deny"}],
    }
    agent = lab.xbabel(a, start=False, announce=[{"dst": "2001:db8:1::/48", "metric": 5}], filters=filters)
    listed = a.run(binary(), "check", agent.config_path).stdout.split("WOULD ANNOUNCE")[1].splitlines()[1:]
    assert [" ".join(row.split()) for row in listed] == [
        "2001:db8:1::/48 5 announce[0], not on to-b (filters.out[0])",
        "0.0.0.0/0 from 192.0.2.0/24 0 filters.redistribute[1]",
    ]


def test_clients_that_stall_or_half_close_do_not_affect_routing(lab):
    a, b, c = lab.nodes("a", "b", "c")
    lab.link(a, b)
    lab.link(a, c)
    agent = lab.xbabel(a)
    deaf = connect(agent, "monitor")
    announced = many_prefixes(3000)
    lab.router("xbabel", b, announced)
    wait_until(lambda: agent.show("status")["routes"] == len(announced), "all routes arrive")

    half_closed = connect(agent, "routes")
    half_closed.shutdown(socket.SHUT_WR)
    *rows, last = half_closed.makefile().read().splitlines()
    assert [json.loads(row)["dst"] for row in rows] == announced and last == "ok"

    # This dump fills its socket, and goes on after the interface of its routes has gone.
    paused = connect(agent, "routes").makefile()
    assert json.loads(paused.readline())["interface"] == "to-b"
    a.ip("link del to-b")
    lab.router("xbabel", c, ["2001:db8:c::/48"])
    wait_until(lambda: a.route("2001:db8:c::/48"), "routing goes on")
    assert paused.read().endswith("}\nok\n")
    assert [row["name"] for row in agent.show("interfaces")] == ["to-c"]
    assert any("2001:db8:c::/48" in event for event in deaf.makefile())


def test_idle_connections_do_not_keep_a_probe_from_its_answer(lab):
    node = lab.node("a")
    node.own("2001:db8::1")
    agent = lab.xbabel(node)

    def connection(source):
        made = node.socket(kind=socket.SOCK_STREAM)
        made.bind((source, 0))
        made.connect(("::1", METRICS_PORT))
        return made

    slow = connection("2001:db8::1")
    idle = [connection("::1") for _ in range(200)]
    assert agent.http("/healthz") == (200, "ok\n")
    assert idle[0].recv(1) == b""
    slow.sendall(b"GET /healthz HTTP/1.0\r\n\r\n")
    assert slow.recv(100).startswith(b"HTTP/1.1 200")
