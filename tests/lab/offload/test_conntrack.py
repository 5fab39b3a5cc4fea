"""What real TCP stacks leave in the connection tracker when their packets are offloaded."""

import re
import signal
import socket
import time

import pytest

from harness import Capture, wait_until
from harness.entries import (download, entry, inject, keep_alive, offloaded_download, port_of,
                             wait_full_timeout, wait_idle, wait_offloaded)
from harness.offload import HOME_RULES, OffloadGateway, Tcp


@pytest.mark.parametrize("meanwhile", ["nothing", "a crash", "offload is turned off"])
def test_a_keepalive_leaves_an_idle_connection_its_five_days(lab, meanwhile):
    gateway = OffloadGateway(lab, start=False)
    # Without offload, only the reviews mend it, which come three times in this span.
    seconds = 9 if meanwhile == "offload is turned off" else 300
    for name in ("unacknowledged", "max_retrans"):
        gateway.router.sysctl(f"netfilter/nf_conntrack_tcp_timeout_{name}", seconds)
    gateway.start()
    connections = [offloaded_download(gateway) for _ in range(2)]
    wait_idle(gateway)
    if meanwhile == "a crash":
        gateway.agent.stop(signal.SIGKILL)
    elif meanwhile == "offload is turned off":
        gateway.agent.reload(flow_offload="off")
    keep_alive(gateway, connections[0].server)
    keep_alive(gateway, connections[1].client)
    if meanwhile == "a crash":
        gateway.start()
    for connection in connections:
        wait_full_timeout(gateway, connection)
        download(connection, 1)


@pytest.mark.parametrize("while_down", [False, True])
def test_a_reset_closes_the_entry_and_the_next_connection_meets_the_rules(lab, while_down):
    gateway = OffloadGateway(lab)
    connection = gateway.tcp()
    client, server = connection.client.getsockname(), connection.server.getsockname()
    # Linux takes a SYN for a new connection only from the end that has sent the RST.
    connection.client, connection.server = connection.server, connection.client
    wait_offloaded(connection)
    time.sleep(1.2)  # so that the kernel sees the start of the second burst
    download(connection, 12)
    if while_down:
        gateway.agent.stop(signal.SIGKILL)
    connection.reset()
    if while_down:
        gateway.start()
    wait_until(lambda: entry(gateway, client[1])[0] != "ESTABLISHED", "the entry is closed")
    assert entry(gateway, client[1])[1] <= 10

    gateway.guard("ct state new meta l4proto tcp reject with tcp reset")
    connection.client.close()
    listener = gateway.b.node.socket(socket.AF_INET, socket.SOCK_STREAM)
    again = gateway.a.node.socket(socket.AF_INET, socket.SOCK_STREAM)
    listener.bind(server)
    listener.listen()
    again.bind(client)
    with pytest.raises(ConnectionRefusedError):
        again.connect(server)


def test_a_reset_that_the_ends_ignore_does_not_end_a_busy_connection_s_entry(lab):
    gateway = OffloadGateway(lab)
    connection = offloaded_download(gateway)
    arrivals = Capture(gateway.b)
    download(connection, 5)
    sequence = int.from_bytes([frame for frame in arrivals.frames() if frame[23] == 6][-1][38:42], "big")
    inject(gateway, (port_of(connection), connection.server.getsockname()[1]), (sequence + 2**30, 0), 0x04)
    download(connection, 5)
    wait_full_timeout(gateway, connection)
    assert entry(gateway, port_of(connection))[0] == "ESTABLISHED"


def test_the_entry_of_a_connection_whose_client_has_vanished_ends_within_minutes(lab):
    gateway = OffloadGateway(lab)
    connection = gateway.tcp()
    connection.wait_path()
    connection.transfer(8)
    wait_full_timeout(gateway, connection)
    gateway.a.drop_incoming()
    connection.server.send(b"is anybody there?")
    wait_until(lambda: entry(gateway, port_of(connection))[1] <= 300, "the timeout is cut")
    gateway.a.heal()
    assert connection.client.recv(100)
    wait_full_timeout(gateway, connection)


def test_an_entry_that_was_never_offloaded_is_left_alone(lab):
    gateway = OffloadGateway(lab)
    gateway.b.drop_incoming("tcp sport { 4000, 4001 }")
    inject(gateway, (4000, 9), (1, 1), 0x10)
    # As conntrackd makes them, or a flowtable leaves them.
    tuples = f"-p tcp -s {gateway.a.ip4} -d {gateway.b.ip4} --sport 4001 --dport 9"
    gateway.conntrack("-I", *f"{tuples} --state ESTABLISHED -t 200 -u SEEN_REPLY,ASSURED".split())
    connection = offloaded_download(gateway)
    gateway.agent.stop(signal.SIGKILL)
    gateway.start()
    wait_full_timeout(gateway, connection)
    gateway.agent.stop()
    for port in (4000, 4001):
        assert 0 < entry(gateway, port)[1] <= 300


def test_a_udp_mapping_lasts_from_the_last_offloaded_packet(lab):
    gateway = OffloadGateway(lab)
    connection = gateway.udp()
    connection.wait_path()

    def offloaded_packet():
        # The difference stands for the time that passes within a lease.
        gateway.router.sysctl("netfilter/nf_conntrack_udp_timeout_stream", 100)
        connection.exchange()
        gateway.router.sysctl("netfilter/nf_conntrack_udp_timeout_stream", 600)
        return connection.by_kernel(lambda: connection.delivered(1, reply=True)) == 0

    wait_until(offloaded_packet, "a packet skips the kernel")
    wait_until(lambda: entry(gateway, port_of(connection))[1] > 500, "the entry has its whole timeout")


@pytest.mark.parametrize("mode", ["tc", "xdp"])
def test_no_packet_passes_once_strict_rp_filter_would_drop_it(lab, mode):
    gateway = OffloadGateway(lab, mode, HOME_RULES, start=False)
    gateway.router.sysctl("ipv4/conf/all/rp_filter", 1)
    gateway.start()
    connection = gateway.udp()
    connection.wait_path()
    gateway.router.ip(f"route add {gateway.a.ip4} via {gateway.b.ip4}")
    wait_until(lambda: gateway.b.ip4 in str(gateway.agent.lookup(gateway.a.ip4)), "the agent has the route")
    assert connection.delivered() == 0
    gateway.router.ip(f"route del {gateway.a.ip4}")
    connection.wait_path()


def test_an_ipset_s_counters_miss_no_packet_even_after_a_swap(lab):
    gateway = OffloadGateway(lab, start=False)
    router = gateway.router
    sets = "".join(f"create {name} hash:ip {option}\nadd {name} {gateway.a.ip4}\n"
                   for name, option in (("hosts", ""), ("metered", "counters")))
    router.run("ipset", "restore", input=sets)
    router.run("iptables-nft", *"-A FORWARD -m set --match-set hosts src".split())
    gateway.start()
    connection = Tcp(router, gateway.a.node, gateway.b.node, gateway.b.ip4)
    connection.wait_path()

    def counted():
        return int(re.findall(r"packets (\d+)", router.run("ipset", "list", "hosts").stdout)[0])

    router.run("ipset", "swap", "hosts", "metered")
    assert "--update-counters" in gateway.wait_obstacles("firewall")[0]["detail"]
    before = counted()
    connection.exchange(200)
    assert counted() - before >= 200
    router.run("iptables-nft", *"-R FORWARD 1 -m set --match-set hosts src ! --update-counters".split())
    connection.wait_path()
