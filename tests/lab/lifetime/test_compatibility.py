"""What the last release accepted, stored, showed and installed keeps working.

The files in released/ come from that release's binary. With XBABEL_RECORD set, the first test writes
state.json and behaviour.txt anew from whatever XBABEL_BIN names.
"""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path
from signal import SIGKILL, SIGUSR2

import pytest

from harness import Unavailable, bpf, wait_equal, wait_until
from harness.agent import REPOSITORY, binary
from harness.cache import CACHE
from harness.entries import entry, inject, keep_alive, offloaded_download, wait_full_timeout, wait_idle
from harness.offload import OffloadGateway

RELEASE = "719cdbe"
FIRST_WITH_OFFLOAD = "6793b1e"
RELEASED = Path(__file__).parents[1] / "released"
TYPES = {bool: "boolean", int: "number", float: "number", str: "string", list: "array", dict: "object"}


def fields(path, value):
    """A line for each field, with its type. Any field may be null."""
    if value is not None:
        yield f"json {path} {TYPES[type(value)]}"
    if isinstance(value, dict):
        for key, child in value.items():
            yield from fields(f"{path}.{key}", child)
    if isinstance(value, list):
        for child in value:
            yield from fields(f"{path}[]", child)


def commands():
    def help_of(*verb):
        return subprocess.run([binary(), *verb, "--help"], capture_output=True, text=True, check=True).stdout

    for verb in re.findall(r"^  ([a-z]+) ", help_of(), re.MULTILINE):
        for names in re.findall(r"^  (-\S+)", help_of(verb), re.MULTILINE):
            yield from (f"command {verb} {name}" for name in names.split(","))


def outputs(agent, monitor):
    for what in ("status", "interfaces", "neighbours", "routes", "sources", "fib"):
        yield from fields(what, agent.show(what))
    yield from fields("lookup", agent.lookup("2001:db8:2::1", "2001:db8:a::1"))
    for event in map(json.loads, monitor.log().split("\n")[:-1]):
        yield from fields(f"monitor.{event['event']}", event)
    text = agent.http("/metrics")[1]
    types = dict(re.findall(r"^# TYPE (\w+) (\w+)", text, re.MULTILINE))
    for name, labels in re.findall(r"^(\w+)({.*})? ", text, re.MULTILINE):
        yield " ".join(["metric", name, types[name], *sorted(re.findall(r'(\w+)="', labels))])


def routes(agent):
    for command in ("route show table all proto 42", "rule"):
        yield from (f"kernel {' '.join(line.split())}" for line in agent.node.ip(command).splitlines())
    for row in agent.show("routes"):
        yield f"babel {agent.node} {row['dst']} from {row['src']} metric {row['metric']}"


def test_the_released_configuration_gives_the_released_routes_fields_and_metrics(lab):
    a, b = lab.nodes("a", "b")
    lab.link(a, b, 1)
    a.nft("table inet t {\nchain c {\ntype filter hook forward priority 0; limit rate 1/second drop\n}\n}")
    (a.directory / "site.key").write_text("a secret")
    config = json.loads((RELEASED / "xbabel.json").read_text().split("\n", 1)[1])
    for path in ("state_dir", "socket", "pin_dir"):
        del config[path]
    agent = lab.xbabel(a, config)
    monitor = a.spawn(binary(), "monitor", "--json", "--socket", agent.socket, log="monitor")
    wait_until(monitor.log, "the monitor starts")
    peer = lab.xbabel(
        b,
        {key: config[key] for key in ("port", "multicast_group")},
        router_id="02:00:00:00:00:00:00:02",
        interfaces=[{"name": "to-a", "hello_interval": 1, "timestamps": True, "dataplane": "off"}],
        announce=[
            {"dst": "2001:db8:2::/48"},
            {"dst": "2001:db8:2::/48", "src": "2001:db8:a::/48"},
            {"dst": "198.18.2.0/24", "src": "192.0.2.0/24"},
            {"dst": "198.18.3.0/24"},
        ],
    )

    def behaviour():
        return {*commands(), *outputs(agent, monitor), *routes(agent), *routes(peer)}

    if os.environ.get("XBABEL_RECORD"):
        agent.wait_hellos(10)
        (RELEASED / "behaviour.txt").write_text("".join(f"{line}\n" for line in sorted(behaviour())))
        shutil.copy(agent.state_dir / "state.json", RELEASED)
    released = set((RELEASED / "behaviour.txt").read_text().splitlines())
    wait_equal(lambda: sorted(released - behaviour()), [], "nothing that was released is missing")


def test_the_released_state_file_is_read_whole(lab):
    a, b = lab.nodes("a", "b")
    lab.link(a, b)
    agent = lab.xbabel(a, start=False, log_level="debug")
    agent.state_dir.mkdir()
    shutil.copy(RELEASED / "state.json", agent.state_dir)
    saved = json.loads((RELEASED / "state.json").read_text())
    [interface] = saved["interfaces"]
    agent.start()

    status = agent.show("status")
    assert (status["router_id"], status["seqno"]) == (saved["router_id"], saved["seqno"])
    hello = wait_until(lambda: re.search(r"sent hello to ff02\S+ seqno (\d+)", agent.log()), "a Hello leaves")
    assert int(hello[1]) == (interface["hello_seqno"] + 1) % 0x10000
    for neighbour in interface["neighbours"]:
        ihu = rf"sent ihu .*rxcost {neighbour['rxcost']},.* about {neighbour['address']}$"
        wait_until(lambda: re.search(ihu, agent.log(), re.MULTILINE), "the neighbour is still known")
    assert interface["neighbours"] and "state.json" not in agent.log()


