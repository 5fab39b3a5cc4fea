"""Lasting connections are accelerated behind the firewalls that people run, with no rule for xbabel."""

import json
import socket
import time
from pathlib import Path

import pytest

from harness import wait_equal, wait_until
from harness.offload import Tcp, Udp
from harness.sandbox import Sandbox

RULESETS = Path(__file__).parents[1] / "rulesets"
INSIDE4, INSIDE6 = "198.19.1.2", "2001:db8:ff:1::2"
OUTSIDE4, OUTSIDE6 = "198.19.2.2", "2001:db8:ff:2::2"
PUBLIC4, PUBLIC6 = "198.19.2.1", "2001:db8:ff:2::1"


def assert_accelerated(connections):
    """Keeps them talking, for longer than a lease, until 95% of each one's packets have been accelerated.

    The packets from before the first permit count too, so a busy machine only makes this take longer. Each
    message is one packet, and bare acknowledgements count only where the kernel forwards them.
    """
    if any(isinstance(each, Udp) for each in connections):
        time.sleep(2)  # the tracker calls UDP assured no sooner, and all packets till then are the kernel's
    start, packets, by_kernel = time.monotonic(), 0, [0] * len(connections)

    def lagging():
        nonlocal packets
        packets += 200
        for number, each in enumerate(connections):
            by_kernel[number] += each.by_kernel(lambda: each.exchange(100))
        shares = [1 - count / packets for count in by_kernel]
        return shares if min(shares) < 0.95 or time.monotonic() - start < 1.5 else []

    wait_equal(lagging, [], "the share of each connection that is accelerated")
    print(f"of {packets} packets each, the kernel forwarded {by_kernel}")
    for each in connections:
        if isinstance(each, Tcp):
            each.transfer(2)
            each.transfer(2, upload=True)
            each.close()


class Site:
    """inside - router - outside. The router's interface to the outside is "wan"."""

    def __init__(self, lab, mode="tc"):
        self.lab = lab
        self.mode = mode
        self.router = lab.node("router")
        self.outside = lab.host("wan", self.router, 2, xdp=mode == "xdp").node

    def add_lan(self):
        self.inside = self.lab.host("lan", self.router, 1, xdp=self.mode == "xdp").node

    def add_container(self, bridge):
        self.inside = self.lab.node("container", forwarding=False)
        self.pass_bridged_packets_to_iptables()
        self.lab.link(self.router, self.inside, names=("port", "eth0"))
        self.router.ip(
            f"link add {bridge} up type bridge",
            f"link set port master {bridge}",
            f"address add 198.19.1.1/24 dev {bridge}",
        )
        self.inside.ip(f"address add {INSIDE4}/24 dev eth0", "route add default via 198.19.1.1")
        self.inside.wait_reaches("198.19.1.1")

    def pass_bridged_packets_to_iptables(self):
        for program in ("iptables", "ip6tables"):
            self.router.sysctl(f"bridge/bridge-nf-call-{program}", 1)

    def load(self, name):
        command = ["nft", "-f"] if name.endswith(".nft") else ["iptables-nft-restore"]
        self.router.run(*command, RULESETS / name)

    def start(self, inner="lan"):
        interfaces = [{"name": name, "babel": False, "dataplane": self.mode} for name in (inner, "wan")]
        self.lab.xbabel(self.router, interfaces=interfaces, flow_offload="auto")

    def outgoing(self, *addresses, masqueraded=(OUTSIDE4,)):
        connections = []
        for address in addresses:
            own, public = (INSIDE6, PUBLIC6) if ":" in address else (INSIDE4, PUBLIC4)
            for kind in (Tcp, Udp):
                connections.append(kind(self.router, self.inside, self.outside, address))
                assert connections[-1].seen_from == (public if address in masqueraded else own)
        return connections

    def published(self, port=8080, public=PUBLIC4, own=INSIDE4):
        return Tcp(self.router, self.outside, self.inside, own, 80, dial=(public, port))

    def check_firewall(self, connections):
        """They are accelerated, while a datagram that nobody asked for does not get in."""
        listener = self.inside.socket(socket.AF_INET)
        listener.bind((INSIDE4, 9))
        listener.setblocking(False)
        self.outside.socket(socket.AF_INET).sendto(b"unasked", (INSIDE4, 9))
        assert_accelerated(connections)
        with pytest.raises(BlockingIOError):
            listener.recv(100)


@pytest.mark.parametrize("rules, mode", [("home.nft", "tc"), ("home.nft", "xdp"), ("fw4.nft", "tc")])
def test_a_routers_nftables_rules(lab, rules, mode):
    site = Site(lab, mode)
    site.add_lan()
    site.load(rules)
    site.start()
    site.check_firewall([*site.outgoing(OUTSIDE4, OUTSIDE6), site.published()])


