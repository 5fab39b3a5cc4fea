#include "site.hpp"

namespace xbabel::test {

using uplink::State;

TEST_CASE_FIXTURE(Site, "a black hole is noticed within 4 s at the defaults, whenever it begins") {
    for (auto phase = 0ms; phase < 1s; phase += 100ms) {
        run(1h + phase);
        REQUIRE(exit_for(masqueraded) == "wan-a");
        dead_links = {wan_a};
        const auto taken = run_until([&] { return exit_for(masqueraded) == "wan-b"; });
        CHECK(taken <= 4s);
        CHECK(taken >= 3s);
        dead_links = {};
    }
    CHECK(line(0).health.failures() == 10);
}

TEST_CASE_FIXTURE(Site, "one dead target, or two lost rounds, do not take an uplink down") {
    dead = {ip("2001:db8:5::1")};
    for (int i = 0; i < 10; ++i) {
        run(5s);
        dead_links = {wan_a};
        run(2s);
        dead_links = {};
    }
    run(30s);
    CHECK(line(0).health.failures() == 0);
    CHECK(line(0).targets.at(ip("2001:db8:5::1")).loss() == 1.0);
    CHECK(line(0).targets.at(ip("2001:db8:5::2")).loss() == 0.0);
    CHECK(line(0).targets.at(ip("2001:db8:5::2")).round_trip() == 10ms);
}

TEST_CASE_FIXTURE(Site, "the wait for a return doubles with each flap, up to a limit, and shrinks again") {
    const auto flap = [&] {
        dead_links = {wan_a};
        run_until([&] { return line(0).state == State::failed; });
        dead_links = {};
        run_until([&] { return line(0).state == State::recovering; });
        CHECK(exit_for(host_a) == "reject");
        return run_until([&] { return line(0).state == State::up; });
    };
    run(1s);
    for (const auto wait : {5s, 10s, 20s, 40s, 80s, 160s, 320s, 320s}) CHECK(flap() == wait);
    run(3 * 5min + 1s);
    CHECK(flap() == 80s);
    run(1h);
    CHECK(flap() == 5s);
}

TEST_CASE_FIXTURE(Site, "a relapse during the wait starts it again") {
    dead_links = {wan_a};
    run(10s);
    for (int i = 0; i < 10; ++i) {
        dead_links = {};
        run(2s);
        dead_links = {wan_a};
        run(4s);
        CHECK(line(0).state == State::failed);
    }
}

TEST_CASE_FIXTURE(Site, "a link returns at once from two reconnects, and has to recover from the third") {
    SUBCASE("with probes") {}
    SUBCASE("without") { settings[0].targets.clear(); }
    const auto reconnect = [&] {
        links[wan_a].running = false;
        run(2s);
        CHECK(line(0).state == State::down);
        CHECK(exit_for(masqueraded) == "wan-b");
        links[wan_a].running = true;
        decide();
        return run_until([&] { return line(0).state == State::up; });
    };
    run(1s);
    CHECK(reconnect() == 0s);
    CHECK(reconnect() == 0s);
    CHECK(reconnect() >= 20s);
}

TEST_CASE_FIXTURE(Site, "answers that take longer than a round keep an uplink up, and stale ones do not") {
    const auto run_with_delay = [&](int rounds) {
        for (int i = 0; i < 30; ++i) {
            now += 1s;
            for (const uplink::Probe& probe : uplinks.advance(now))
                uplinks.note_answer(probe.line, probe.target,
                                    static_cast<std::uint16_t>(probe.sequence - rounds), now);
            decide();
        }
    };
    decide();
    run_with_delay(2);
    CHECK(line(0).health.failures() == 0);
    run_with_delay(3);
    CHECK(line(0).state == State::failed);
}

TEST_CASE_FIXTURE(Site, "a pause of the agent counts as one round") {
    dead_links = {wan_a};
    run(100ms);
    now += 1min;
    run(100ms);
    CHECK(line(0).state == State::up);
}

TEST_CASE_FIXTURE(Site, "the families fail apart, unless one has no targets") {
    dead = {ip("2001:db8:ff:1::2"), ip("2001:db8:a:1::1")};
    run(10s);
    CHECK(exit_for(host_a) == "reject");
    CHECK(exit_for(masqueraded) == "wan-a");
    settings[0].targets.pop_back();
    run(1s);
    CHECK(exit_for(masqueraded) == "wan-b");
    CHECK(uplinks.explain(line(0, net::Family::ipv4)) == "its ipv6 has failed");
}

TEST_CASE_FIXTURE(Site,
                  "probes come from an address of the uplink, and from another if that gets no answer") {
    links[wan_a].addresses.push_back({.address = ip("2001:db8:ff::2"), .deprecated = true});
    links[wan_a].addresses.push_back({.address = ip("2001:db8:ff::3"), .tentative = true});
    run(5s);
    CHECK(line(0).probes_from == ip("2001:db8:a:1::1"));
    CHECK(line(0, net::Family::ipv4).probes_from == ip("198.19.1.2"));
    dead = {ip("2001:db8:a:1::1")};
    run(1min);
    CHECK(line(0).probes_from == ip("2001:db8:ff:1::2"));
    CHECK(line(0).health.failures() == 0);

    dead_links = {wan_a};
    run(1min);
    std::set<net::Address> used;
    for (const uplink::Probe& probe : sent) {
        if (probe.line == 0) used.insert(probe.from);
    }
    CHECK(used == std::set{ip("2001:db8:a:1::1"), ip("2001:db8:ff:1::2")});
}

TEST_CASE_FIXTURE(Site, "an uplink that cannot be probed stays up and says so") {
    dead_links = {wan_a};
    decide();
    SUBCASE("no address") { links[wan_a].addresses = links[lan].addresses = {}; }
    SUBCASE("no socket") { uplinks.set_socket_error(0, "no privilege"); }
    run(1min);
    CHECK(line(0).state == State::up);
    CHECK(uplinks.explain(line(0)).starts_with("it is not probed: "));
}

TEST_CASE_FIXTURE(Site, "without targets nothing is sent") {
    for (uplink::Settings& each : settings) each.targets.clear();
    run(1min);
    CHECK(sent.empty());
}

TEST_CASE_FIXTURE(Site, "a reload and a restart keep the plan while an uplink has failed") {
    dead_links = {wan_a};
    run(10s);
    const uplink::Plan before = plan;
    settings[0].probe_interval = 2s;
    decide();
    CHECK(plan == before);

    const uplink::Memory memory = uplinks.memory();
    uplinks = {};
    uplinks.configure(settings);
    uplinks.restore(memory, now);
    decide();
    CHECK(plan == before);

    settings[0].targets.clear();
    decide();
    CHECK(exit_for(host_a) == "wan-a");
}

}  // namespace xbabel::test
