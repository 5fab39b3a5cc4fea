#include "xbabel/kernel/route_store.hpp"

#include <random>

#include "support/net.hpp"

namespace xbabel::test {

TEST_CASE("the store of kernel routes agrees with a sorted map under random changes") {
    using kernel::RouteKey;
    using kernel::RouteStore;
    std::mt19937 random(1);
    const auto below = [&](unsigned end) { return static_cast<std::uint32_t>(random() % end); };
    const auto random_key = [&] {
        const std::string src = below(2) == 0 ? "::/0" : fmt::format("2001:db8:a{}::/48", below(2));
        return RouteKey{pair(fmt::format("2001:db8:{}::/48", below(12)), src), 253 + below(2),
                        1000 * below(3)};
    };
    const auto random_attributes = [&] {
        return fib::Attributes{.action = fib::Action::on_link(1 + below(4))};
    };

    RouteStore store;
    std::map<RouteKey, RouteStore::Group> model;
    for (int step = 0; step < 1500; ++step) {
        const RouteKey key = random_key();
        if (below(5) < 2) {
            REQUIRE(store.erase(key) == (model.erase(key) == 1));
        } else {
            RouteStore::Group group{{{random_attributes()}}};
            if (below(4) == 0) group.members.push_back({random_attributes()});
            store.unmark_all(net::Family::ipv6);
            REQUIRE(store.assign(key, group) == (std::exchange(model[key], group) != group));
            REQUIRE(store.is_marked(key));
        }
        if (step % 100 == 0) {
            RouteStore moved = std::move(store);
            store = std::move(moved);
        }

        const RouteKey probe = random_key();
        REQUIRE(store.contains(probe) == model.contains(probe));
        REQUIRE(store.group(probe) == (model.contains(probe) ? model.at(probe) : RouteStore::Group{}));
        if (step % 10 != 0) continue;
        std::vector<kernel::TableRoute> expected;
        for (const auto& [each, group] : model) {
            for (const RouteStore::Member& member : group.members)
                expected.push_back({each, member.attributes});
        }
        std::vector<kernel::TableRoute> listed;
        RouteStore::Position cursor;
        do {
            std::ranges::copy(store.next_page(cursor, 7), std::back_inserter(listed));
        } while (cursor);
        REQUIRE(listed == expected);
        std::erase_if(expected, [&](const auto& route) { return route.key.pair.dst() != probe.pair.dst(); });
        REQUIRE(store.routes_to(probe.pair.dst()) == expected);
    }
}

}  // namespace xbabel::test
