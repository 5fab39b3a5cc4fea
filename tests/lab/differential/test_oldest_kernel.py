"""The rig on Linux 6.1, under QEMU. The variables for other seeds hold here too."""

import os
import shlex
import sys
from pathlib import Path

import pytest

from harness.agent import binary
from harness.machine import run_in_guest

MODULES = """veth bridge br_netfilter macvlan vxlan crc32c_generic xfrm_user sch_ingress sch_htb cls_bpf
    cls_u32 cls_flow nf_tables nf_conntrack_netlink nft_ct nft_nat nft_masq nft_chain_nat nft_limit
    nft_quota nft_numgen nft_hash nft_objref nft_fib_inet nft_reject_inet nft_compat ip_set_bitmap_port xt_set
    xt_tcpudp xt_multiport xt_conntrack xt_state xt_mark xt_connmark xt_dscp xt_length xt_statistic
    xt_quota xt_ecn xt_u32""".split()


@pytest.mark.slow
@pytest.mark.parametrize("kind, variable", [("histories", "HISTORY"), ("rules", "OFFLOAD")])
def test_the_rig_finds_no_difference_on_linux_6_1(tmp_path, kind, variable):
    seeds = os.environ.get(f"XBABEL_{variable}_SEEDS", "0-0")
    first, last = map(int, seeds.split("-"))
    variables = [f"XBABEL_{variable}_SEEDS={seeds}", f"XBABEL_BIN={binary()}", "XBABEL_SLOWNESS=4", "CI=1"]
    tests = str(Path(__file__).with_name(f"test_{kind}.py"))
    command = ["env", *variables, sys.executable, "-m", "pytest", "-qsp", "no:cacheprovider", tests]
    passed, console = run_in_guest(tmp_path, MODULES, shlex.join(command), timeout=900 * (last - first + 1))
    print(console)
    assert passed, console[-20000:]
