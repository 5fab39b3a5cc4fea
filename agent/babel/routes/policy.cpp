#include "routes/policy.hpp"

#include "xbabel/babel/filter.hpp"

namespace xbabel::babel {
namespace {

Metric penalty_of(const FilterRule* rule) {
    if (rule == nullptr) return {};
    return rule->allow ? Metric{rule->metric} : infinity;
}

FilterSubject subject_of(const net::PrefixPair& pair, const Hop& hop, const RouterId& origin) {
    return {pair, hop.neighbour->interface->link().name, hop.neighbour->key.address, origin};
}

// RFC 9079 §4 and RFC 9229 §2.2.
bool can_install(const Capabilities& capabilities, const net::PrefixPair& pair, const Hop& hop) {
    if (pair.family() != hop.address.family() && !capabilities.v4_via_v6) return false;
    if (!pair.is_source_specific()) return true;
    return pair.family() == net::Family::ipv4 ? capabilities.ipv4_source_specific
                                              : capabilities.ipv6_source_specific;
}

}  // namespace

std::optional<Metric> import_penalty(const Context& context, const net::PrefixPair& pair, const Hop& hop,
                                     const RouterId& origin) {
    const Filters& filters = context.settings().filters;
    const FilterSubject subject = subject_of(pair, hop, origin);
    const Metric penalty = penalty_of(filters.in.first_match(subject));
    if (penalty.is_infinite() || !hop.neighbour->interface->carries(pair)) return std::nullopt;
    const bool installs = can_install(context.capabilities(), pair, hop) &&
                          penalty_of(filters.install.first_match(subject)).is_finite();
    return installs ? penalty : infinity;
}

Metric export_penalty(const Context& context, const net::PrefixPair& pair, const Interface& interface,
                      const RouterId& origin) {
    const bool has_next_hop =
        pair.family() == net::Family::ipv6 || interface.link().ipv4 || interface.settings().v4_via_v6;
    if (!has_next_hop || !interface.carries(pair)) return infinity;
    const FilterSubject subject{.pair = pair, .interface = interface.link().name, .router_id = origin};
    return penalty_of(context.settings().filters.out.first_match(subject));
}

// FNV-1a.
std::uint32_t export_policy_of(const Context& context) {
    std::uint32_t hash = 2166136261;
    const auto add = [&](const std::string& text) {
        for (const char byte : text + '\n') hash = (hash ^ static_cast<std::uint8_t>(byte)) * 16777619;
    };
    for (const FilterRule& rule : context.settings().filters.out) {
        for (const PrefixSelector& selector : {rule.dst, rule.src}) {
            add(fmt::format("{} {} {}", selector.within ? selector.within->to_string() : "",
                            selector.min_length, selector.max_length));
        }
        add(fmt::format("{} {} {} {} {}", rule.family ? net::address_bits(*rule.family) : 0,
                        to_string(rule.router_id.value_or(RouterId{})), rule.interface.value_or(""),
                        rule.allow, rule.metric));
    }
    return hash;
}

InstallOptions install_options_of(const Context& context, const net::PrefixPair& pair,
                                  const LearntRoute& route) {
    const FilterRule* rule =
        context.settings().filters.install.first_match(subject_of(pair, *route.hop, route.origin));
    if (rule == nullptr) return {};
    const bool source_fits = rule->preferred_source && rule->preferred_source->family() == pair.family();
    return {rule->table, source_fits ? rule->preferred_source : std::nullopt};
}

}  // namespace xbabel::babel
