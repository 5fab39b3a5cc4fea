"""Routes in other tables than the main one, as the CLI shows them."""

import pytest

from harness import wait_until
from harness.agent import binary
from harness.shapes import address, line, prefixes


@pytest.mark.parametrize(
    "settings",
    [{"kernel": {"export_table": 70}}, {"filters": {"install": [{"table": 70}]}}],
    ids=["export_table", "install"],
)
def test_lookup_and_the_fib_show_a_route_with_its_table(lab, settings):
    mesh = line(lab, ["xbabel"] * 2, start=False)
    (here, far), agent = mesh.nodes, mesh.agent(0)
    agent.configure(**settings)
    for router in mesh.routers:
        router.start()
    dst, prefix = address(far), prefixes(far)[0]
    wait_until(lambda: here.route(prefix, table=70), "the route is installed")

    [row] = agent.show("fib", "--prefix", prefix)
    assert (row["table"], row["interface"]) == (70, "to-r1") and row in agent.show("fib", "--table", "70")
    assert {row["table"] for row in agent.show("fib", "--table", "main")} == {254}
    assert "ip route show table 71" in agent.cli("show", "fib", "table", "71", check=False).stderr
    assert "table 70" in agent.cli("lookup", dst, "--table", "70").stdout
    assert agent.lookup(dst)["path_reason"] == "no policy rule leads this packet to table 70"

    def table_taken(src=None):
        return (agent.lookup(dst, src)["route"] or {}).get("table")

    here.ip("-6 rule add pref 100 from 2001:db8:a::/48 lookup 70")
    assert (table_taken("2001:db8:a::1"), table_taken("2001:db8:b::1")) == (70, None)
    assert "rule 100" in agent.lookup(dst)["path_reason"]

    here.ip("-6 rule add pref 40000 lookup 70")
    here.wait_reaches(dst, address(here))
    assert table_taken(address(here)) == 70
    here.ip("route add unreachable ::/0")
    wait_until(lambda: table_taken(address(here)) == 254, "the main table answers first")
    assert here.exit_for(dst, address(here)) is None and table_taken("2001:db8:a::1") == 70
    assert [row["table"] for row in agent.lookup(dst, address(here))["beaten"]] == [70]


def test_a_table_can_be_named_as_for_ip(lab):
    mesh = line(lab, ["xbabel"] * 2, start=False)
    (here, far), agent = mesh.nodes, mesh.agent(0)
    names = here.directory / "iproute2"
    (names / "rt_tables.d").mkdir(parents=True)
    (names / "rt_tables.d/mesh.conf").write_text("# ours\n70\tmesh # Babel\n")
    with_names = ["unshare", "--mount", "sh", "-c", f'mount --bind {names} /etc/iproute2 && exec "$@"', "sh"]
    agent.configure(kernel={"export_table": "mesh", "import_tables": ["main"]})
    agent.start(*with_names)
    mesh.agent(1).start()
    wait_until(lambda: here.route(prefixes(far)[0], table=70), "the route is installed")
    rows = here.run(*with_names, binary(), "show", "fib", "--table", "mesh", "-s", agent.socket).stdout
    assert [row.split()[-1] for row in rows.splitlines()] == ["TABLE", "mesh", "mesh"]
    assert '"mesh" is neither' in here.run(binary(), "check", agent.config_path, check=False).stderr
