"""What people type works, or gets a suggestion."""

import json

from harness import wait_until
from harness.agent import binary
from harness.shapes import address, line, prefixes


def test_a_wrong_word_gets_a_suggestion(lab):
    node = lab.node("a", forwarding=False)
    site = node.directory / "site"
    site.write_text("{}")
    for arguments, code, words in [
        (["help"], 0, "Subcommands"),
        (["help", "sh"], 0, "--selected"),
        (["version"], 0, "xbabel 0."),
        (["shwo"], 2, 'did you mean "show"?'),
        (["statsu"], 2, 'did you mean "status"?'),
        (["rel"], 2, "did you mean reload?"),
        (["show", "f"], 2, "did you mean fib or flows?"),
        (["show", "routes", "2001:db8::/129"], 2, "is not an IPv6 or IPv4 prefix"),
        (["show", "fib", "--selected"], 2, "--selected applies to routes"),
        (["show", "fib", "--table", "mian"], 2, 'did you mean "main"?'),
        (["lookup", "2001:db8::/32"], 2, "show routes PREFIX"),
        (["check", "--config", site], 0, "is valid"),
        (["run", "site.json"], 1, "xbabel run --config site.json"),
        (["run", site], 1, f"xbabel run --config {site}"),
    ]:
        done = node.run(binary(), *arguments, check=False)
        assert done.returncode == code and words in (done.stderr if code else done.stdout), done
    beside = node.run("env", "-C", site.parent, binary(), "run", "site", check=False)
    assert "run --config site" in beside.stderr
    assert node.sysctl("ipv6/conf/all/forwarding") == "0"
    alone = node.run(binary(), "check", check=False)
    assert "/etc/xbabel/xbabel.json" in alone.stdout + alone.stderr and alone.returncode != 2


def test_short_and_loose_forms_mean_what_the_full_ones_do(lab):
    mesh = line(lab, ["xbabel"] * 2)
    agent, far = mesh.agent(0), mesh.nodes[1]
    defaults = [{"dst": "::/0", "src": "2001:db8:a::/48"}, {"dst": "0.0.0.0/0"}]
    agent.reload(announce=[defaults[1]])
    mesh.agent(1).reload(announce=[*mesh.agent(1).config["announce"], *defaults])
    wait_until(lambda: len(agent.show("routes")) == 5, "the routes arrive")

    def typed(words):
        return json.loads(agent.cli(*words.split(), "-j").stdout)

    routes = agent.show("routes")
    for words in ("sh ro", "show route", "routes", "show routes dev *"):
        assert typed(words) == routes
    assert json.loads(agent.cli("-j", "show", "routes").stdout) == routes
    assert typed("status")["router_id"] == agent.show("status")["router_id"]
    assert [row["dst"] for row in typed(f"show routes {prefixes(far)[0]}")] == [prefixes(far)[0]]
    assert [row["dst"] for row in typed("show routes --prefix default")] == ["0.0.0.0/0"] * 2 + ["::/0"]
    assert typed("show routes --selected") == [row for row in routes if row["selected"]] != routes
    assert [row["interface"] for row in typed("show neighbor to-r1")] == ["to-r1"]
    assert f"xbabel lookup {address(far)}" in agent.cli("show", "routes", address(far)).stderr
    assert typed("show interface absent") == []
    assert typed("lookup 2001:db8:77::1 from 2001:db8:a::1")["route"]["src"] == "2001:db8:a::/48"
    assert typed(f"l {address(far)}")["route"]["table"] == 254


def test_a_name_in_utf_8_is_printed_as_it_is(lab):
    a, b = lab.nodes("a", "b")
    lab.link(a, b, names=("to-büro", "to-a"))
    agent = lab.xbabel(a)
    assert [row["name"] for row in agent.show("interfaces", "--interface", "to-büro")] == ["to-büro"]
    assert "to-büro" in agent.cli("show", "interfaces").stdout and "to-büro" in agent.log()
    assert agent.metric("xbabel_interface_up", interface="to-büro") == 1
