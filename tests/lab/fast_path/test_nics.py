"""Real drivers under QEMU: virtio-net, which has native XDP, and e1000e, which has none.

Linux 6.1's virtio-net takes one buffer a frame under XDP, and 6.12's several. The guest runs this file as a
script.
"""

import json
import os
import signal
import subprocess
import time

import pytest

from harness import Capture, Lab, Port, Prober, packets, wait_until
from harness.cache import newer_kernel
from harness.gateway import Gateway
from harness.machine import cable_mac, run_in_guest, script_command
from harness.offload import HOME_RULES, Tcp

MODULES = ["virtio_net", "e1000e", "sch_ingress", "cls_bpf", "8021q", "xfrm_user", "crc32c_generic",
           "nf_tables", "nft_ct", "nft_masq", "nft_chain_nat", "nf_conntrack_netlink"]
# From the router to the hosts a, b and c. The hosts have virtio-net, which pads no frame that it receives.
CABLES = [("virtio-net-pci", "virtio-net-pci")] * 2 + [("e1000e", "virtio-net-pci")]


def run(tmp_path, version, **options):
    command = script_command(__file__)
    passed, console = run_in_guest(tmp_path, MODULES, command, 600, CABLES, **options)
    print(console)
    assert passed, console[-6000:]
    assert f"kernel {version}." in console


def test_virtio_net_and_e1000e_on_linux_6_1(tmp_path):
    run(tmp_path, "6.1")


@pytest.mark.slow
def test_virtio_net_and_e1000e_on_linux_6_12(tmp_path):
    run(tmp_path, "6.12", kernel=newer_kernel())


class Cabled(Lab):
    """Its links are the guest's cables, in their order."""

    used = 0

    def link(self, a, b, net=None, names=None, xdp=False, mtu=1500):
        return super().link(a, b, net, names)

    def _veth(self, a, b, names, mtu):
        listed = json.loads(subprocess.check_output(["ip", "-json", "link"]))
        ends = Port(a, names[0], cable_mac(self.used, 0)), Port(b, names[1], cable_mac(self.used, 1))
        self.used += 1
        for port, peer in (ends, ends[::-1]):
            [name] = [each["ifname"] for each in listed if each.get("address") == port.mac]
            subprocess.check_call(["ip", "link", "set", name, "netns", port.node.path, "name", port.name])
            port.peer, port.node.ports[port.name] = peer, port
        return ends


def has_multi_buffer():
    return not os.uname().release.startswith("6.1.")


def set_mtu(gateway, mtu):
    for port in (gateway.a, gateway.a.peer, gateway.b, gateway.b.peer):
        port.node.ip(f"link set dev {port.name} mtu {mtu}")


def use(gateway, mode, **of_b):
    gateway.mode = mode
    b = {"name": "b", "babel": False, "dataplane": mode, **of_b}
    gateway.agent.reload(interfaces=[b, *gateway.interfaces()])


def crosses_the_qdisc(gateway):
    def sent():
        [root] = [each for each in json.loads(gateway.tc("-json -s qdisc show dev b")) if each.get("root")]
        assert root["kind"] == "fq_codel"
        return root["packets"]

    gateway.wait_paths("fast")
    before = sent()
    assert gateway.paths(patient=True) == ("fast", "fast")
    return sent() - before >= 40


def jumbo_frames_pass(gateway):
    set_mtu(gateway, 9000)
    gateway.wait_hook("a", "xdp" if has_multi_buffer() else "tc")
    for dst in (gateway.a.peer.ip4, gateway.b.ip6):
        ping = ("ping", "-c1", "-W2", "-Mdo", "-s8900", dst)
        wait_until(lambda: gateway.a.node.run(*ping, check=False).returncode == 0, f"a jumbo frame to {dst}")
    gateway.wait_paths("fast")
    set_mtu(gateway, 1500)


def auto_needs_multi_buffer_xdp(gateway):
    gateway.wait_hook("c", "tc", "e1000e is not known to have native XDP")
    gateway.wait_hook("a", *(("xdp", "virtio_net") if has_multi_buffer() else ("tc", "jumbo")))
    jumbo_frames_pass(gateway)


