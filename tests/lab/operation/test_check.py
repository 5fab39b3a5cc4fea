"""`xbabel check` and the status, against what the agent then does."""

import json
import os

from harness import wait_equal, wait_until
from harness.agent import binary


def announced_by(report):
    rows = report.partition("WOULD ANNOUNCE")[2].splitlines()[1:]
    return sorted(row.split()[0] for row in rows)


def test_check_lists_what_the_agent_announces_and_names_what_a_rule_skips(lab):
    a, b = lab.nodes("a", "b")
    lab.link(a, b, 1)
    a.ip(
        "route add 198.18.7.0/24 via 198.19.1.2",
        "route add throw 198.18.8.0/24 proto 78",
        "route add throw 198.18.9.0/24 proto 79",
        "route add 198.18.10.0/24 via 198.19.1.2 proto 78",
    )
    statics = [
        {"dst": "198.18.1.0/24", "via": "198.19.1.2"},
        {"dst": "198.18.2.0/24", "via": "198.19.1.2", "interface": "to-*"},
        {"dst": "198.18.3.0/24", "interface": "absent*"},
    ]
    rules = [{"dst": ["198.18.10.0/24", "2001:db8:ff::/48"], "action": "deny"}, {"dst": "198.18.0.0/16"}]
    agent = lab.xbabel(a, static_routes=statics, filters={"redistribute": [*rules, {"protocol": 79}]})
    done = a.run(binary(), "check", agent.config_path)
    expected = ["198.18.1.0/24", "198.18.2.0/24", "198.18.9.0/24"]
    assert announced_by(done.stdout) == expected and "filters.redistribute[2]" in done.stdout
    wait_equal(lambda: [row["dst"] for row in agent.show("routes")], expected, "the agent does the same")
    assert a.exit_for("198.18.2.1") == "to-b"
    boot, throw, static = done.stderr.splitlines()
    assert 'filters.redistribute[1] skips 198.18.7.0/24, whose protocol is "boot"' in boot
    assert "skips 198.18.8.0/24, a throw route" in throw and "198.18.3.0/24 would not be in use" in static


def test_check_warns_of_what_the_unit_s_sandbox_forbids(lab):
    node = lab.node("a")
    key = lab.key("site", "secret")
    agent = lab.xbabel(node, start=False, keys=[key], interfaces=[{"name": "eth0", "keys": ["site"]}])
    # With the unit's capabilities.
    confined = ["setpriv", "--bounding-set=-all,+net_admin", binary(), "check", agent.config_path]

    def warnings():
        return node.run(binary(), "check", agent.config_path).stderr

    assert warnings() == "" and node.run(*confined).stderr == ""
    os.chown(key["file"], 1000, 1000)
    assert f"xbabel.service cannot read {key['file']}" in warnings()
    assert "Permission denied" in node.run(*confined, check=False).stderr
    agent.configure(babeld_control={"listen": "/run/tools.sock"}, metrics={"listen": "[::1]:80"})
    assert "cannot write /run/tools.sock" in warnings() and "cannot listen on port 80" in warnings()


def test_the_log_and_the_status_say_where_babel_cannot_be_spoken(lab):
    a, b = lab.nodes("a", "b")
    lab.link(a, b)
    a.sysctl("ipv6/conf/to-b/disable_ipv6", 1)
    agent = lab.xbabel(a, interfaces=[{"name": "to-b", "rtt_min": 10, "rtt_max": 50}, {"name": "eht0"}])
    for words in ('no interface matches "eht0"', "to-b: IPv6 is off", "rtt_min and rtt_max are seconds"):
        assert words in agent.cli("status").stdout
        wait_until(lambda: words in agent.log(), f"the log says: {words}")
    assert "to-b: IPv6 is off" in a.run(binary(), "check", agent.config_path).stderr
    a.sysctl("ipv6/conf/to-b/disable_ipv6", 0)
    agent.reload(interfaces=[{"name": "to-b"}])
    wait_equal(lambda: agent.show("status")["warnings"], [], "the warnings go with their causes")


def test_a_huge_file_is_refused_at_its_first_wrong_entry(lab):
    node = lab.node("a")
    path = node.directory / "huge.json"
    path.write_text('{"announce": [' + "0," * 5_000_000 + "0]}")
    done = node.run("prlimit", f"--as={256 << 20}", binary(), "check", path, check=False)
    assert "huge.json:1:15: announce[0]: expected an object" in done.stderr

    prefixes = [f"2001:db8:{n:x}::/48" for n in range(1001)]
    path.write_text(json.dumps({"filters": {"in": [{"dst": prefixes, "src": prefixes}]}}))
    assert "at most 1000000 rules" in node.run(binary(), "check", path, check=False).stderr
