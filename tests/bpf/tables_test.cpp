// The loaded programs against a brute-force scan, while tables change, grow and fill up.
#include <atomic>
#include <set>
#include <thread>

#include "rig.hpp"
#include "support/lookup.hpp"
#include "support/oracle.hpp"

namespace xbabel::test {
namespace {

using namespace std::chrono_literals;
using Kind = fib::Action::Kind;

net::MacAddress numbered_mac(std::uint8_t number) { return {2, 0xcc, 0, 0, 0, number}; }

// Six gateways that differ in link or MAC, and two routes that are the kernel's.
std::vector<fib::Action> make_actions(Rig& rig) {
    std::vector<fib::Action> actions = {{Kind::reject}, {Kind::kernel}};
    for (std::uint8_t number = 1; number <= 6; ++number) {
        const dataplane::NeighbourAddress gateway{number % 2 == 0 ? wan : far,
                                                  ip(fmt::format("fe80::{}", number))};
        rig.plane.set_neighbour(gateway, numbered_mac(number));
        actions.push_back(fib::Action::via(gateway.ifindex, gateway.address));
    }
    return actions;
}

struct Tally {
    std::size_t forwarded = 0;
    std::size_t indexed = 0;
    std::size_t overflowed = 0;
    std::size_t probes = 0;
};

void check_probe(const Rig& rig, RandomTable& table, Tally& tally) {
    const Datagram datagram{table.probe(), table.probe()};
    INFO(datagram.dst, " from ", datagram.src);
    const fib::Action right = table.scan(datagram.dst, datagram.src);
    const auto explanation = rig.plane.explain(datagram.dst, datagram.src);
    const bool overflowed = explanation.reason == "table_full";
    REQUIRE((look_up(rig.fib, datagram.dst, datagram.src) == right));
    REQUIRE((overflowed || explanation.action == right));
    REQUIRE(explanation.consistent);

    const Bytes frame = datagram.frame(mac_of(lan), sender_mac);
    Result expected{Verdict::pass, frame};
    if (right.gateway && !overflowed) {
        const auto to = numbered_mac(right.gateway->bytes().back());
        expected = {Verdict::redirect, datagram.forwarded().frame(to, mac_of(right.ifindex))};
    }
    for (const Hook hook : both_hooks) {
        const Result result = rig.run(hook, frame);
        REQUIRE(result.verdict == expected.verdict);
        REQUIRE(result.frame ==
                (result.verdict == Verdict::redirect ? as_sent(hook, expected.frame) : frame));
    }
    tally.forwarded += expected.verdict == Verdict::redirect ? 1 : 0;
    tally.indexed += explanation.indexed ? 1 : 0;
    tally.overflowed += overflowed ? 1 : 0;
    ++tally.probes;
}

// Tables of several sizes, one after the other in the same maps. Each is removed again.
Tally check_random_tables(Rig& rig) {
    const auto actions = make_actions(rig);
    Tally tally;
    std::uint32_t seed = 0;
    for (const std::size_t size : {4, 30, 150, 600}) {
        for (const auto family : both_families) {
            RandomTable table(family, ++seed, actions);
            INFO("seed ", seed);
            for (std::size_t i = 0; i < size / 2; ++i) table.change(rig.fib, size);
            for (std::size_t round = 0; round < scaled(60); ++round) {
                for (std::size_t i = 0; i <= size / 10; ++i) table.change(rig.fib, size);
                rig.apply_changes();
                for (int i = 0; i < 20; ++i) check_probe(rig, table, tally);
            }
            for (const auto& route : table.routes()) rig.fib.erase(route.pair, route.attributes.origin);
            rig.apply_changes();
        }
    }
    return tally;
}

net::Prefix scattered(std::uint32_t number) {
    const std::uint32_t bits = number * 2654435761U;
    return prefix(fmt::format("2001:db8:{:x}:{:x}::/64", bits >> 16, bits & 0xffff));
}

TEST_CASE("with the index, both programs agree with a scan of random nested tables, and nothing leaks") {
    dataplane::Options options{.grace = 0ms};
    SUBCASE("laid out as a small one") {}
    SUBCASE("laid out as a large one") { options.small_index_bytes = 0; }
    SUBCASE("laid out as both, and compacted all the time") {
        options = {
            .first_index_bytes = 65536, .small_index_bytes = 8192, .grace = 0ms, .compaction_delay = 0ms};
    }
    Rig rig(options);
    const Tally tally = check_random_tables(rig);
    CHECK(tally.indexed == tally.probes);
    CHECK(tally.overflowed == 0);
    CHECK(tally.forwarded > tally.probes / 10);
    for (const auto& map : rig.plane.usage()) CHECK_MESSAGE((map.used == 0 || map.map == "ports"), map.map);
}

// A node has hop bytes while it names none but the first 255 next hops.
TEST_CASE("a dense table with many gateways agrees with a scan while it fills, changes and empties") {
    dataplane::Options options{
        .first_index_bytes = 16384, .small_index_bytes = 0, .grace = 0ms, .compaction_delay = 0ms};
    std::mt19937 random(1);
    unsigned gateways = 400;
    unsigned rejects_in_16 = 1;
    SUBCASE("in slots") {}
    SUBCASE("in hop bytes") {
        gateways = 200;
        rejects_in_16 = 0;
    }
    SUBCASE("in wide nodes, whose hop bytes give way to slots") {
        options.small_index_bytes = dataplane::Options{}.small_index_bytes;
        rejects_in_16 = 0;
    }
    Rig rig(options);
    const auto address = [&] { return ip(fmt::format("198.18.{}.{}", random() % 24 * 10, random() % 256)); };
    std::map<net::Prefix, fib::Action> table;
    const auto check = [&] {
        const net::Address dst = address();
        fib::Action right;
        for (unsigned length = 0; length <= 32; ++length) {
            if (const auto found = table.find({dst, length}); found != table.end()) right = found->second;
        }
        const auto explanation = rig.plane.explain(dst, dst);
        REQUIRE_MESSAGE((explanation.action == right && explanation.indexed && explanation.consistent), dst);
    };
    for (std::size_t i = 0; i < scaled(8000); ++i) {
        const net::Prefix dst(address(), random() % 20 == 0 ? 15 + random() % 12 : 27 + random() % 6);
        if (random() % 4 == 0) {
            table.erase(dst);
            rig.unroute(net::PrefixPair(dst));
        } else {
            table[dst] = random() % 16 < rejects_in_16
                             ? fib::Action{Kind::reject}
                             : fib::Action::via(wan, ip(fmt::format("fe80::1:{}", random() % gateways)));
            rig.route(net::PrefixPair(dst), table[dst]);
        }
        check();
    }
    for (; !table.empty(); check()) rig.unroute(net::PrefixPair(table.extract(table.begin()).key()));
    CHECK(rig.used("index_bytes") == 0);
}

TEST_CASE(
    "a small table's last nodes take a byte for each address, until one has an answer that needs more") {
    Rig rig({.grace = 0ms});
    rig.route(pair("198.18.0.0/25"), rig.gateway_on(wan));
    rig.route(pair("198.18.0.130/31"), rig.gateway_on(far));
    CHECK(rig.used("index_bytes") < 512);
    rig.route(pair("198.18.0.7/32"), {Kind::reject});
    CHECK(rig.used("index_bytes") > 1024);
    rig.check_sent({ip("198.51.100.1"), ip("198.18.0.6")}, wan);
    rig.check_sent({ip("198.51.100.1"), ip("198.18.0.131")}, far);
    CHECK(rig.fate({ip("198.51.100.1"), ip("198.18.0.7")}) == "reject_route");
}

TEST_CASE("a dense table is packed once it rests, and changing it for ever does not make the pool grow") {
    for (const auto delay : {0h, 1h}) {
        Rig rig(
            {.first_index_bytes = 262144, .small_index_bytes = 0, .grace = 0ms, .compaction_delay = delay});
        int swaps = 0;
        rig.plane.on_new_programs([&](dataplane::Programs) { ++swaps; });
        std::mt19937 random(1);
        constexpr std::size_t nodes = 64;
        for (std::size_t i = 0; i < (delay == 0h ? 20'000 : 2000); ++i) {
            const auto host = prefix(fmt::format("198.18.{}.{}/32", random() % nodes, random() % 32));
            rig.route(net::PrefixPair(host), rig.gateway_on(random() % 2 == 0 ? wan : far));
        }
        CHECK(swaps == 0);
        // A wide node takes more than a byte for each slot.
        CHECK((rig.used("index_bytes") > nodes * 256) == (delay == 1h));
    }
}

TEST_CASE("a table that arrives in order is packed on the way, and later changes to it wait for the delay") {
    Rig rig({.first_index_bytes = 65536, .small_index_bytes = 0, .grace = 0ms, .compaction_delay = 1h});
    constexpr std::size_t nodes = 512;
    constexpr std::size_t all_wide = nodes * 1024;
    // Ten changes make a node wide, with a whole slot for each of these answers. Gives the most that the
    // index held meanwhile.
    const auto route_all = [&](Kind kind) {
        std::uint64_t most = 0;
        for (std::size_t node = 0; node < nodes; ++node) {
            for (int host = 0; host < 10; ++host)
                rig.route(pair(fmt::format("198.{}.{}.{}/32", 18 + node / 256, node % 256, host)), {kind});
            most = std::max(most, rig.used("index_bytes"));
        }
        return most;
    };
    CHECK(route_all(Kind::reject) < all_wide / 2);
    // The last nodes of the load still count as new, and bring one more compaction at most.
    route_all(Kind::kernel);
    route_all(Kind::reject);
    CHECK(rig.used("index_bytes") > all_wide);
}

TEST_CASE("without the index, both programs agree with a scan of random nested tables") {
    Rig rig({.index_bytes = 0, .grace = 0ms});
    const Tally tally = check_random_tables(rig);
    CHECK(tally.indexed == 0);
    CHECK(tally.overflowed == 0);
    CHECK(tally.forwarded > tally.probes / 10);
}

TEST_CASE("with the node pool exhausted, both programs agree with a scan of random nested tables") {
    for (const std::uint32_t bytes : {1024, 8192}) {
        Rig rig({.index_bytes = bytes, .small_index_bytes = 2048, .grace = 0ms, .compaction_delay = 0ms});
        const Tally tally = check_random_tables(rig);
        CHECK(tally.indexed > 0);
        CHECK(tally.indexed < tally.probes);
        CHECK(tally.overflowed == 0);
        CHECK(tally.forwarded > tally.probes / 10);
    }
}

TEST_CASE("a region that was left to the tries returns to the index when there is room") {
    for (std::uint32_t seed = 0; seed < 4; ++seed) {
        CAPTURE(seed);
        Rig rig({.index_bytes = 65536,
                 .small_index_bytes = seed < 2 ? 0U : 4096U,
                 .grace = 0ms,
                 .compaction_delay = 0ms});
        RandomTable table(both_families.at(seed % 2), seed, make_actions(rig));
        // These fill the pool, and lie outside the table's addresses.
        std::vector<net::PrefixPair> ballast;
        for (std::uint32_t i = 0; i < 1600; ++i) {
            const std::uint32_t bits = i * 2654435761U;
            rig.route(
                ballast.emplace_back(prefix(fmt::format("3fff:0:{:x}:{:x}::/63", bits >> 16, bits & 0xfffe))),
                {Kind::reject});
        }
        for (int i = 0; i < 40; ++i) table.change(rig.fib, 30);
        rig.apply_changes();
        Tally full;
        for (int i = 0; i < 50; ++i) check_probe(rig, table, full);
        CHECK(full.indexed < full.probes);

        Tally returning;
        for (std::size_t i = 0; i < ballast.size(); ++i) {
            rig.unroute(ballast[i]);
            if (i % 16 == 0) table.change(rig.fib, 30);
            rig.apply_changes();
            check_probe(rig, table, returning);
        }
        Tally after;
        for (int i = 0; i < 300; ++i) check_probe(rig, table, after);
        CHECK(after.indexed == after.probes);
        for (const auto& route : table.routes()) rig.fib.erase(route.pair, route.attributes.origin);
        rig.apply_changes();
        CHECK(rig.used("index_bytes") == 0);
    }
}

TEST_CASE("with full tries or too few next hops, a packet takes its own route or goes to the kernel") {
    dataplane::Options options{.grace = 0ms};
    SUBCASE("tries") { options = {.trie_entries = 8, .index_bytes = 0, .grace = 0ms}; }
    SUBCASE("next hops") { options.next_hops = 3; }
    Rig rig(options);
    CHECK(check_random_tables(rig).overflowed > 0);
}

TEST_CASE("a route that found no next hop is the kernel's until one is free and past its grace period") {
    for (const auto grace : {0h, 1h}) {
        Rig rig({.next_hops = 1, .grace = grace});
        rig.route(pair("::/0"), rig.gateway_on(far));
        rig.route(pair("2001:db8:2::/48"), rig.gateway_on(wan));
        CHECK(rig.fate(sample(net::Family::ipv6)) == "table_full");
        rig.unroute(pair("::/0"));
        CHECK(rig.fate(sample(net::Family::ipv6)) == (grace == 0h ? "forwarded" : "table_full"));
    }
}

TEST_CASE("destinations that treat sources alike share a class, and part without disturbing each other") {
    Rig rig({.grace = 0ms});
    for (const char* dst : {"2001:db8:2::/48", "2001:db8:3::/48"}) {
        rig.route(pair(dst, "2001:db8:1::/48"), rig.gateway_on(wan));
    }
    CHECK(rig.used("source_classes") == 1);
    rig.route(pair("2001:db8:3::/48", "2001:db8:1::/48"), rig.gateway_on(far));
    CHECK(rig.used("source_classes") == 2);
    rig.check_sent({ip("2001:db8:1::1"), ip("2001:db8:2::1")}, wan);
    rig.check_sent({ip("2001:db8:1::1"), ip("2001:db8:3::1")}, far);
}

TEST_CASE("a growing index moves to new programs with its routes, lease and counters, and retires the old") {
    Rig rig({.first_index_bytes = 16384, .small_index_bytes = 0});
    rig.route_samples();
    rig.check_sent(sample(net::Family::ipv4), wan);
    const net::Descriptor first(dup(rig.plane.programs().xdp));
    int swaps = 0;
    rig.plane.on_new_programs([&](dataplane::Programs programs) {
        ++swaps;
        CHECK(programs.xdp == rig.plane.programs().xdp);
    });
    constexpr std::uint32_t routes = 1500;
    for (std::uint32_t i = 0; i < routes; ++i) rig.route(net::PrefixPair(scattered(i)), rig.gateway_on(far));

    CHECK(swaps >= 2);
    for (std::uint32_t i = 0; i < routes; ++i) {
        const auto explanation = rig.plane.explain(scattered(i).address(), ip("2001:db8:1::1"));
        REQUIRE((explanation.indexed && explanation.consistent && explanation.action.ifindex == far));
    }
    rig.check_sent(sample(net::Family::ipv4), wan);
    CHECK(rig.counters_of(wan).xdp_packets == 2);
    const Bytes frame = sample(net::Family::ipv4).frame(mac_of(lan), sender_mac);
    CHECK(run_program(Hook::xdp, first.get(), frame).verdict == Verdict::pass);
    CHECK(rig.passed("lease_expired") == 1);
}

TEST_CASE("packets in flight keep their route while the index around it is rebuilt") {
    Rig rig(
        {.first_index_bytes = 32U << 20U, .small_index_bytes = 16384, .grace = 1h, .compaction_delay = 0ms});
    const Datagram datagram{ip("2001:db8:1::1"), ip("2001:db8:2::1")};
    rig.route(pair("::/0"), rig.gateway_on(far));
    rig.route(pair("2001:db8:2::/47", "2001:db8:1::/49"), rig.gateway_on(wan));
    const Bytes frame = datagram.frame(mac_of(lan), sender_mac);
    const Result right{Verdict::redirect, datagram.forwarded().frame(gateway_mac, mac_of(wan))};
    std::atomic<std::size_t> runs = 0;
    std::atomic<std::size_t> wrong = 0;
    const std::jthread traffic([&, program = rig.plane.programs().xdp](const std::stop_token& stop) {
        for (; !stop.stop_requested(); ++runs)
            wrong += run_program(Hook::xdp, program, frame) == right ? 0 : 1;
    });
    while (runs == 0) std::this_thread::yield();

    // Each of these shares some leading bits with the packet's address, and then differs.
    std::mt19937 random(1);
    const auto beside = [&](const net::Address& address) {
        std::array<std::uint8_t, 16> bytes{};
        std::ranges::copy(address.bytes(), bytes.begin());
        const unsigned bit = 16 + random() % 56;
        bytes[bit / 8] ^= 0x80U >> bit % 8;
        return net::Prefix({net::Family::ipv6, bytes}, bit + 1 + random() % 24);
    };
    for (std::size_t round = 0; round < scaled(100); ++round) {
        std::set<net::PrefixPair> pairs;
        for (int i = 0; i < 40; ++i) pairs.emplace(beside(datagram.dst));
        for (int i = 0; i < 20; ++i) pairs.emplace(prefix("2001:db8:2::/47"), beside(datagram.src));
        for (const auto& added : pairs) rig.route(added, rig.gateway_on(far));
        for (const auto& added : pairs) rig.unroute(added);
    }
    CHECK(wrong == 0);
}

}  // namespace
}  // namespace xbabel::test
