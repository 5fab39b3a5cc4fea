#include <linux/rtnetlink.h>

#include <set>

#include "sections.hpp"
#include "xbabel/config/table_names.hpp"

namespace xbabel::config {
namespace {

constexpr std::size_t max_rules_a_chain = 1'000'000;
constexpr std::size_t max_install_actions = 10'000;

// A key that a chain would silently ignore is refused.
void check_chain(const Value& rule, std::string_view chain) {
    const auto only = [&](std::string_view key, std::initializer_list<std::string_view> chains) {
        const auto value = rule.find(key);
        if (value && std::ranges::find(chains, chain) == chains.end()) {
            value->fail(
                fmt::format("has no meaning here; it belongs in \"{}\"", fmt::join(chains, "\" or \"")));
        }
    };
    only("neighbour", {"in"});
    only("router_id", {"in", "out", "install"});
    only("metric", {"in", "out", "redistribute"});
    only("protocol", {"redistribute"});
    only("local", {"redistribute"});
    only("set_src", {"redistribute"});
    only("yield", {"redistribute"});
    only("table", {"install"});
    only("preferred_source", {"install"});
}

std::uint8_t read_kernel_protocol(const Value& value) {
    if (!value.is(Node::Kind::string)) return static_cast<std::uint8_t>(value.integer(1, 255));
    return value.choice<std::uint8_t>({{"kernel", RTPROT_KERNEL},
                                       {"boot", RTPROT_BOOT},
                                       {"static", RTPROT_STATIC},
                                       {"ra", RTPROT_RA},
                                       {"zebra", RTPROT_ZEBRA},
                                       {"bird", RTPROT_BIRD},
                                       {"dhcp", RTPROT_DHCP},
                                       {"bgp", RTPROT_BGP},
                                       {"isis", RTPROT_ISIS},
                                       {"ospf", RTPROT_OSPF},
                                       {"rip", RTPROT_RIP}});
}

// Every address in a rule narrows it to that address's family.
void narrow(babel::FilterRule& rule, net::Family family, const Value& value) {
    if (rule.family && *rule.family != family) {
        value.fail(
            fmt::format("is {}, but the rest of the rule is {}", name_of(family), name_of(*rule.family)));
    }
    rule.family = family;
}

// One for each prefix of a list. A list may mix the families where nothing else in the rule has one.
std::vector<babel::PrefixSelector> read_selectors(const Value& entry, const std::string& key,
                                                  babel::FilterRule& rule) {
    babel::PrefixSelector lengths;
    entry.read(key + "_min_length", lengths.min_length, 0, 128);
    entry.read(key + "_max_length", lengths.max_length, 0, 128);
    std::vector<babel::PrefixSelector> selectors;
    const auto add = [&](const std::optional<net::Prefix>& within, const Value& place) {
        const net::Family family = within ? within->family() : rule.family.value_or(net::Family::ipv6);
        if (std::max<unsigned>(lengths.min_length, within ? within->length() : 0) >
            std::min<unsigned>(lengths.max_length, address_bits(family))) {
            place.fail(
                fmt::format("no prefix can satisfy {0}, {0}_min_length and {0}_max_length together", key));
        }
        selectors.push_back({within, lengths.min_length, lengths.max_length});
    };
    const auto within = entry.find(key);
    if (within && within->is(Node::Kind::list)) {
        entry.each(
            key,
            [&](const Value& element) {
                if (rule.family) narrow(rule, element.prefix().family(), element);
                add(element.prefix(), element);
            },
            max_rules_a_chain);
        if (selectors.empty()) within->fail("an empty list matches nothing; remove the rule, or the key");
    } else {
        if (within) narrow(rule, within->prefix().family(), *within);
        add(within ? std::optional(within->prefix()) : std::nullopt, entry);
    }
    return selectors;
}

void read_actions(const Value& entry, babel::FilterRule& rule) {
    if (const auto action = entry.find("action"))
        rule.allow = action->choice<bool>({{"allow", true}, {"deny", false}});
    entry.read("metric", rule.metric, 0);
    if (const auto src = entry.find("set_src")) {
        rule.set_src = src->prefix();
        narrow(rule, rule.set_src->family(), *src);
    }
    if (const auto yield = entry.find("yield")) {
        using enum babel::Yield;
        rule.yield = yield->choice<babel::Yield>({{"auto", automatic}, {"never", never}, {"always", always}});
    }
    if (const auto table = entry.find("table")) rule.table = read_table(*table);
    if (const auto source = entry.find("preferred_source")) {
        rule.preferred_source = source->address();
        narrow(rule, rule.preferred_source->family(), *source);
    }
    for (const char* key : {"metric", "set_src", "yield", "table", "preferred_source"}) {
        if (!rule.allow && entry.find(key)) entry.require(key).warn("has no effect in a rule that denies");
    }
}

// All but the prefixes.
babel::FilterRule read_rule(const Value& entry, std::string_view chain) {
    entry.expect_keys({"family", "dst", "dst_min_length", "dst_max_length", "src", "src_min_length",
                       "src_max_length", "neighbour", "router_id", "interface", "protocol", "local", "action",
                       "metric", "set_src", "yield", "table", "preferred_source"});
    check_chain(entry, chain);

    babel::FilterRule rule;
    if (const auto family = entry.find("family")) {
        rule.family = family->choice<net::Family>({{"ipv4", net::Family::ipv4}, {"ipv6", net::Family::ipv6}});
    }
    if (const auto neighbour = entry.find("neighbour")) {
        rule.neighbour = neighbour->address();
        if (rule.neighbour->family() != net::Family::ipv6 || !rule.neighbour->is_link_local())
            neighbour->warn("never matches, since a neighbour is known by its link-local IPv6 address");
    }
    if (const auto id = entry.find("router_id")) rule.router_id = id->router_id();
    if (const auto interface = entry.find("interface")) rule.interface = interface->interface_name();
    if (const auto protocol = entry.find("protocol")) rule.protocol = read_kernel_protocol(*protocol);
    entry.read("local", rule.local);
    if (rule.local && rule.protocol) entry.fail("\"local\" matches addresses, which have no \"protocol\"");
    read_actions(entry, rule);
    return rule;
}

// A rule for each destination and source of one family.
void add_rules(const Value& entry, std::string_view chain, std::vector<babel::FilterRule>& rules) {
    babel::FilterRule rule = read_rule(entry, chain);
    const auto dsts = read_selectors(entry, "dst", rule);
    const auto srcs = read_selectors(entry, "src", rule);
    if (rules.size() + dsts.size() * srcs.size() > max_rules_a_chain) {
        entry.fail(fmt::format(
            "a chain has at most {} rules, where each pair of a listed \"dst\" and \"src\" counts as one",
            max_rules_a_chain));
    }
    const std::size_t before = rules.size();
    for (const babel::PrefixSelector& dst : dsts) {
        for (const babel::PrefixSelector& src : srcs) {
            if (dst.within && src.within && dst.within->family() != src.within->family()) continue;
            babel::FilterRule& added = rules.emplace_back(rule);
            std::tie(added.dst, added.src) = std::pair(dst, src);
            if (const auto& either = dst.within ? dst.within : src.within) added.family = either->family();
        }
    }
    if (rules.size() == before) entry.fail("no \"dst\" is of the same family as a \"src\"");
}

// In `redistribute`, such a rule still leaves addresses and "boot" routes to later ones.
bool takes_every_route(const babel::FilterRule& rule) {
    return !rule.family && rule.dst == babel::PrefixSelector() && rule.src == babel::PrefixSelector() &&
           !rule.neighbour && !rule.router_id && !rule.interface && !rule.protocol && !rule.local;
}

babel::FilterChain read_chain(const Value& section, std::string_view name) {
    std::vector<babel::FilterRule> rules;
    std::vector<std::uint32_t> positions;
    std::set<std::pair<std::optional<std::uint32_t>, std::optional<net::Address>>> install_actions;
    std::optional<std::uint32_t> catch_all;
    std::uint32_t position = 0;
    section.each(name, [&](const Value& entry) {
        add_rules(entry, name, rules);
        positions.resize(rules.size(), position);
        const babel::FilterRule& rule = rules.back();
        if (catch_all && !rule.local && !rule.protocol)
            entry.warn(
                fmt::format("is never reached, since filters.{}[{}] matches every route", name, *catch_all));
        if (!catch_all && takes_every_route(rule)) catch_all = position;
        install_actions.emplace(rule.table, rule.preferred_source);
        if (install_actions.size() > max_install_actions)
            entry.fail(fmt::format("at most {} combinations of \"table\" and \"preferred_source\"",
                                   max_install_actions));
        ++position;
    });
    return babel::FilterChain(std::move(rules), std::move(positions));
}

}  // namespace

std::uint32_t read_table(const Value& value) {
    std::uint32_t table = 0;
    if (value.is(Node::Kind::string)) {
        const TableNames names;
        table = names.find(value.text()).value_or(0);
        if (table == 0) value.fail(names.complaint_about(value.text()));
    } else {
        table = static_cast<std::uint32_t>(value.integer(1, std::numeric_limits<std::uint32_t>::max()));
    }
    if (table == RT_TABLE_LOCAL) value.fail("table 255 is the kernel's table of local addresses");
    return table;
}

babel::Filters read_filters(const Value& top) {
    const auto section = top.find("filters");
    if (!section) return {};
    section->expect_keys({"in", "out", "redistribute", "install"});
    const auto chain = [&](std::string_view name) { return read_chain(*section, name); };
    return {chain("in"), chain("out"), chain("redistribute"), chain("install")};
}

}  // namespace xbabel::config
