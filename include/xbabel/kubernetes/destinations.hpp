// Which destinations are inside the cluster. A node reads no other Node object, so Babel's routes tell it.
#pragma once

#include <chrono>
#include <map>
#include <vector>

#include "xbabel/net/prefix.hpp"

namespace xbabel::kubernetes {

class Destinations {
public:
    using Time = std::chrono::steady_clock::time_point;

    static constexpr std::size_t limit =
        32'768;  // six for each node of the largest cluster that Kubernetes supports
    // A connection that starts while a route is briefly away must not stay masqueraded for its whole life.
    static constexpr std::chrono::minutes linger{10};

    // With `cluster_cidrs`, only host routes add to them.
    void configure(std::vector<net::Prefix> cluster_cidrs);
    void learn(const net::PrefixPair& pair);
    void lose(const net::PrefixPair& pair, Time now);

    // Sorted, and none within another.
    const std::vector<net::Prefix>& inside(Time now);
    // Whether a route has found no room since there last was some.
    bool is_overfull() const { return overfull_; }

private:
    bool counts(const net::Prefix& dst) const;

    std::vector<net::Prefix> cluster_cidrs_;
    std::map<net::PrefixPair, Time> expiries_;
    std::vector<net::Prefix> inside_;
    Time next_review_ = Time::max();
    bool overfull_ = false;
};

// Sorts them, and drops those within another.
std::vector<net::Prefix> outermost(std::vector<net::Prefix> prefixes);

}  // namespace xbabel::kubernetes
