"""Whatever the agent calls may stall or fail. Babel goes on, the status names the cause, and it recovers."""

import fcntl
import json
import os
import re
import resource
import subprocess
from signal import SIGHUP, SIGKILL

import pytest

from harness import HELLO, linux, wait_equal, wait_until
from harness.faults import tampered
from harness.gateway import Gateway
from harness.shapes import address, line, many_prefixes, prefixes


def warnings(agent):
    return " ".join(agent.show("status")["warnings"])


def assert_routes_on(mesh):
    """The agent, which is the first of two, loses its link and finds its neighbour again."""
    port, prefix = mesh.links[0, 1][1], prefixes(mesh.nodes[1])[0]
    port.down()
    wait_until(lambda: not mesh.nodes[0].route(prefix), "the route goes with the carrier")
    port.up()
    mesh.wait_reaches(0, 1)


def test_a_log_that_nobody_reads_costs_only_its_lines(lab):
    mesh = line(lab, ["xbabel", "babeld"], start=False)
    agent, pipe = mesh.agent(0), lab.directory / "pipe"
    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0) as reader:
        fcntl.fcntl(reader, fcntl.F_SETPIPE_SZ, 4096)
        # Each reload logs twenty of these.
        agent.configure(interfaces=[{"name": name, "hello_interval": HELLO, "dataplane": "off"}
                                    for name in ["to-*", *(f"absent{number}" for number in range(20))]])
        agent.start("sh", "-c", f'exec "$@" 2>{pipe}', "sh")
        mesh.routers[1].start()
        for _ in range(250):
            agent.cli("reload")
        assert_routes_on(mesh)
        assert "does not keep up" in warnings(agent)
        dropped = agent.counter("dropped_log_lines")
        assert dropped > 0

        fcntl.fcntl(reader, fcntl.F_SETPIPE_SZ, 1 << 20)
        text = bytearray()
        wait_until(lambda: text.extend(reader.read(1 << 20) or b"") or b"were dropped" in text, "the log")
        assert "does not keep up" not in warnings(agent)


def test_a_stalled_log_does_not_keep_the_agent_from_stopping(lab):
    agent, pipe = lab.xbabel(lab.node("router"), start=False), lab.directory / "pipe"
    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDWR | os.O_NONBLOCK), "wb", buffering=0) as writer:
        writer.write(bytes(1 << 20))
        agent.start("sh", "-c", f'exec "$@" 2>{pipe}', "sh")
        agent.stop()


def test_a_stalled_disk_stops_nothing(lab):
    mesh = line(lab, ["xbabel", "babeld"])
    agent = mesh.agent(0)
    mesh.wait_reaches(0, 1)
    with tampered(agent, "pwrite64", "delay_enter=600s", "xbabel-state"):
        assert_routes_on(mesh)
        wait_until(lambda: "the disk does not answer" in warnings(agent), "the status says so")
    wait_equal(lambda: warnings(agent), "", "the warning goes")


def test_a_full_disk_is_shown_and_the_state_is_saved_when_there_is_room(lab):
    mesh = line(lab, ["xbabel", "babeld"], start=False)
    agent = mesh.agent(0)
    linux.mount("tmpfs", agent.state_dir)
    subprocess.run(["mount", "-o", "remount,size=64k", agent.state_dir], check=True)
    (agent.state_dir / "filler").write_bytes(bytes(64 << 10))
    agent.configure(announce=[{"dst": each} for each in prefixes(mesh.nodes[0]) + many_prefixes(300)])
    for router in mesh.routers:
        router.start()
    mesh.wait_reaches(0, 1)
    wait_until(lambda: "No space left on device" in warnings(agent), "the status says so")
    assert not (agent.state_dir / "announced").exists()

    (agent.state_dir / "filler").unlink()
    wait_equal(lambda: warnings(agent), "", "the warning goes")
    assert json.loads((agent.state_dir / "state.json").read_text())["interfaces"][0]["neighbours"]
    assert (agent.state_dir / "announced").stat().st_size >= 36 * 303


def test_the_router_id_outlasts_a_state_file_that_never_reached_the_disk(lab):
    mesh = line(lab, ["xbabel", "babeld"])
    agent = mesh.agent(0)
    mesh.wait_reaches(1, 0)
    known = agent.show("status")["router_id"]
    agent.stop(SIGKILL)
    for name in ("state.json", "state.next", "announced"):
        (agent.state_dir / name).write_bytes(b"")
    agent.start()
    assert agent.show("status")["router_id"] == known
    assert_routes_on(mesh)


def test_babel_goes_on_while_the_fast_path_waits_for_the_kernel(lab):
    mesh = line(lab, ["xbabel", "babeld"])
    agent = mesh.agent(0)
    mesh.wait_reaches(0, 1)
    with tampered(agent, "bpf", "delay_enter=600s", "xbabel-links"):
        assert_routes_on(mesh)
        assert not agent.show("status")["fast_path"]["settled"]
        wait_until(lambda: "has not answered" in agent.cli("show", "status").stdout, "the status says so")
        wait_until(lambda: mesh.nodes[1].reaches(address(mesh.nodes[0]))
                   and agent.metric("xbabel_kernel_packets_total", reason="lease_expired"), "it stands aside")
        agent.configure(interfaces=[{"name": "to-*", "hello_interval": HELLO, "dataplane": "off"}])
        agent.signal(SIGHUP)
        wait_equal(lambda: agent.metric("xbabel_reloads_total", result="success"), 1, "it has reloaded")
        assert_routes_on(mesh)
        assert agent.pin_dir.exists()
    wait_until(lambda: not agent.pin_dir.exists(), "the programs go")


