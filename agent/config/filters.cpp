#include <linux/rtnetlink.h>

#include "sections.hpp"
#include "xbabel/config/table_names.hpp"

namespace xbabel::config {
namespace {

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

babel::PrefixSelector read_selector(const Value& entry, const std::string& key, babel::FilterRule& rule) {
    babel::PrefixSelector selector;
    if (const auto within = entry.find(key)) {
        selector.within = within->prefix();
        narrow(rule, selector.within->family(), *within);
    }
    entry.read(key + "_min_length", selector.min_length, 0, 128);
    entry.read(key + "_max_length", selector.max_length, 0, 128);
    const unsigned shortest =
        std::max<unsigned>(selector.min_length, selector.within ? selector.within->length() : 0);
    if (shortest >
        std::min<unsigned>(selector.max_length, address_bits(rule.family.value_or(net::Family::ipv6)))) {
        entry.fail(fmt::format("no prefix can satisfy {0}, {0}_min_length and {0}_max_length together", key));
    }
    return selector;
}

void read_actions(const Value& entry, babel::FilterRule& rule) {
    if (const auto action = entry.find("action"))
        rule.allow = action->choice<bool>({{"allow", true}, {"deny", false}});
    entry.read("metric", rule.metric, 0);
    if (const auto src = entry.find("set_src")) {
        rule.set_src = src->prefix();
        narrow(rule, rule.set_src->family(), *src);
    }
    if (const auto table = entry.find("table")) rule.table = read_table(*table);
    if (const auto source = entry.find("preferred_source")) {
        rule.preferred_source = source->address();
        narrow(rule, rule.preferred_source->family(), *source);
    }
}

babel::FilterRule read_rule(const Value& entry, std::string_view chain) {
    entry.expect_keys({"family", "dst", "dst_min_length", "dst_max_length", "src", "src_min_length",
                       "src_max_length", "neighbour", "router_id", "interface", "protocol", "local", "action",
                       "metric", "set_src", "table", "preferred_source"});
    check_chain(entry, chain);

    babel::FilterRule rule;
    if (const auto family = entry.find("family")) {
        rule.family = family->choice<net::Family>({{"ipv4", net::Family::ipv4}, {"ipv6", net::Family::ipv6}});
    }
    rule.dst = read_selector(entry, "dst", rule);
    rule.src = read_selector(entry, "src", rule);
    if (const auto neighbour = entry.find("neighbour")) rule.neighbour = neighbour->address();
    if (const auto id = entry.find("router_id")) rule.router_id = id->router_id();
    if (const auto interface = entry.find("interface")) rule.interface = interface->interface_name();
    if (const auto protocol = entry.find("protocol")) rule.protocol = read_kernel_protocol(*protocol);
    entry.read("local", rule.local);
    if (rule.local && rule.protocol) entry.fail("\"local\" matches addresses, which have no \"protocol\"");
    read_actions(entry, rule);
    return rule;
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
    const auto chain = [&](std::string_view name) {
        std::vector<babel::FilterRule> rules;
        section->each(name, [&](const Value& entry) { rules.push_back(read_rule(entry, name)); });
        return rules;
    };
    return {chain("in"), chain("out"), chain("redistribute"), chain("install")};
}

}  // namespace xbabel::config