def test_an_mss_clamp_alone(lab):
    site = Site(lab)
    site.add_lan()
    site.router.nft(
        "table inet clamp { chain forward { type filter hook forward priority mangle;"
        " tcp flags syn tcp option maxseg size set 1200; }; }"
    )
    site.start()
    connections = site.outgoing(OUTSIDE4, OUTSIDE6, masqueraded=())
    assert connections[0].client.getsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG) <= 1200
    assert_accelerated(connections)


def test_dockers_rules_with_a_published_port(lab):
    site = Site(lab)
    site.add_container("docker0")
    site.load("docker.iptables")
    site.start("docker0")
    site.check_firewall([*site.outgoing(OUTSIDE4), site.published()])


def test_kube_proxys_rules(lab):
    site = Site(lab)
    site.add_container("cni0")
    site.load("kube-proxy.iptables")
    site.start("cni0")
    to_service = [
        kind(site.router, site.inside, site.outside, OUTSIDE4, 8000, dial=("198.18.0.10", 80))
        for kind in (Tcp, Udp)
    ]
    to_node_port = site.published(30080)
    assert to_node_port.seen_from == "198.19.1.1"
    assert_accelerated([*to_service, to_node_port])


def test_ufw(lab):
    site = Site(lab)
    site.add_lan()
    sandbox = Sandbox(site.router, copies=["/etc/ufw", "/etc/default"])
    # ufw has no command for NAT. Its manual puts the rules into this file.
    nat = "*nat\n-A POSTROUTING -o wan -j MASQUERADE\nCOMMIT\n"
    sandbox.run("tee", "--append", "/etc/ufw/before.rules", input=nat)
    sandbox.run("ufw", *"route allow in on lan out on wan".split())
    sandbox.run("ufw", "--force", "enable")
    site.start()
    site.check_firewall(site.outgoing(OUTSIDE4, OUTSIDE6))


def test_firewalld(lab):
    site = Site(lab)
    site.add_lan()
    sandbox = Sandbox(site.router, copies=["/etc/firewalld"])
    files = {
        "zones/internal.xml": '<zone><interface name="lan"/></zone>',
        "zones/external.xml": '<zone><interface name="wan"/><masquerade/>'
        f'<forward-port port="8080" protocol="tcp" to-port="80" to-addr="{INSIDE4}"/></zone>',
        "policies/outgoing.xml": '<policy target="ACCEPT">'
        '<ingress-zone name="internal"/><egress-zone name="external"/></policy>',
    }
    for name, text in files.items():
        sandbox.run("install", "-D", "-m644", "/dev/stdin", f"/etc/firewalld/{name}", input=text)
    sandbox.run("mkdir", "/run/dbus")
    # The system bus's own configuration changes the user, after which it would outlive a killed test.
    bus = sandbox.spawn(
        *"dbus-daemon --session --address=unix:path=/run/dbus/system_bus_socket --print-address".split()
    )
    wait_until(lambda: "unix:path" in bus.log(), "D-Bus listens")
    sandbox.spawn("firewalld", "--nofork", "--nopid", "--log-target", "console")
    wait_until(lambda: sandbox.run("firewall-cmd", "--state", check=False).returncode == 0, "firewalld runs")
    site.start()
    site.check_firewall([*site.outgoing(OUTSIDE4, OUTSIDE6), site.published()])


def test_the_cni_plugins_bridge_and_portmap(lab):
    site = Site(lab)
    site.inside = lab.node("pod", forwarding=False)
    site.pass_bridged_packets_to_iptables()
    sandbox = Sandbox(site.router)

    def add(plugin, **settings):
        env = ["CNI_COMMAND=ADD", "CNI_CONTAINERID=pod", "CNI_IFNAME=eth0", "CNI_PATH=/usr/lib/cni"]
        env += [f"CNI_NETNS={site.inside.path}", "PATH=/usr/sbin:/usr/bin"]
        request = json.dumps({"cniVersion": "1.0.0", "name": "pods", "type": plugin, **settings})
        return json.loads(sandbox.run(f"/usr/lib/cni/{plugin}", input=request, env=env).stdout)

    addresses = {
        "type": "host-local",
        "ranges": [[{"subnet": "198.19.1.0/24"}], [{"subnet": "2001:db8:ff:1::/64"}]],
        "routes": [{"dst": "0.0.0.0/0"}, {"dst": "::/0"}],
    }
    result = add("bridge", bridge="cni0", isGateway=True, ipMasq=True, hairpinMode=True, ipam=addresses)
    mapping = {"hostPort": 8080, "containerPort": 80, "protocol": "tcp"}
    add("portmap", prevResult=result, runtimeConfig={"portMappings": [mapping]})
    site.inside.wait_reaches(OUTSIDE6)
    site.start("cni0")
    connections = site.outgoing(OUTSIDE4, OUTSIDE6, masqueraded=(OUTSIDE4, OUTSIDE6))
    connections += [site.published(), site.published(public=PUBLIC6, own=INSIDE6)]
    assert_accelerated(connections)
