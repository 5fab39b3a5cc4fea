#include "redistribution.hpp"

#include <linux/rtnetlink.h>

#include "xbabel/daemon/daemon.hpp"

namespace xbabel::daemon {

std::optional<babel::Redistribution> redistribute_route(const config::Config& config,
                                                        const kernel::Links& links, const fib::Route& route) {
    const fib::Attributes& attributes = route.attributes;
    if (attributes.action.kind == fib::Action::Kind::local || kernel::is_throw(attributes))
        return std::nullopt;
    babel::FilterSubject subject{.pair = route.pair, .protocol = attributes.protocol};
    if (attributes.origin == fib::Origin::configured) subject.protocol = RTPROT_STATIC;
    if (attributes.action.ifindex != 0) {
        const kernel::Link* link = links.find(attributes.action.ifindex);
        if (link == nullptr || !link->running) return std::nullopt;
        subject.interface = link->name;
    }
    return babel::redistribute(config.babel.filters.redistribute, subject);
}

bool is_imported(const config::Config& config, std::uint32_t table) {
    return std::ranges::count(config.kernel.import_tables, table) > 0;
}

std::vector<LocalAddress> redistribute_addresses(const config::Config& config, const kernel::Links& links) {
    std::vector<LocalAddress> found;
    for (const auto& [ifindex, link] : links.all()) {
        for (const kernel::LinkAddress& address : link.addresses) {
            if (!link.up || address.tentative) continue;
            const net::PrefixPair pair(net::Prefix::host(address.address));
            const auto taken = babel::redistribute(config.babel.filters.redistribute,
                                                   {.pair = pair, .interface = link.name, .local = true});
            if (taken) found.push_back({*taken, ifindex});
        }
    }
    return found;
}

std::vector<Redistributed> preview_redistribution(const config::Config& config) {
    const kernel::Links links;
    std::vector<Redistributed> preview;
    const auto add = [&](const babel::Redistribution& taken, std::uint32_t ifindex) {
        const kernel::Link* link = links.find(ifindex);
        preview.push_back({taken.pair, taken.metric, taken.rule, link != nullptr ? link->name : ""});
    };
    const auto consider = [&](const nlmsghdr& message) {
        const auto route = kernel::parse_route(message);
        if (!route || route->attributes.protocol == kernel::own_protocol ||
            !is_imported(config, route->key.table)) {
            return;
        }
        if (const auto taken = redistribute_route(config, links, {route->key.pair, route->attributes})) {
            add(*taken, route->attributes.action.ifindex);
        }
    };
    const auto outcome = netlink::RequestSocket().dump(netlink::Message(RTM_GETROUTE, 0, rtmsg{}), consider,
                                                       [&] { preview.clear(); });
    if (!outcome) throw std::runtime_error("cannot read the kernel's routes: " + outcome.to_string());
    for (const LocalAddress& address : redistribute_addresses(config, links))
        add(address.redistribution, address.ifindex);
    return preview;
}

}  // namespace xbabel::daemon
