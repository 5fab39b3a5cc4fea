"""The README's demo does what it says."""

import re

from harness.agent import REPOSITORY, binary

DEMO = REPOSITORY / "deploy/demo"


def run_apart(lab, script):
    """With a /run and process ids of its own, so that it meets no other demo and nothing outlives it."""
    apart = ["setpriv", "--pdeathsig", "KILL", "unshare", "--pid", "--fork", "--kill-child", "--mount-proc"]
    script = f"set -e; mount -t tmpfs none /run; export XBABEL_BIN={binary()}; {script}"
    return lab.node("machine").run(*apart, "bash", "-c", script, timeout=300).stdout


def test_the_demo_shows_each_source_on_its_own_isp_and_cleans_up(lab):
    output = run_apart(lab, f"{DEMO}; echo left: $(ls /run/netns) $(ls -d /run/xbabel*) $(pidof xbabel)")
    rows = re.findall(r"^  (\S+) +(\d+)/100 +(\d+) +(\d+) +(\d+) -> (\d+)$", output, re.MULTILINE)
    assert len(rows) == 16
    for source, replies, via_a, via_b, before, after in rows:
        from_a = source in ("2001:db8:a:1::2", "192.0.2.2")
        assert (replies, via_a, via_b) == (("100", "100", "0") if from_a else ("100", "0", "100"))
        assert int(after) - int(before) >= 190
    assert "Destination unreachable" in output
    assert re.search(r"isp-b +ipv6 +failed .* no target answers", output)
    assert output.endswith("left:\n")


def test_the_demo_can_be_left_running_explored_and_removed(lab):
    output = run_apart(
        lab,
        f"""
        {DEMO} --keep
        {DEMO} --in laptop ping -c1 -I 2001:db8:b:1::2 2001:db8:5::1
        {DEMO} --in core xbabel show neighbours
        {DEMO} 2>&1 || true
        {DEMO} --clean
        echo left: $(ls /run/netns) $(ls -d /run/xbabel*) $(pidof xbabel)""",
    )
    assert "1 received" in output and "running already" in output
    assert output.endswith("left:\n")
