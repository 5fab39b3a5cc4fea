#include "surroundings.hpp"

namespace xbabel::test {
namespace {

struct WithUplink : Surroundings {
    WithUplink() {
        config.uplinks = {{.interface = "eth0", .sources = {served.src()}}};
        add_foreign(pair("::/0"));
    }

    const net::PrefixPair served = pair("::/0", "2001:db8:a::/48");
    const uplink::Memory failed{{{{"eth0", net::Family::ipv6}, {uplink::State::failed, 1}}},
                                {net::Family::ipv6}};
    const fib::Route own{served,
                         {.metric = uplink::route_metric, .action = fib::Action::via(eth0, ip("fe80::1"))}};
    const fib::Route learnt{pair("::/0", "2001:db8:b::/48"),
                            {.metric = 2042, .action = fib::Action::via(eth0, ip("fe80::2"))}};
};

}  // namespace

TEST_CASE_FIXTURE(WithUplink,
                  "an uplink's route that the kernel refuses is withdrawn until it is tried again") {
    start();
    CHECK(protocol.metrics.contains(served));
    tables.refusals = {{served, {EINVAL}}};
    settle();
    CHECK(protocol.metrics.empty());
    CHECK(rib.main_fib().route_count(net::Family::ipv6, fib::Origin::uplink) == 0);
    set_carrier(true);
    CHECK(protocol.metrics.contains(served));
}

TEST_CASE_FIXTURE(WithUplink, "what the last run knew of an uplink counts only while its routes are there") {
    SUBCASE("after a reboot") {
        rib.load(failed);
        CHECK(protocol.metrics.at(served) == 0);
    }
    SUBCASE("after a restart, before the other gateway is heard again") {
        tables.left_behind = {own, learnt};
        rib.load(failed);
        CHECK(protocol.adopted == std::vector{learnt.pair});
        CHECK(protocol.metrics.empty());

        rib.apply({learnt.pair, babel::RouteChange::Kind::gone});
        settle();
        CHECK(protocol.metrics.at(served) == uplink::failed_penalty);
    }
}

TEST_CASE_FIXTURE(WithUplink, "a lease that was there before a reload named the uplink is found") {
    const net::PrefixPair lease = pair("2001:db8:c::/56");
    tables.store.set(
        {{lease, kernel::main_table, 1024},
         {.origin = fib::Origin::kernel, .action = {fib::Action::Kind::reject}, .protocol = RTPROT_DHCP}});
    const auto uplinks = std::exchange(config.uplinks, {});
    start();
    config.uplinks = uplinks;
    rib.reconfigure();
    settle();
    CHECK(protocol.metrics.contains(pair("::/0", "2001:db8:c::/56")));
    remove_foreign({lease, kernel::main_table, 1024});
    settle();
    CHECK(protocol.metrics.size() == 1);
}

}  // namespace xbabel::test
