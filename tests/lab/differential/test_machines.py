"""On random machines that change while the agent runs, the fast path makes no difference to any packet."""

import itertools
import os
import time
from random import Random

import pytest

from harness import wait_equal
from harness.rig import Rig
from harness.rig.addresses import LINKS
from harness.rig.random_changes import RandomChanges
from harness.rig.random_packets import random_batch
from harness.rig.twin import KINDS

FIRST, LAST = map(int, os.environ.get("XBABEL_MACHINE_SEEDS", "0-1").split("-"))
STEPS = 12
# Longer than the agent takes to go round the settings that change without an event.
STEADY = 0.7


class Pair(Rig):
    def __init__(self, lab, seed):
        super().__init__(lab, seed)
        self.changes = RandomChanges(self.random)
        self.rounds = itertools.count()

    def rebuild(self, link):
        self.build_link(link, self.random.choice(KINDS))

    def change(self, count):
        for _ in range(count):
            self.run(*self.changes.next())

    def set_static_routes(self):
        routes = self.changes.static_routes()
        print("static routes", routes)
        for twin in self.twins:
            twin.agent.reload(static_routes=routes)

    def offer(self, seed):
        """The differences that a batch of packets shows."""
        number = next(self.rounds)
        tag = b"<%06d>" % number
        batch = random_batch(Random(seed), 200, tag, 37 * number)
        self.forget_packets()
        for twin in self.twins:
            twin.offer(batch)
        return self.frame_differences(lambda frame: tag in frame) + self.class_differences(True)

    def assert_alike(self):
        """The agent needs a moment to follow a change, and may leave all to the kernel meanwhile."""
        seed = self.random.random()

        def lasting_differences():
            if found := self.offer(seed):
                return found
            time.sleep(STEADY)
            return self.offer(seed)

        wait_equal(
            lasting_differences,
            [],
            "both machines do the same",
            timeout=float(os.environ.get("XBABEL_MACHINE_PATIENCE", 60)),
        )


@pytest.mark.parametrize("seed", range(FIRST, LAST + 1))
def test_a_random_machine_treats_every_packet_as_it_does_without_the_fast_path(lab, seed):
    pair = Pair(lab, seed)
    for link in LINKS:
        pair.rebuild(link)
    for twin in pair.twins:
        twin.agent.start()
    pair.assert_alike()
    assert sum(each["forwarded_packets"] for each in pair.fast.agent.show("interfaces")) > 0

    for step in range(STEPS):
        print("step", step)
        if pair.random.random() < 0.25:
            pair.rebuild(pair.random.choice(LINKS))
        if pair.random.random() < 0.25:
            pair.set_static_routes()
        pair.change(12 if step == 0 else 5)
        pair.assert_alike()
    # The self-check would hide a fault by leaving its destination to the kernel.
    assert "disagree" not in pair.fast.agent.log()
    print(
        "counters",
        {
            key: pair.fast.agent.show("status")["counters"][key]
            for key in ("helper_packets", "to_kernel", "forwarded_packets")
        },
    )
