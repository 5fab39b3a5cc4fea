#include "xbabel/dataplane/dataplane.hpp"

#include <netinet/in.h>

#include <numeric>
#include <set>

#include "counting.hpp"
#include "devices.hpp"
#include "loading/libbpf.hpp"
#include "routes/rule_lists.hpp"

namespace xbabel::dataplane {
namespace {

bool same_answer(std::uint32_t indexed, std::uint32_t in_trie) {
    return xb_kind(indexed) == xb_kind(in_trie) && xb_number(indexed) == xb_number(in_trie);
}

std::uint32_t bypass_table(const net::Prefix& prefix) {
    return XB_BYPASS + std::uint32_t{layout_of(prefix.family())};
}

// Without a gateway, the helper leaves the destination in its place.
fib::Action helper_action(const XbRequest& reply, const net::Address& dst) {
    const bool is_ipv4 = reply.helper_family == AF_INET;
    const net::Address neighbour(is_ipv4 ? net::Family::ipv4 : net::Family::ipv6,
                                 std::span(reply.helper_address).first(is_ipv4 ? 4 : 16));
    return neighbour == dst ? fib::Action::on_link(reply.helper_ifindex)
                            : fib::Action::via(reply.helper_ifindex, neighbour);
}

}  // namespace

struct Dataplane::Impl {
    Impl(const Options& options, const FlowTable* flows) : maps(options, flows) {}

    // The hop whose MAC a packet would get.
    const XbHop* last_hop(const XbRequest& reply) const {
        if (xb_kind(reply.route) != XB_IS_HOP) return nullptr;
        const XbHop& hop = maps.state().hops[xb_number(reply.route)];
        if (hop.on_link == 0) return &hop;
        return xb_kind(reply.host) == XB_IS_HOP ? &maps.state().hops[xb_number(reply.host)] : nullptr;
    }

    bool is_bypassed(const net::Address& address) const {
        return std::ranges::any_of(bypass,
                                   [&](const net::Prefix& prefix) { return prefix.contains(address); });
    }

    XbReason egress_reason(const MapLookup& route, const net::Address& dst, const net::Address& src) const {
        const XbDevice* device = devices.find(route.action.ifindex);
        if (device == nullptr) return XB_UNKNOWN_DEVICE;
        const auto reason = static_cast<XbReason>(device->rules[layout_of(dst.family())].egress[XB_TC]);
        if (reason != XB_FORWARD && reason != XB_BYPASS_ONLY) return reason;
        if (reason == XB_BYPASS_ONLY && !(is_bypassed(dst) && is_bypassed(src))) return XB_FIREWALL;
        return device->mac.present != 0 && !route.mac && !route.by_helper ? XB_NO_NEIGHBOUR : XB_FORWARD;
    }

