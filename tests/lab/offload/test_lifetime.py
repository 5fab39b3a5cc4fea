"""An offloaded connection survives whatever happens to the rules, the routes and the agent."""

import os
import re
import signal
from concurrent.futures import ThreadPoolExecutor, wait

import pytest

from harness import bpf, wait_until
from harness.offload import HOME_RULES, OffloadGateway, Tcp, wait_fast

FAR = {4: "198.18.0.80", 6: "2001:db8:80::80"}
# Half of the sequence numbers and a little more, so that they seem to the kernel to have gone backwards.
PAST_HALF_WAY = 2200


def restart(gateway, how):
    gateway.agent.stop(how)
    gateway.start()


@pytest.mark.parametrize("mode, version", [("tc", 4), ("xdp", 6)])
def test_a_transfer_survives_commits_reloads_and_restarts(lab, mode, version):
    gateway = OffloadGateway(lab, mode)
    connection = gateway.tcp(version)
    if mode == "tc":
        connection.transfer(PAST_HALF_WAY)
    for event in (
        lambda: gateway.router.nft("flush ruleset\n" + HOME_RULES),
        lambda: gateway.agent.reload(limits={"flows": 4096}),
        lambda: restart(gateway, signal.SIGUSR2),
        lambda: restart(gateway, signal.SIGKILL),
        lambda: restart(gateway, signal.SIGTERM),
    ):
        connection.wait_path()
        connection.transfer(16, meanwhile=event)
    connection.wait_path()
    assert len(bpf.tcx_programs(gateway.a.peer, "egress")) == 1
    connection.transfer(16, upload=True, meanwhile=gateway.agent.stop)
    connection.close()
    gateway.assert_nothing_left()
    assert bpf.tcx_programs(gateway.a.peer, "egress") == []


def test_after_gigabytes_a_connection_still_takes_a_commit_a_crash_and_a_reset(lab):
    gateway = OffloadGateway(lab, limits={"flows": 4096})
    connection = gateway.tcp()
    connection.wait_path()
    connection.transfer(PAST_HALF_WAY)
    connection.transfer(16, meanwhile=lambda: gateway.router.nft("add rule inet home guard udp dport 9 drop"))
    connection.wait_path()
    gateway.agent.stop(signal.SIGKILL)
    connection.wait_path("kernel")
    connection.reset()


@pytest.mark.parametrize("mode", ["tc", "xdp"])
def test_a_transfer_follows_its_route_to_another_link(lab, mode):
    gateway = OffloadGateway(lab, mode, HOME_RULES.replace('oifname "b" masquerade;', ""), start=False)
    router, far = gateway.router, gateway.b.node
    near, second = lab.link(router, far, 3, ("c", "eth1"), xdp=mode == "xdp")
    far.own(*FAR.values())
    router.default_via(gateway.b)
    gateway.start()
    for version, hop in ((4, second.ip4), (6, second.ip6)):
        connection = Tcp(router, gateway.a.node, far, FAR[version])
        connection.wait_path()
        connection.transfer(
            PAST_HALF_WAY if (mode, version) == ("tc", 4) else 16,
            upload=True,
            meanwhile=lambda: router.ip(f"route add {FAR[version]} via {hop}"),
        )
        before = gateway.interface("c")["forwarded_packets"]
        connection.wait_path()
        assert gateway.interface("c")["forwarded_packets"] - before >= 30
        connection.close()


@pytest.mark.parametrize("ending", ["falls silent", "the agent is killed", "the agent stops"])
def test_a_silent_connection_keeps_the_full_timeout(lab, ending):
    gateway = OffloadGateway(lab)
    connection = gateway.tcp()

    def timeout():
        return int(re.findall(r"(\d+) ESTABLISHED", gateway.conntrack("-L"))[0])

    # The kernel's last segment carries data, and the acknowledgment takes the fast path.
    connection.wait_path()
    wait_until(lambda: connection.path() == "fast" and timeout() <= 300, "the kernel shortens the timeout")
    if ending == "the agent is killed":
        restart(gateway, signal.SIGKILL)
    elif ending == "the agent stops":
        gateway.agent.stop()
    wait_until(lambda: timeout() > 400_000, "the timeout is that of an established connection")
    connection.exchange()
    connection.close()


def test_connections_on_all_cpus_share_a_small_table_while_the_rules_keep_changing(lab):
    gateway = OffloadGateway(lab, limits={"flows": 16})
    cpus = sorted(os.sched_getaffinity(0))

    def converse(number):
        os.sched_setaffinity(0, {cpus[number % len(cpus)]})
        for _ in range(5):
            connection = gateway.tcp(4 if number % 3 else 6)
            connection.exchange(100)
            connection.transfer(8, upload=number % 2 == 0)
            connection.close()

    with ThreadPoolExecutor(6) as pool:
        conversations = [pool.submit(converse, number) for number in range(6)]
        while wait(conversations, timeout=0.2).not_done:
            gateway.guard("udp dport 9 drop")
        for conversation in conversations:
            conversation.result()
    assert gateway.agent.counter("forwarded_packets") > 100
    # A packet that took another flow's permit would have come to a port where nobody listens.
    for host in (gateway.a, gateway.b):
        assert host.node.run("nstat", "-az", "TcpOutRsts").stdout.split()[2] == "0"
    wait_until(lambda: gateway.agent.metric("xbabel_flows") == 0, "every permit is free again")


def test_connections_from_before_the_start_are_offloaded_with_three_capabilities(lab):
    gateway = OffloadGateway(lab, start=False)
    connections = [gateway.tcp(4), gateway.tcp(6)]
    gateway.agent.start("setpriv", "--bounding-set", "-all,+bpf,+net_admin,+perfmon")
    wait_fast(*connections)


def test_an_interface_that_appears_or_is_renamed_is_judged_by_its_name(lab):
    gateway = OffloadGateway(lab)
    gateway.router.nft('add rule inet home guard oifname "metered" limit rate over 1000000/second drop')
    late = lab.host("c", gateway.router, 3)
    connection = Tcp(gateway.router, gateway.a.node, late.node, late.ip4)
    connection.wait_path()
    gateway.router.ip("link set dev c down", "link set dev c name metered", "link set dev metered up")
    gateway.wait_offload("partial")
    connection.exchange(100)
    assert [each["out"]["interface"] for each in gateway.flows()] in ([], ["a"])
    assert connection.path() != "fast"


def test_without_btf_the_rest_of_the_fast_path_runs_and_the_status_says_why(lab):
    gateway = OffloadGateway(lab, rules="", start=False)
    gateway.agent.start(
        "unshare", "--mount", "sh", "-c", 'mount -t tmpfs none /sys/kernel/btf && exec "$@"', "sh"
    )
    gateway.wait_paths("fast")
    assert gateway.offload_state() == "unavailable"
    assert "CONFIG_DEBUG_INFO_BTF" in gateway.wait_obstacles("unavailable")[0]["detail"]
