"""Linux 6.1 has an older verifier and no tcx. Debian's build of it also has VLANs and WireGuard."""

import re
import shlex
import sys
from pathlib import Path

from harness import require
from harness.agent import binary
from harness.machine import run_in_guest

MODULES = ["veth", "sch_ingress", "cls_bpf", "crc32c_generic", "nf_tables", "xfrm_user", "ip_vs_rr", "8021q",
           "tun", "wireguard", "ipip", "sit", "ip6_tunnel"]
# Emulation makes each load take seconds. These are the cases that lean on the kernel's helpers and maps.
BPF_CASES = ["with the index", "no other byte", "F6:", "F10:", "padding", "native XDP", "has gone",
             "a growing index"]


def test_f9_f10_the_data_plane_runs_on_debians_6_1_with_vlan_and_wireguard(tmp_path):
    require("wg")
    programs = shlex.join(["env", "CI=1", "XBABEL_TEST_DIVISOR=10", require(binary().with_name("bpf_test")),
                           "--no-colors", "--test-case=" + ",".join(f"*{words}*" for words in BPF_CASES)])
    scenes = shlex.join(["env", f"XBABEL_BIN={binary()}", sys.executable,
                         str(Path(__file__).with_name("oldest_kernel.py"))])
    command = f"{programs} && {scenes}"
    passed, console = run_in_guest(tmp_path, MODULES, command, timeout=600)
    print(console)
    assert passed
    assert "kernel 6.1." in console
    assert int(re.findall(r"test cases: +(\d+)", console)[0]) >= len(BPF_CASES)