@pytest.fixture(scope="module")
def released_binary(tmp_path_factory):
    return os.environ.get("XBABEL_RELEASED_BIN") or built(RELEASE, tmp_path_factory)


def built(commit, tmp_path_factory):
    kept = CACHE / f"xbabel-{commit}"
    if kept.exists():
        return str(kept)
    archive = subprocess.run(["git", "archive", commit], cwd=REPOSITORY, capture_output=True)
    if archive.returncode != 0:
        raise Unavailable(f"commit {commit} is not in this clone")
    source = tmp_path_factory.mktemp("released")
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=source, check=True)
    subprocess.run(["cmake", "--preset", "default", "-DBUILD_TESTING=OFF"], cwd=source, check=True)
    subprocess.run(["cmake", "--build", "build", "--target", "xbabel"], cwd=source, check=True)
    CACHE.mkdir(exist_ok=True)
    draft = shutil.copy(source / "build/xbabel", kept.with_suffix(f".{os.getpid()}"))
    return str(Path(draft).replace(kept))


@pytest.mark.slow
@pytest.mark.parametrize("number", [SIGUSR2, SIGKILL], ids=["planned", "killed"])
def test_an_upgrade_from_the_release_loses_no_packet(released_binary, lab, monkeypatch, number):
    router, origin = lab.nodes("router", "origin")
    sender = lab.host("sender", router, 9, xdp=True)
    ports = [sender.peer, lab.link(router, origin, 1, xdp=True)[0]]
    origin.own("2001:db8:2::1", "198.18.2.1")
    lab.router("babeld", origin, ["2001:db8:2::/48 from 2001:db8:ff:9::/64", "198.18.2.0/24"], key="secret")
    # Whatever falls to the kernel is lost, so the programs must change without a gap.
    router.nft("table inet t {\nchain f {\ntype filter hook forward priority 0\ndrop\n}\n}")
    with monkeypatch.context() as patch:
        patch.setenv("XBABEL_BIN", released_binary)
        agent = lab.xbabel(
            router,
            interfaces=[
                {"name": "to-*", "hello_interval": 2, "dataplane": "xdp", "keys": ["lab"]},
                {"name": "sender", "babel": False, "dataplane": "xdp"},
            ],
            keys=[lab.key("lab", "secret")],
            bypass_firewall=["2001:db8::/32", "198.18.0.0/15"],
        )
        agent.wait_neighbours(1)
        for gateway in (ports[1].peer.link_local + "%to-origin", ports[1].peer.ip4):
            router.wait_reaches(gateway)
        streams = [
            lab.stream(sender.node, src, origin, dst)
            for src, dst in [(sender.ip6, "2001:db8:2::1"), (sender.ip4, "198.18.2.1")]
        ]
        for stream in streams:
            stream.flow()
        agent.wait_hellos(4)
        identity = agent.show("status")["router_id"]

    def programs():
        xdp = [router.ip_json(f"link show dev {port.name}")[0]["xdp"]["prog"]["id"] for port in ports]
        return xdp + [program for port in ports for program in bpf.tcx_programs(port)]

    pins = {f"{hook}-v1-{port.index}" for hook in ("xdp", "tcx") for port in ports}
    assert {pin.name for pin in agent.pin_dir.iterdir()} == pins
    before, changes = programs(), router.monitor()
    agent.stop(number)
    agent.start()
    wait_until(lambda: not set(programs()) & set(before), "the new programs take over")
    wait_equal(lambda: [n["routes"] for n in agent.show("neighbours")], [2], "the routes are learnt again")
    agent.wait_hellos(4)

    for stream in streams:
        stream.assert_lossless()
    assert len(programs()) == len(pins) and changes() == []
    assert agent.show("status")["router_id"] == identity and agent.counter("forwarded_packets") > 0
    agent.stop(SIGKILL)
    agent.cleanup()
    assert not agent.pin_dir.exists()


@pytest.mark.slow
def test_a_transfer_behind_nat_survives_the_upgrade_and_is_then_offloaded(released_binary, lab, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("XBABEL_BIN", released_binary)
        gateway = OffloadGateway(lab, "xdp", start=False)
        del gateway.agent.config["flow_offload"]
        gateway.agent.configure()
        gateway.agent.start()
        gateway.wait_hook("a", "xdp")

    def upgrade():
        gateway.agent.stop(SIGUSR2)
        gateway.agent.configure(flow_offload="auto")
        gateway.start()

    connection = gateway.tcp()
    connection.transfer(64, meanwhile=upgrade)
    connection.wait_path()
    connection.close()


@pytest.mark.slow
def test_an_upgrade_takes_over_the_entries_that_the_release_offloaded(lab, monkeypatch, tmp_path_factory):
    with monkeypatch.context() as patch:
        patch.setenv("XBABEL_BIN", built(FIRST_WITH_OFFLOAD, tmp_path_factory))
        gateway = OffloadGateway(lab)
        connection = offloaded_download(gateway)
        wait_idle(gateway)
        gateway.b.drop_incoming("tcp sport 4000")
        inject(gateway, (4000, 9), (1, 1), 0x10)
    gateway.agent.stop(SIGUSR2)
    gateway.start()
    for _ in range(2):
        keep_alive(gateway, connection.server)
        wait_full_timeout(gateway, connection)
    assert 0 < entry(gateway, 4000)[1] <= 300
