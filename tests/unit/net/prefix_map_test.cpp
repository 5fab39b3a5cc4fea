#include "xbabel/net/prefix_map.hpp"

#include <map>
#include <random>
#include <vector>

#include "support/net.hpp"

namespace xbabel::test {
namespace {

net::Prefix nested_prefix(std::mt19937& random) {
    constexpr std::array<std::uint8_t, 8> choices = {0, 0, 0, 0, 0, 0x81, 0x81, 0xff};
    std::array<std::uint8_t, 16> bytes{};
    for (auto& byte : bytes) byte = choices.at(random() % choices.size());
    const net::Address address(random() % 2 == 0 ? net::Family::ipv4 : net::Family::ipv6, bytes);
    return {address, static_cast<unsigned>(random() % (address.bits() + 1))};
}

struct Walks {
    std::vector<int> covering;
    std::vector<int> within;
    std::vector<int> outermost;  // of those within, when every odd value hides what it contains
    std::vector<int> after;

    friend bool operator==(const Walks&, const Walks&) = default;
};

Walks scanned(const std::map<net::Prefix, int>& model, const net::Prefix& key) {
    Walks walks;
    std::optional<net::Prefix> hiding;
    for (const auto& [entry, value] : model) {
        if (entry.contains(key)) walks.covering.insert(walks.covering.begin(), value);
        if (entry > key) walks.after.push_back(value);
        if (!key.contains(entry)) continue;
        walks.within.push_back(value);
        if (hiding && hiding->contains(entry)) continue;
        walks.outermost.push_back(value);
        if (value % 2 != 0) hiding = entry;
    }
    return walks;
}

Walks walked(const net::PrefixMap<int>& map, const net::Prefix& key) {
    Walks walks;
    map.for_each_covering(key, [&](const net::Prefix&, int value) { walks.covering.push_back(value); });
    map.for_each_after(key, [&](const net::Prefix&, int value) { walks.after.push_back(value); });
    map.for_each_within(key, [&](const net::Prefix&, int value) { walks.within.push_back(value); });
    map.for_each_within(key, [&](const net::Prefix&, int value) {
        walks.outermost.push_back(value);
        return value % 2 != 0 ? net::Visit::skip_within : net::Visit::go_on;
    });
    return walks;
}

}  // namespace

TEST_CASE("a prefix map agrees with a scan of all its entries under random changes") {
    std::mt19937 random(1);
    net::PrefixMap<int> map;
    std::map<net::Prefix, int> model;
    for (int step = 0; step < 3000; ++step) {
        const net::Prefix changed = nested_prefix(random);
        // The map fills and then empties, so that lengths go out of use.
        if (step < 1500 && random() % 2 == 0) {
            map[changed] = model[changed] = step;
        } else {
            const auto next = model.lower_bound(changed);
            const net::Prefix gone = step < 1500 || next == model.end() ? changed : next->first;
            REQUIRE(map.erase(gone) == (model.erase(gone) == 1));
        }

        const net::Prefix key = nested_prefix(random);
        const Walks expected = scanned(model, key);
        REQUIRE(walked(map, key) == expected);
        const auto match = map.longest_match(key);
        REQUIRE((match ? match->value : -1) == (expected.covering.empty() ? -1 : expected.covering.front()));
        std::size_t size = 0;
        map.for_each_after(std::nullopt, [&](const net::Prefix&, int) { ++size; });
        REQUIRE(size == model.size());
        REQUIRE((map.find(key) != nullptr) == model.contains(key));
    }
}

TEST_CASE("prefixes sort by family, then by address, then by length") {
    std::mt19937 random(2);
    const auto fields = [](const net::Prefix& prefix) {
        const auto bytes = prefix.address().bytes();
        return std::tuple(prefix.family(), std::vector(bytes.begin(), bytes.end()), prefix.length());
    };
    for (int step = 0; step < 5000; ++step) {
        const net::Prefix a = nested_prefix(random);
        const net::Prefix b =
            step % 2 == 0 ? nested_prefix(random) : net::Prefix(a.address(), random() % 129);
        REQUIRE(((a <=> b) == (fields(a) <=> fields(b))));
    }
}

}  // namespace xbabel::test
