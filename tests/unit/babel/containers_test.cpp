#include <map>
#include <random>
#include <set>

#include "links/hop.hpp"
#include "routes/few.hpp"
#include "routes/stable_map.hpp"
#include "support/net.hpp"

namespace xbabel::test {

// Elements are copies of shared pointers, so that the counts show one that is leaked or destroyed twice.
TEST_CASE("a vector of few agrees with std::vector under random changes") {
    using Element = std::shared_ptr<unsigned>;
    std::mt19937 random(1);
    for (unsigned round = 0; round < 60; ++round) {
        std::vector<Element> model;
        std::vector<std::weak_ptr<unsigned>> made;
        {
            babel::Few<Element> few;
            for (int step = 0; step < 60; ++step) {
                if (random() % (2 + round % 20) >= model.size()) {
                    made.emplace_back(model.emplace_back(std::make_shared<unsigned>(random())));
                    REQUIRE(few.push_back(model.back()) == model.back());
                } else if (random() % 4 != 0) {
                    const auto index = static_cast<std::ptrdiff_t>(random() % model.size());
                    few.erase(few.begin() + index);
                    model.erase(model.begin() + index);
                } else {
                    const auto is_odd = [](const Element& element) { return *element % 2 != 0; };
                    few.erase_if(is_odd);
                    std::erase_if(model, is_odd);
                }
                REQUIRE(std::ranges::equal(few, model));
                REQUIRE(
                    std::ranges::all_of(model, [](const Element& each) { return each.use_count() == 2; }));
            }
        }
        model.clear();
        REQUIRE(std::ranges::all_of(made, &std::weak_ptr<unsigned>::expired));
    }
}

TEST_CASE("a stable map agrees with std::map, and its rows stay where they are") {
    using Map = babel::StableMap<int, std::shared_ptr<int>>;
    const auto token = std::make_shared<int>();
    std::mt19937 random(1);
    auto map = std::make_unique<Map>();
    std::map<int, const Map::Row*> model;
    std::set<const Map::Row*> rooms;
    for (int step = 0; step < 6000; ++step) {
        const int key = static_cast<int>(random() % 600);
        if (random() % 8 < (step / 1000 % 2 == 0 ? 7U : 3U)) {
            Map::Row& row = map->find_or_add(key);
            REQUIRE((row.second != nullptr) == model.contains(key));
            REQUIRE(model.try_emplace(key, &row).first->second == &row);
            row.second = token;
            rooms.insert(&row);
        } else if (const auto next = model.upper_bound(key); next != model.end()) {
            const auto after = map->erase(map->upper_bound(key));
            const auto expected = model.erase(next);
            REQUIRE((after == map->end() ? nullptr : &*after) ==
                    (expected == model.end() ? nullptr : expected->second));
        }
        REQUIRE(map->find(key) == (model.contains(key) ? model.at(key) : nullptr));
        REQUIRE(map->size() == model.size());
        REQUIRE(token.use_count() == std::ssize(model) + 1);
        if (step % 100 != 0) continue;
        std::vector<std::pair<const int, const Map::Row*>> seen;
        for (const Map::Row& row : std::as_const(*map)) seen.emplace_back(row.first, &row);
        REQUIRE(std::ranges::equal(seen, model));
    }
    CHECK(rooms.size() <= 600);
    map.reset();
    CHECK(token.use_count() == 1);
}

TEST_CASE("a memo finds its hop until the last reference goes") {
    babel::HopRef::Memo memo;
    CHECK(memo.recall().get() == nullptr);
    babel::HopRef first = memo.make({.ifindex = 1});
    babel::HopRef copy = first;
    first = nullptr;
    CHECK(memo.recall().get() == copy.get());

    SUBCASE("and then nothing") {
        copy = nullptr;
        CHECK(memo.recall().get() == nullptr);
    }
    SUBCASE("and the end of an earlier hop does not concern it") {
        const babel::HopRef second = memo.make({.ifindex = 2});
        CHECK(copy->ifindex == 1);
        copy = nullptr;
        CHECK(memo.recall().get() == second.get());
    }
}

}  // namespace xbabel::test
