#include "xbabel/babel/filter.hpp"

#include <fnmatch.h>

namespace xbabel::babel {
namespace {

constexpr std::uint8_t boot_protocol = 3;  // RTPROT_BOOT, what `ip route add` leaves by default

bool selects(const PrefixSelector& selector, const net::Prefix& prefix) {
    return prefix.length() >= selector.min_length && prefix.length() <= selector.max_length &&
           (!selector.within || selector.within->contains(prefix));
}

bool is_martian(const net::Prefix& prefix) {
    const net::Address& address = prefix.address();
    const auto bytes = address.bytes();
    if (prefix.family() == net::Family::ipv6) {
        return (prefix.length() >= 8 && address.is_multicast()) ||
               (prefix.length() >= 10 && address.is_link_local()) ||
               (prefix.is_host() && (address.is_unspecified() || address.is_loopback()));
    }
    return (prefix.length() >= 8 && (bytes[0] == 0 || bytes[0] == 127)) ||
           (prefix.length() >= 4 && address.is_multicast()) || std::ranges::count(bytes, 0xff) == 4;
}

}  // namespace

bool matches(const FilterRule& rule, const FilterSubject& subject) {
    if (rule.local != subject.local) return false;
    if (rule.family && rule.family != subject.pair.family()) return false;
    if (!selects(rule.dst, subject.pair.dst()) || !selects(rule.src, subject.pair.src())) return false;
    if (rule.neighbour && rule.neighbour != subject.neighbour) return false;
    if (rule.router_id && rule.router_id != subject.router_id) return false;
    const bool needs_naming = subject.needs_naming || subject.protocol == boot_protocol;
    if (rule.protocol ? rule.protocol != subject.protocol : needs_naming) return false;
    if (!rule.interface) return true;
    if (subject.is_nominal_interface) return rule.interface == subject.interface;
    return !subject.interface.empty() &&
           fnmatch(rule.interface->c_str(), std::string(subject.interface).c_str(), 0) == 0;
}

std::optional<Redistribution> redistribute(const FilterChain& chain, const FilterSubject& subject) {
    const FilterRule* deciding = chain.first_match(subject);
    if (deciding == nullptr) return std::nullopt;
    const FilterRule& rule = *deciding;
    if (!rule.allow || rule.metric == 0xffff) return std::nullopt;
    net::PrefixPair pair = subject.pair;
    if (rule.set_src) {
        // Announcing it for every source would widen what the operator meant to narrow.
        if (rule.set_src->family() != pair.family()) return std::nullopt;
        pair = {pair.dst(), *rule.set_src};
    }
    if (!is_routable(pair)) return std::nullopt;
    return Redistribution{pair, rule.metric, chain.position_of(rule), rule.yield};
}

bool is_routable(const net::PrefixPair& pair) { return !is_martian(pair.dst()) && !is_martian(pair.src()); }

}  // namespace xbabel::babel
