#include "sections.hpp"

namespace xbabel::config {
namespace {

template <typename T>
void append_once(std::vector<T>& list, const T& item, const Value& place, std::size_t most) {
    if (std::ranges::count(list, item) > 0) place.fail(fmt::format("{} is listed twice", item));
    if (list.size() == most) place.fail(fmt::format("an uplink takes at most {} of these", most));
    list.push_back(item);
}

void read_uplink_sources(const Value& entry, uplink::Settings& settings) {
    settings.follows_delegation = !entry.find("sources");
    entry.each("sources", [&](const Value& source) {
        if (source.text() == "delegated") {
            settings.follows_delegation = true;
            return;
        }
        if (!net::Prefix::parse(source.text()))
            source.fail(excerpt(source.text()) +
                        " is neither a prefix such as 2001:db8::/48 nor \"delegated\"");
        const net::Prefix prefix = source.prefix();
        if (prefix.length() == 1) source.fail("the two prefixes of length 1 stand for the plain default");
        if (prefix.is_any() && !settings.is_default)
            source.fail("announces the plain default, but the uplink has \"default\": false");
        append_once(settings.sources, prefix, source, uplink::max_sources);
    });
    entry.each("delegated_within", [&](const Value& block) {
        if (block.prefix().family() != net::Family::ipv6 || block.prefix().is_any())
            block.fail("must be the IPv6 block that the ISP delegates from, such as 2001:db8::/32");
        if (!settings.follows_delegation) block.fail("has no effect unless \"sources\" has \"delegated\"");
        append_once(settings.delegated_within, block.prefix(), block, uplink::max_sources);
    });
}

void read_uplink_probes(const Value& entry, uplink::Settings& settings) {
    entry.each("probe", [&](const Value& target) {
        static const net::Prefix mapped = *net::Prefix::parse("::ffff:0:0/96");
        static const net::Prefix broadcast = *net::Prefix::parse("255.255.255.255");
        const net::Address address = target.address();
        if (address.is_unspecified() || address.is_multicast() || address.is_loopback() ||
            address.is_link_local() || mapped.contains(address) || broadcast.contains(address))
            target.fail("must be the unicast address of a host beyond the uplink");
        append_once(settings.targets, address, target, uplink::max_targets);
    });
    for (const net::Family family : {net::Family::ipv6, net::Family::ipv4}) {
        if (std::ranges::count(settings.targets, family, &net::Address::family) != 1) continue;
        entry.require("probe").warn(
            fmt::format("with one target in {}, that host's failure looks like the uplink's; name two",
                        net::name_of(family)));
    }
    entry.read("probe_interval", settings.probe_interval, 0.05, 3600);
    entry.read("probe_failures", settings.probe_failures, 1, 20);
    entry.read("recovery_time", settings.recovery_time, 0, 3600);
}

}  // namespace

void read_uplinks(const Value& top, Config& config) {
    top.each("uplinks", [&](const Value& entry) {
        entry.expect_keys({"interface", "sources", "delegated_within", "default", "metric", "probe",
                           "probe_interval", "probe_failures", "recovery_time"});
        if (config.uplinks.size() == uplink::max_uplinks)
            entry.fail(fmt::format("there may be at most {} uplinks", uplink::max_uplinks));
        if (config.kernel.metric == uplink::route_metric) {
            entry.fail(
                fmt::format("the routes of uplinks have the metric {}, so kernel.metric must be another",
                            uplink::route_metric));
        }
        const Value name = entry.require("interface");
        uplink::Settings settings{.interface = name.interface_name()};
        if (settings.interface.find_first_of("*?[\\") != std::string::npos)
            name.fail("an uplink names one interface, and takes no glob");
        if (std::ranges::count(config.uplinks, settings.interface, &uplink::Settings::interface) > 0)
            name.fail("a second uplink on this interface");
        entry.read("default", settings.is_default);
        entry.read("metric", settings.metric, 0, uplink::max_announced_metric);
        read_uplink_sources(entry, settings);
        read_uplink_probes(entry, settings);

        // It is accelerated without being listed, and the ISP hears no Babel.
        if (config.find_interface(settings.interface) == nullptr)
            config.interfaces.push_back({.name = settings.interface, .speaks_babel = false});
        config.uplinks.push_back(std::move(settings));
    });
}

}  // namespace xbabel::config
