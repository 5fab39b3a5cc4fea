// Random, densely nested dst/src tables, and the brute-force scan that judges every look-up.
#pragma once

#include <algorithm>
#include <random>
#include <vector>

#include "xbabel/fib/fib.hpp"

namespace xbabel::test {

// RFC 9079 §4, with no help from the code under test.
inline fib::Action scan(const std::vector<fib::Route>& routes, const net::Address& dst,
                        const net::Address& src) {
    const auto rank = [](const fib::Route& route) {
        return std::tuple(route.pair.dst().length(), route.pair.src().length(), ~route.attributes.metric,
                          route.attributes.origin == fib::Origin::kernel);
    };
    const fib::Route* best = nullptr;
    for (const fib::Route& route : routes) {
        if (!route.pair.dst().contains(dst) || !route.pair.src().contains(src)) continue;
        if (best == nullptr || rank(route) > rank(*best)) best = &route;
    }
    return best == nullptr ? fib::Action() : best->attributes.action;
}

class RandomTable {
public:
    // Routes pick from `actions`. Addresses lie within 2001:db8::/32 or 198.18.0.0/15.
    RandomTable(net::Family family, std::uint32_t seed, std::vector<fib::Action> actions)
        : family_(family), random_(seed), actions_(std::move(actions)) {
        const auto range =
            *net::Prefix::parse(family == net::Family::ipv4 ? "198.18.0.0/15" : "2001:db8::/32");
        shortest_ = range.length();
        for (net::Address& anchor : anchors_) anchor = scramble(range.address(), shortest_);
    }

    // Adds, replaces or removes one route, here and in `fib`. The table hovers around `size` routes.
    void change(fib::Fib& fib, std::size_t size) {
        if (below(2 * size) < routes_.size()) {
            const auto victim = routes_.begin() + static_cast<std::ptrdiff_t>(below(routes_.size()));
            fib.erase(victim->pair, victim->attributes.origin);
            routes_.erase(victim);
            return;
        }
        fib::Route route{random_pair(), {below(4) == 0 ? fib::Origin::kernel : fib::Origin::babel}};
        route.attributes.metric = static_cast<std::uint32_t>(below(3));
        route.attributes.action = actions_[below(actions_.size())];
        std::erase_if(routes_, [&](const fib::Route& old) {
            return old.pair == route.pair && old.attributes.origin == route.attributes.origin;
        });
        routes_.push_back(route);
        fib.set(route);
    }

    // An address that shares a random number of bits with the table's prefixes, for either field of a packet.
    net::Address probe() {
        const net::Address& anchor = anchors_[below(anchors_.size())];
        return scramble(anchor, shortest_ + static_cast<unsigned>(below(anchor.bits() - shortest_ + 1)));
    }

    fib::Action scan(const net::Address& dst, const net::Address& src) const {
        return test::scan(routes_, dst, src);
    }
    const std::vector<fib::Route>& routes() const { return routes_; }

private:
    std::size_t below(std::size_t limit) { return random_() % limit; }

    net::Address scramble(const net::Address& address, unsigned kept) {
        std::array<std::uint8_t, 16> bytes{};
        std::ranges::copy(address.masked(kept).bytes(), bytes.begin());
        for (unsigned i = kept / 8; i < address.bits() / 8; ++i) {
            bytes[i] |= static_cast<std::uint8_t>(random_() & (i == kept / 8 ? 0xffU >> (kept % 8) : 0xffU));
        }
        return {family_, bytes};
    }

    net::Prefix random_prefix() {
        if (below(20) == 0) return net::Prefix::any(family_);
        const net::Address address = below(2) == 0 ? probe() : anchors_[below(anchors_.size())];
        return {address, shortest_ + static_cast<unsigned>(below(address.bits() - shortest_ + 1))};
    }

    net::PrefixPair random_pair() {
        const auto known = [&] { return routes_[below(routes_.size())].pair; };
        if (!routes_.empty() && below(6) == 0) return known();
        const net::Prefix dst = !routes_.empty() && below(3) == 0 ? known().dst() : random_prefix();
        return below(4) == 0 ? net::PrefixPair(dst) : net::PrefixPair(dst, random_prefix());
    }

    net::Family family_;
    std::mt19937 random_;
    std::vector<fib::Action> actions_;
    unsigned shortest_ = 0;
    std::array<net::Address, 3> anchors_;
    std::vector<fib::Route> routes_;
};

}  // namespace xbabel::test
