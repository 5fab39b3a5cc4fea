#include "xbabel/net/pool.hpp"

#include <random>
#include <set>

#include "support/net.hpp"

namespace xbabel::test {

TEST_CASE("a pool keeps each value that is held once, and no other") {
    using Pool = net::Pool<int>;
    std::mt19937 random(1);
    Pool pool;
    std::array<Pool::Id, 12> ids{};
    std::map<std::size_t, int> model;
    for (int step = 0; step < 2000; ++step) {
        const std::size_t holder = random() % ids.size();
        if (random() % 3 == 0) {
            pool.release(ids.at(holder));
            model.erase(holder);
            REQUIRE(ids.at(holder) == Pool::none);
        } else {
            const int value = static_cast<int>(random() % 20);
            REQUIRE(pool.assign(ids.at(holder), value) ==
                    (!model.contains(holder) || model[holder] != value));
            model[holder] = value;
        }
        std::set<int> held;
        for (const auto& [each, value] : model) {
            REQUIRE(ids.at(each) <= ids.size() + 1);
            REQUIRE(pool[ids.at(each)] == value);
            held.insert(value);
        }
        REQUIRE(pool.size() == held.size());
    }
}

}  // namespace xbabel::test