    Maps maps;
    PrefixTables tables{maps};
    NextHops hops{maps, tables};
    FibMirror routes{maps, tables, hops};
    RuleLists rules{maps, routes};
    Devices devices{maps};
    std::set<net::Prefix> bypass;
};

Dataplane::Dataplane(const Options& options, const FlowTable* flows)
    : impl_(std::make_unique<Impl>(options, flows)) {}
Dataplane::~Dataplane() = default;

Programs Dataplane::programs() const { return impl_->maps.program().descriptors(); }
void Dataplane::on_new_programs(std::function<void(Programs)> swap) {
    impl_->maps.on_new_programs(std::move(swap));
}

void Dataplane::set_flow_table(const FlowTable* flows) { impl_->maps.set_flow_table(flows); }

void Dataplane::update(const fib::Destination& destination, std::uint32_t table) {
    impl_->routes.update(table, destination);
}

void Dataplane::drop_table(std::uint32_t table) { impl_->routes.drop(table); }
void Dataplane::set_policy(net::Family family, const Policy& policy) { impl_->rules.set(family, policy); }
RouteTraits Dataplane::traits(net::Family family) const { return impl_->routes.traits(family); }

std::optional<net::PrefixPair> Dataplane::next_route() { return impl_->routes.next_route(); }
std::optional<MirrorKey> Dataplane::withhold(std::uint32_t table, const net::Address& dst) {
    return impl_->routes.withhold(table, dst);
}
bool Dataplane::is_withheld(const MirrorKey& key) const { return impl_->routes.is_withheld(key); }
void Dataplane::restore(const MirrorKey& key) { impl_->routes.restore(key); }

bool Dataplane::set_device(const Device& device) { return impl_->devices.set(device); }

void Dataplane::remove_device(std::uint32_t ifindex) {
    impl_->devices.remove(ifindex);
    impl_->hops.remove_neighbours(ifindex);
}

void Dataplane::set_neighbour(const NeighbourAddress& neighbour, const net::MacAddress& mac) {
    impl_->hops.set_neighbour(neighbour, mac);
}

void Dataplane::remove_neighbour(const NeighbourAddress& neighbour) {
    impl_->hops.remove_neighbour(neighbour);
}

// Removals come first: a mix of the two sets could join prefixes that neither joins.
void Dataplane::set_bypass(std::span<const net::Prefix> prefixes) {
    std::set<net::Prefix> wanted(prefixes.begin(), prefixes.end());
    for (const auto& prefix : impl_->bypass) {
        if (!wanted.contains(prefix)) impl_->tables.erase(bypass_table(prefix), prefix);
    }
    for (const auto& prefix : wanted)
        impl_->tables.set(bypass_table(prefix), prefix, xb_slot(XB_IS_MEMBER, 0));
    impl_->bypass = std::move(wanted);
}

bool Dataplane::maintain() {
    impl_->rules.maintain();
    const bool more = impl_->tables.maintain();
    return impl_->routes.maintain() || more;
}

void Dataplane::renew_lease(std::chrono::milliseconds time) {
    impl_->maps.program().ask({.lease_jiffies = jiffies_in(time), .renew = 1});
}

void Dataplane::end_lease() { publish(impl_->maps.state().lease_end, 0); }

std::vector<NeighbourAddress> Dataplane::take_used_neighbours() { return impl_->hops.take_used(); }

std::vector<NeighbourAddress> Dataplane::unresolved_gateways() const {
    auto gateways = impl_->hops.unresolved();
    std::erase_if(gateways, [&](const NeighbourAddress& gateway) {
        const XbDevice* device = impl_->devices.find(gateway.ifindex);
        return device == nullptr || device->mac.present == 0;
    });
    return gateways;
}

Counters Dataplane::counters() const {
    const auto total = [&](std::uint32_t reason) {
        const auto counts = read_for_each_cpu<std::uint64_t>(impl_->maps.program().reason_counters(), reason);
        return std::reduce(counts.begin(), counts.end());
    };
    Counters counters{.devices = impl_->devices.counters(),
                      .failed_redirects = total(XB_REDIRECT_FAILED),
                      .by_helper = total(XB_FORWARDED_BY_HELPER)};
    for (std::uint32_t reason = XB_FORWARD + 1; reason < XB_REASONS; ++reason) {
        counters.passed.push_back({name_of(static_cast<XbReason>(reason)), total(reason)});
    }
    return counters;
}

std::vector<MapUsage> Dataplane::usage() const {
    std::vector<MapUsage> usage = {impl_->devices.usage(), impl_->hops.usage()};
    impl_->tables.add_usage(usage);
    return usage;
}

MapLookup Dataplane::explain(const MapQuery& query) const {
    const net::Address& dst = query.dst;
    const net::Address& src = query.src;
    XbRequest request{.family = layout_of(dst.family()),
                      .iif = query.iif,
                      .mark = query.mark,
                      .ports = {htons(query.src_port), htons(query.dst_port)}};
    std::ranges::copy(dst.bytes(), std::begin(request.dst));
    std::ranges::copy(src.bytes(), std::begin(request.src));
    const XbRequest reply = impl_->maps.program().ask(request);

    MapLookup explanation{
        .by_helper = reply.helper_ifindex != 0,
        .for_helper = xb_kind(reply.route) == XB_IS_MULTIPATH || xb_kind(reply.route) == XB_IS_FOR_HELPER,
        .table = reply.kernel_table,
        .action = impl_->routes.action_of(reply.route),
        .indexed = reply.indexed != 0};
    if (explanation.by_helper) explanation.action = helper_action(reply, dst);
    explanation.consistent =
        xb_kind(reply.trie_route) == XB_IS_OVERFLOW ||
        (same_answer(reply.main_route, reply.trie_route) && same_answer(reply.main_host, reply.trie_host));
    if (const XbHop* hop = impl_->last_hop(reply); hop != nullptr && hop->mac.present != 0) {
        explanation.mac = std::to_array(hop->mac.bytes);
    }
    const auto reason = static_cast<XbReason>(reply.reason);
    explanation.reason = name_of(reason == XB_FORWARD ? impl_->egress_reason(explanation, dst, src) : reason);
    return explanation;
}

}  // namespace xbabel::dataplane
