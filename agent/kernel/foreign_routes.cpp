#include "foreign_routes.hpp"

#include <linux/rtnetlink.h>

#include "xbabel/kernel/tables.hpp"

namespace xbabel::kernel {

ForeignRoutes::Effect ForeignRoutes::see(const TableRoute& route, Sighting sighting) {
    const fib::Attributes* known = store_.find(route.key);
    if (known == nullptr) return {sighting != Sighting::deleted && store_.set(route)};
    if (sighting == Sighting::dumped && !store_.is_marked(route.key)) {
        shared_.erase(route.key);
        return {store_.set(route)};
    }

    if (!shared_.contains(route.key)) {
        const bool same =
            known->action == route.attributes.action && known->encoding == route.attributes.encoding;
        if (sighting == Sighting::deleted && same) return {store_.erase(route.key)};
        if (sighting == Sighting::replaced || same) return {store_.set(route)};
    }
    // A route that seems to be added beside another may also follow one that vanished without an event.
    return {share(route.key), sighting != Sighting::dumped};
}

bool ForeignRoutes::share(const RouteKey& key) {
    shared_.insert(key);
    TableRoute route{key, *store_.find(key)};
    route.attributes.action = {fib::Action::Kind::kernel, route.attributes.action.ifindex};
    return store_.set(route);
}

void ForeignRoutes::forget(const RouteKey& key) {
    store_.erase(key);
    shared_.erase(key);
}

RouteStore read_foreign_routes() {
    ForeignRoutes foreign;
    const auto collect = [&](const nlmsghdr& message) {
        const auto route = parse_route(message);
        if (route && route->attributes.protocol != own_protocol) foreign.see(*route, Sighting::dumped);
    };
    const auto outcome = netlink::RequestSocket().dump(netlink::Message(RTM_GETROUTE, 0, rtmsg{}), collect,
                                                       [&] { foreign = {}; });
    if (!outcome) throw std::runtime_error("cannot read the kernel's routes: " + outcome.to_string());
    return std::move(foreign).release();
}

}  // namespace xbabel::kernel
