#include "xbabel/kubernetes/destinations.hpp"

namespace xbabel::kubernetes {

std::vector<net::Prefix> outermost(std::vector<net::Prefix> prefixes) {
    std::ranges::sort(prefixes);
    std::vector<net::Prefix> kept;
    for (const net::Prefix& prefix : prefixes) {
        if (kept.empty() || !kept.back().contains(prefix)) kept.push_back(prefix);
    }
    return kept;
}

void Destinations::configure(std::vector<net::Prefix> cluster_cidrs) {
    cluster_cidrs_ = std::move(cluster_cidrs);
    std::erase_if(expiries_, [&](const auto& entry) { return !counts(entry.first.dst()); });
    next_review_ = {};
}

// A default route, also as two halves or as 2000::/3, leads outside.
bool Destinations::counts(const net::Prefix& dst) const {
    if (cluster_cidrs_.empty()) return dst.length() >= (dst.family() == net::Family::ipv4 ? 8 : 16);
    return dst.is_host() &&
           std::ranges::none_of(cluster_cidrs_, [&](const net::Prefix& cidr) { return cidr.contains(dst); });
}

void Destinations::learn(const net::PrefixPair& pair) {
    if (!counts(pair.dst())) return;
    if (expiries_.size() == limit && !expiries_.contains(pair)) {
        overfull_ = true;
    } else if (expiries_.insert_or_assign(pair, Time::max()).second) {
        next_review_ = {};
    }
}

void Destinations::lose(const net::PrefixPair& pair, Time now) {
    const auto entry = expiries_.find(pair);
    if (entry == expiries_.end()) return;
    entry->second = std::min(entry->second, now + linger);
    next_review_ = std::min(next_review_, entry->second);
}

const std::vector<net::Prefix>& Destinations::inside(Time now) {
    if (now < next_review_) return inside_;
    std::erase_if(expiries_, [&](const auto& entry) { return entry.second <= now; });
    overfull_ = overfull_ && expiries_.size() == limit;
    next_review_ = Time::max();
    std::vector<net::Prefix> all = cluster_cidrs_;
    for (const auto& [pair, expiry] : expiries_) {
        all.push_back(pair.dst());
        next_review_ = std::min(next_review_, expiry);
    }
    inside_ = outermost(std::move(all));
    return inside_;
}

}  // namespace xbabel::kubernetes
