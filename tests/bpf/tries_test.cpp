// The LPM tries behind the index, when they are full or have fallen behind.
#include <bpf/bpf.h>

#include <random>

#include "rig.hpp"
#include "support/lookup.hpp"
#include "xbabel/dataplane/layout.h"

namespace xbabel::test {

using namespace std::chrono_literals;

namespace {

// Reads the flag that the programs read, from their own map.
bool trusts_ipv6_tries(const Rig& rig) {
    std::array<std::uint32_t, 64> ids{};
    bpf_prog_info program{.nr_map_ids = ids.size(), .map_ids = reinterpret_cast<std::uintptr_t>(ids.data())};
    std::uint32_t size = sizeof(program);
    REQUIRE(bpf_obj_get_info_by_fd(rig.plane.programs().xdp, &program, &size) == 0);
    std::vector<std::uint8_t> state;
    for (const std::uint32_t id : std::span(ids).first(program.nr_map_ids)) {
        const net::Descriptor map(bpf_map_get_fd_by_id(id));
        bpf_map_info info{};
        size = sizeof(info);
        REQUIRE(bpf_obj_get_info_by_fd(map.get(), &info, &size) == 0);
        if (info.value_size != sizeof(XbState)) continue;
        state.resize(sizeof(XbState));
        const std::uint32_t key = 0;
        REQUIRE(bpf_map_lookup_elem(map.get(), &key, state.data()) == 0);
    }
    return state.at(offsetof(XbState, incomplete) + XB_IPV6) == 0;
}

}  // namespace

TEST_CASE("a prefix that a full trie refused never follows a shorter one, and enters when there is room") {
    for (const std::uint32_t index_bytes : {0, 65536}) {
        Rig rig({.trie_entries = 2, .index_bytes = index_bytes});
        rig.route(pair("::/0"), rig.gateway_on(far));
        rig.route(pair("2001:db8:9::/48"), rig.gateway_on(far));
        rig.route(pair("2001:db8:2::/48"), rig.gateway_on(wan));
        const Datagram datagram = sample(net::Family::ipv6);
        if (index_bytes == 0) CHECK(rig.fate(datagram) == "table_full");
        if (index_bytes != 0) rig.check_sent(datagram, wan);

        rig.unroute(pair("2001:db8:9::/48"));
        rig.check_sent(datagram, wan);
    }
}

TEST_CASE("after a burst of changes the tries catch up, and no packet follows their old answers meanwhile") {
    dataplane::Options options{.grace = 0ms};
    bool tries_have_room = true;
    SUBCASE("the index answers") {}
    SUBCASE("the index fills up") { options.index_bytes = 262144; }
    SUBCASE("the tries fill up") {
        options.trie_entries = 5000;
        tries_have_room = false;
    }
    Rig rig(options);
    std::mt19937 random(1);
    std::vector<Datagram> probes;
    const auto check = [&](bool may_overflow) {
        for (std::size_t i = 0; i < probes.size(); i += 7) {
            const auto found = rig.plane.explain(probes[i].dst, probes[i].src);
            REQUIRE(found.consistent);
            if (may_overflow && found.reason == "table_full") continue;
            REQUIRE(found.action == look_up(rig.fib, probes[i].dst, probes[i].src));
        }
    };
    rig.route(pair("::/0"), rig.gateway_on(far));
    for (int i = 0; i < 12'000; ++i) {
        const auto number = random() % 4096;
        const bool is_ipv4 = i % 3 == 0;
        const auto dst = ip(is_ipv4 ? fmt::format("198.18.{}.{}", number / 16, number % 16)
                                    : fmt::format("2001:db8:{:x}:{}::1", number, random() % 4));
        const auto src = ip(is_ipv4 ? "192.0.2.9" : "2001:db8:ffff::9");
        const net::PrefixPair route(net::Prefix::host(dst), net::Prefix(src, i % 16 == 0 ? 20 + i % 11 : 0));
        if (random() % 8 == 0) {
            rig.fib.erase(route, fib::Origin::babel);
        } else {
            rig.fib.set({route, {.action = rig.gateway_on(random() % 2 == 0 ? wan : far)}});
        }
        for (const auto& changed : rig.fib.take_changes()) rig.plane.update(rig.fib.destination(changed));
        probes.push_back({src, dst});
        if (i % 256 == 0) rig.plane.maintain();
    }
    if (options.index_bytes != 262144) CHECK_FALSE(trusts_ipv6_tries(rig));
    check(options.index_bytes == 262144);
    rig.apply_changes();
    CHECK(trusts_ipv6_tries(rig) == tries_have_room);
    check(false);
}

}  // namespace xbabel::test
