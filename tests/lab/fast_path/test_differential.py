"""On random machines that change while the agent runs, the fast path makes no difference to any packet."""

import itertools
import os
import time
from random import Random

import pytest

from harness import wait_equal
from harness.random_changes import RandomChanges
from harness.random_machine import KINDS, LINKS, Machine, describe, random_batch

FIRST, LAST = map(int, os.environ.get("XBABEL_MACHINE_SEEDS", "0-1").split("-"))
STEPS = 12
# Longer than the agent takes to go round the settings that change without an event.
STEADY = 0.7


class Pair:
    def __init__(self, lab, seed):
        self.random = Random(seed)
        self.xdp = seed % 2 == 1
        self.fast = Machine(lab, "fast", "xdp" if self.xdp else "tc")
        self.plain = Machine(lab, "plain", "off")
        self.both = (self.fast, self.plain)
        self.changes = RandomChanges(self.random)
        self.rounds = itertools.count()

    def build_link(self, link):
        kind = self.random.choice(KINDS)
        print(f"e{link} becomes {kind}")
        for machine in self.both:
            machine.build_link(link, kind, self.xdp)

    def change(self, count):
        for _ in range(count):
            for command in self.changes.next():
                taken = [machine.run(command) for machine in self.both]
                if any(taken):
                    print(*command, "" if all(taken) else taken)

    def set_static_routes(self):
        routes = self.changes.static_routes()
        print("static routes", routes)
        for machine in self.both:
            machine.agent.reload(static_routes=routes)

    def differences(self, seed):
        number = next(self.rounds)
        tag = b"<%06d>" % number
        batch = random_batch(Random(seed), 200, tag, 37 * number)
        fast, plain = (machine.offer(batch, tag) for machine in self.both)
        found = [
            f"only {name} sent on {link}: {describe(frame)}"
            for name, surplus in (("fast", fast.frames - plain.frames), ("plain", plain.frames - fast.frames))
            for link, frame in list(surplus)[:4]
        ]
        return found + (
            [] if fast.classes == plain.classes else [f"classes: {fast.classes} against {plain.classes}"]
        )

    def assert_alike(self):
        """The agent needs a moment to follow a change, and may leave all to the kernel meanwhile."""
        seed = self.random.random()

        def lasting_differences():
            if found := self.differences(seed):
                return found
            time.sleep(STEADY)
            return self.differences(seed)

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
        pair.build_link(link)
    for machine in pair.both:
        machine.agent.start()
    pair.assert_alike()
    assert sum(each["forwarded_packets"] for each in pair.fast.agent.show("interfaces")) > 0

    for step in range(STEPS):
        print("step", step)
        if pair.random.random() < 0.25:
            pair.build_link(pair.random.choice(LINKS))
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
