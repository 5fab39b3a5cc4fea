#include "xbabel/net/prefix_trie.hpp"

#include <map>
#include <random>
#include <vector>

#include "support/net.hpp"

namespace xbabel::test {

TEST_CASE("the trie agrees with a sorted map under random changes") {
    std::mt19937 random(1);
    const auto random_prefix = [&] {
        std::array<std::uint8_t, 16> bytes{};
        for (auto& byte : bytes) byte = random() % 4 == 0 ? 0x81 : 0;
        const net::Address address(random() % 2 == 0 ? net::Family::ipv4 : net::Family::ipv6, bytes);
        return net::Prefix(address, random() % 17 * address.bits() / 16);
    };
    net::PrefixTrie<int> trie;
    std::map<net::Prefix, int> map;
    for (int step = 0; step < 3000; ++step) {
        const net::Prefix changed = random_prefix();
        if (random() % 2 == 0) {
            trie[changed] = map[changed] = step;
        } else {
            REQUIRE(trie.erase(changed) == (map.erase(changed) == 1));
        }

        const net::Prefix key = random_prefix();
        std::array<std::vector<int>, 3> expected;
        for (const auto& [entry, value] : map) {
            if (entry.contains(key)) expected[0].push_back(value);
            if (key.contains(entry)) expected[1].push_back(value);
            if (entry > key) expected[2].push_back(value);
        }
        std::array<std::vector<int>, 3> seen;
        trie.for_each_covering(key, [&](const net::Prefix&, int value) { seen[0].push_back(value); });
        trie.for_each_within(key, [&](const net::Prefix&, int value) { seen[1].push_back(value); });
        trie.for_each_after(key, [&](const net::Prefix&, int value) { seen[2].push_back(value); });
        REQUIRE(seen == expected);
        std::size_t size = 0;
        trie.for_each_after(std::nullopt, [&](const net::Prefix&, int) { ++size; });
        REQUIRE(size == map.size());
        REQUIRE((trie.find(key) != nullptr) == map.contains(key));
    }
}

}  // namespace xbabel::test
