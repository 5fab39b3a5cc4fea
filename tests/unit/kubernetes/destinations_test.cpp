#include "xbabel/kubernetes/destinations.hpp"

#include "support/net.hpp"

namespace xbabel::test {
namespace {

using kubernetes::Destinations;
using Prefixes = std::vector<net::Prefix>;

constexpr Destinations::Time time_zero;

TEST_CASE("learnt routes are inside the cluster, but not those that stand for the whole Internet") {
    Destinations destinations;
    for (const char* dst : {"::/0", "2000::/3", "128.0.0.0/1", "198.18.1.0/24", "198.18.1.7", "2001:db8::1"})
        destinations.learn(pair(dst));
    CHECK(destinations.inside(time_zero) == Prefixes{prefix("198.18.1.0/24"), prefix("2001:db8::1")});
    destinations.configure({prefix("198.19.0.0/16")});
    destinations.learn(pair("192.0.2.0/24"));
    CHECK(destinations.inside(time_zero) ==
          Prefixes{prefix("198.18.1.7"), prefix("198.19.0.0/16"), prefix("2001:db8::1")});
}

TEST_CASE("a lost route stays inside for a while, and for good if it returns") {
    Destinations destinations;
    for (const char* dst : {"198.18.1.0/24", "198.18.2.0/24"}) {
        destinations.learn(pair(dst));
        destinations.lose(pair(dst), time_zero);
    }
    CHECK(destinations.inside(time_zero + Destinations::linger / 2).size() == 2);
    destinations.learn(pair("198.18.2.0/24"));
    CHECK(destinations.inside(time_zero + Destinations::linger) == Prefixes{prefix("198.18.2.0/24")});
}

TEST_CASE("past the limit, routes are refused and that is told") {
    Destinations destinations;
    for (std::size_t n = 0; n <= Destinations::limit; ++n) {
        CHECK_FALSE(destinations.is_overfull());
        destinations.learn(pair(fmt::format("2001:db8:{:x}:{:x}::/64", n >> 16, n & 0xffff)));
    }
    CHECK(destinations.inside(time_zero).size() == Destinations::limit);
    CHECK(destinations.is_overfull());
}

}  // namespace
}  // namespace xbabel::test