def test_at_rest_the_loop_asks_nothing_that_takes_the_rtnl_lock(lab):
    mesh = line(lab, ["babeld", "xbabel", "babeld"])
    agent = mesh.agent(1)
    mesh.stream(0, 2).flow()
    checks = agent.metric("xbabel_self_checks_total")
    with tampered(agent, "sendto,bpf,setsockopt", "") as seen:
        wait_until(lambda: agent.metric("xbabel_self_checks_total") > checks + 8, "time passes")
        calls = seen.read_text().splitlines()
    assert calls
    # babeld, too, writes its routes and reads the table again from time to time.
    usual = re.compile("RTM_NEWROUTE|RTM_DELROUTE|RTM_GET(ROUTE|RULE), nlmsg_flags=NLM_F_REQUEST.NLM_F_DUMP")
    locking = [each for each in calls if "nlmsg_type" in each and not usual.search(each)]
    assert locking + [each for each in calls if "BPF_PROG_QUERY" in each or "_MEMBERSHIP" in each] == []


@pytest.mark.parametrize("calls, error, words", [
    ("bpf", "ENOMEM", "free some memory"),
    ("clone,clone3", "EAGAIN", "cannot start the thread"),
    ("socket", "EMFILE", "limit on open files"),
])
def test_a_fast_path_that_lacks_resources_starts_when_it_has_them(lab, calls, error, words):
    gateway = Gateway(lab, "off")
    gateway.mode = "auto"
    with tampered(gateway.agent, calls, f"error={error}"):
        gateway.agent.reload(interfaces=gateway.interfaces())
        [obstacle] = gateway.wait_obstacles("unavailable")
        assert words in obstacle["detail"] + obstacle["remedy"]
        gateway.wait_paths("kernel")
    gateway.wait_paths("fast")


def test_a_failure_of_bpf_leaves_the_packets_to_the_kernel_until_it_passes(lab):
    gateway = Gateway(lab)
    stream = lab.stream(gateway.a.node, gateway.a.ip6, gateway.b.node, gateway.b.ip6)
    stream.flow()
    with tampered(gateway.agent, "bpf", "error=ENOMEM"):
        lab.host("c", gateway.router, 3)
        wait_until(lambda: "the fast path has failed" in gateway.agent.log(), "the log says so")
        assert "Cannot allocate memory" in gateway.wait_obstacles("unavailable")[0]["detail"]
        stream.assert_lossless()
        gateway.wait_paths("kernel")
    gateway.wait_paths("fast")


def test_links_leave_descriptors_for_the_operator(lab):
    gateway = Gateway(lab, "xdp", start=False)
    gateway.router.ip(*(f"link add v{number} up type veth peer w{number}" for number in range(20)))
    gateway.agent.start("prlimit", "--nofile=64:200")
    assert resource.prlimit(gateway.agent.process.pid, resource.RLIMIT_NOFILE) == (200, 200)
    assert gateway.agent.process.descriptors() < 100
    reasons = [each["hook_reason"] for each in gateway.agent.show("interfaces")]
    assert any("Too many open files" in each for each in reasons)
    assert gateway.agent.http("/healthz") == (200, "ok\n")
    gateway.wait_paths("fast")


def test_metrics_are_served_once_their_address_is_there(lab):
    node = lab.node("router")
    agent = lab.xbabel(node, metrics={"listen": "[2001:db8::9]:9669"})
    assert "cannot serve metrics on [2001:db8::9]:9669" in warnings(agent)
    node.own("2001:db8::9")
    wait_until(lambda: "metrics" not in warnings(agent), "the warning goes")
    assert "[2001:db8::9]:9669" in node.run("ss", "-ltn").stdout


def test_a_static_route_with_too_many_next_hops_is_refused(lab):
    node = lab.node("router")
    lab.host("lan", node, 1)
    node.ip(*(f"route append 2001:db8:5::/48 via 2001:db8:ff:1::1:{hop} dev lan" for hop in range(150)))
    agent = lab.xbabel(node, static_routes=[{"dst": "2001:db8:6::/48", "via": "2001:db8:5::1"}])
    wait_until(lambda: "too many next hops" in agent.log(), "the log has the cause")
    wait_until(lambda: "the kernel refuses it" in agent.cli("show", "status").stdout, "the status has it")


def test_a_long_turn_is_measured_and_logged_with_its_cause(lab):
    mesh = line(lab, ["xbabel", "babeld"])
    agent = mesh.agent(0)
    with tampered(agent, "recvmsg", "delay_enter=2s:when=1"):
        wait_until(lambda: "s for Babel's packets" in agent.log(), "the log has the cause")
    assert agent.metric("xbabel_longest_turn_seconds") >= 2