def xdp_skips_the_qdisc_and_says_so(gateway):
    use(gateway, "xdp", dataplane="tc")
    gateway.wait_hook("a", "xdp")
    assert crosses_the_qdisc(gateway)
    use(gateway, "xdp")
    gateway.wait_hook("b", "xdp", 'skips the qdisc, unless "dataplane" is "tc"')
    assert not crosses_the_qdisc(gateway)


def a_jumbo_mtu_under_xdp_works_or_has_a_remedy(gateway):
    if not has_multi_buffer():
        set_mtu(gateway, 9000)
        assert "lower the MTU" in gateway.wait_obstacles("hook")[0]["remedy"]
        set_mtu(gateway, 1500)
        use(gateway, "tc")
    jumbo_frames_pass(gateway)
    use(gateway, "xdp")
    for name in "ab":
        gateway.wait_hook(name, "xdp")


def a_short_frame_leaves_with_60_bytes(gateway):
    a, b = gateway.a, gateway.b
    out, into = Capture(a), Capture(b)
    packet = packets.ip(a.ip4, b.ip4, packets.udp(a.ip4, b.ip4, b"!"))
    gateway.wait_paths("fast")
    out.send(packets.ethernet(a.mac, a.peer.mac, packet).ljust(60, b"\xee"))
    [frame] = wait_until(lambda: [each for each in into.frames() if each[42:43] == b"!"], "it arrives")
    assert frame[42:] == b"!" + bytes(17)


def xdp_and_tc_meet(gateway):
    a, c = gateway.a, gateway.c
    for sender, receiver in ((a, c), (c, a)):
        receiver.node.socket().bind(("::", 40000))
        gateway.wait_path(sender.ip6, receiver.ip6, "fast", Prober(sender, {"far": receiver}))
    for receiver, address in ((gateway.b, gateway.b.ip4), (c, c.ip6)):
        connection = Tcp(gateway.router, a.node, receiver.node, address)
        connection.transfer(1)
        connection.close()


def a_foreign_tag_is_not_routed(gateway):
    a = gateway.a
    a.node.ip("link add link eth0 name stray up type vlan id 30")
    stray = Port(a.node, "stray", a.mac, peer=a.peer)
    # The device then lets every tag in.
    gateway.router.ip("link set dev a promisc on")
    assert gateway.path(a.ip6, gateway.b.ip6, Prober(stray, {"b": gateway.b})) == "dropped"


def an_upgrade_from_xdp_to_auto_loses_nothing(gateway):
    a, b = gateway.a, gateway.b
    stream = gateway.lab.stream(a.node, a.ip6, b.node, b.ip6, 50)
    stream.flow(5)
    before = gateway.xdp_program("a")
    gateway.agent.stop(signal.SIGKILL)
    gateway.mode = "auto"
    gateway.agent.configure(interfaces=gateway.interfaces())
    gateway.agent.start()
    wait_until(lambda: gateway.xdp_program("a") != before, "the old program goes")
    gateway.wait_hook("a", "xdp" if has_multi_buffer() else "tc")
    stream.assert_lossless()


def flow_offload(gateway):
    gateway.router.nft(HOME_RULES)
    gateway.agent.reload(flow_offload="auto", limits={"flows": 1024})
    for address in (gateway.b.ip4, gateway.b.ip6):
        connection = Tcp(gateway.router, gateway.a.node, gateway.b.node, address)
        connection.wait_path()
        connection.transfer(1)
        connection.close()


def main():
    print("kernel", os.uname().release)
    scenes = [auto_needs_multi_buffer_xdp, xdp_skips_the_qdisc_and_says_so,
              a_jumbo_mtu_under_xdp_works_or_has_a_remedy, a_short_frame_leaves_with_60_bytes,
              xdp_and_tc_meet, a_foreign_tag_is_not_routed, an_upgrade_from_xdp_to_auto_loses_nothing]
    with Cabled() as lab:
        try:
            gateway = Gateway(lab, start=False)
            gateway.c = lab.host("c", gateway.router, 3)
            gateway.start()
            for scene in scenes + [flow_offload] * has_multi_buffer():
                scene(gateway)
                print(f"passed at {time.monotonic():.0f} s: {scene.__name__}", flush=True)
        except Exception:
            for title, text in lab.evidence():
                print(f"--- {title}\n{text}")
            raise


if __name__ == "__main__":
    main()
