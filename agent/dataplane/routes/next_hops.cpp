#include "routes/next_hops.hpp"

namespace xbabel::dataplane {
namespace {

NeighbourAddress link_of(const NeighbourAddress& neighbour) {
    return {neighbour.ifindex, net::Address(neighbour.address.family())};
}

}  // namespace

NextHops::NextHops(Maps& maps, PrefixTables& tables)
    : maps_(maps),
      tables_(tables),
      limit_(std::min<std::uint32_t>(maps.options().next_hops, XB_HOPS - 1)),
      low_numbers_(1, std::min<std::uint32_t>(limit_ + 1, XB_HOPS_IN_A_BYTE), maps.options().grace),
      high_numbers_(XB_HOPS_IN_A_BYTE, limit_ + 1, maps.options().grace) {}

std::optional<std::uint32_t> NextHops::acquire(const fib::Action& action, net::Family family,
                                               std::uint8_t length) {
    Key key{
        .neighbour = {0, net::Address(family)}, .mtu = action.mtu, .length = length, .links = action.links};
    if (action.links.empty()) key.neighbour = {action.ifindex, action.gateway.value_or(net::Address(family))};
    if (action.mtu != 0) key.mtu_family = layout_of(family);
    return acquire(key);
}

std::uint32_t NextHops::least_mtu(net::Family family) const {
    const auto& mtus = mtus_[layout_of(family)];
    return mtus.empty() ? 0 : *mtus.begin();
}

// An index is stored as if it were an IPv4 address.
std::optional<std::uint32_t> NextHops::table_of_links(const Key& key) {
    const auto table = tables_.create();
    if (!table) return std::nullopt;
    for (const std::uint32_t link : key.links) {
        const Bits bits{absl::MakeUint128(std::uint64_t{link} << 32U, 0), 32};
        tables_.set(*table, bits.prefix(net::Family::ipv4), xb_slot(XB_IS_MEMBER, 0));
    }
    ++multipath_[layout_of(key.neighbour.address.family())];
    return table;
}

std::optional<std::uint32_t> NextHops::acquire(const Key& key) {
    if (const auto found = hops_.find(key); found != hops_.end()) {
        ++found->second.references;
        return found->second.number;
    }
    XbHop hop{.ifindex = key.neighbour.ifindex,
              .mtu = stored_mtu(key.mtu != 0 ? key.mtu : UINT32_MAX),
              .length = key.length};
    auto number = key.is_host || !key.links.empty() ? std::nullopt : low_numbers_.take();
    if (!number) number = high_numbers_.take();
    if (!number) return std::nullopt;
    if (key.is_on_link() || !key.links.empty()) {
        const auto hosts = key.is_on_link() ? acquire_hosts(key.neighbour) : table_of_links(key);
        if (!hosts) {
            retire(*number);
            return std::nullopt;
        }
        hop.on_link = key.is_on_link() ? 1 : 0;
        hop.hosts = *hosts;
    } else if (const auto resolved = neighbours_.find(key.neighbour); resolved != neighbours_.end()) {
        hop.mac.word = word_of(resolved->second.mac);
    }
    maps_.state().hops[*number] = hop;
    if (key.mtu != 0) mtus_[key.mtu_family].insert(key.mtu);
    if (*number >= by_number_.size()) by_number_.resize(*number + 1);
    by_number_[*number] = hops_.emplace(key, Counted{*number, 1}).first;
    return number;
}

void NextHops::release(std::uint32_t number) {
    const auto hop = by_number_[number];
    if (--hop->second.references > 0) return;
    if (hop->first.is_on_link()) release_hosts(hop->first.neighbour);
    if (!hop->first.links.empty()) {
        tables_.retire(static_cast<std::uint32_t>(maps_.state().hops[number].hosts));
        --multipath_[layout_of(hop->first.neighbour.address.family())];
    }
    mtus_[hop->first.mtu_family].extract(hop->first.mtu);
    hops_.erase(hop);
    retire(number);
}

void NextHops::retire(std::uint32_t number) {
    (number < XB_HOPS_IN_A_BYTE ? low_numbers_ : high_numbers_).retire(number);
}

fib::Action NextHops::action_of(std::uint32_t number) const {
    const Key& key = by_number_.at(number)->first;
    if (!key.links.empty()) return {.kind = fib::Action::Kind::kernel, .mtu = key.mtu, .links = key.links};
    fib::Action action{fib::Action::Kind::forward, maps_.state().hops[number].ifindex, {}, key.mtu};
    if (!key.is_on_link()) action.gateway = key.neighbour.address;
    return action;
}

std::optional<std::uint32_t> NextHops::acquire_hosts(const NeighbourAddress& link) {
    auto found = host_tables_.find(link);
    if (found == host_tables_.end()) {
        const auto table = tables_.create();
        if (!table) return std::nullopt;
        found = host_tables_.emplace(link, Counted{*table}).first;
    }
    ++found->second.references;
    return found->second.number;
}

void NextHops::release_hosts(const NeighbourAddress& link) {
    const auto found = host_tables_.find(link);
    if (--found->second.references > 0) return;
    tables_.retire(found->second.number);
    host_tables_.erase(found);
}

std::optional<NextHops::Resolved::Host> NextHops::add_host(const NeighbourAddress& neighbour) {
    // The last quarter of the table is kept for gateways, which carry far more than one host's traffic.
    if (neighbour.address.is_link_local() || hops_.size() >= limit_ - limit_ / 4) return std::nullopt;
    const auto hop = acquire(Key{.neighbour = neighbour, .is_host = true});
    if (!hop) return std::nullopt;
    const auto table = acquire_hosts(link_of(neighbour));
    if (!table) {
        release(*hop);
        return std::nullopt;
    }
    tables_.set(*table, net::Prefix::host(neighbour.address), xb_slot(XB_IS_HOP, *hop));
    return Resolved::Host{*hop, *table};
}

void NextHops::write_mac(const NeighbourAddress& neighbour, const std::optional<net::MacAddress>& mac) {
    for (auto hop = hops_.lower_bound({neighbour}); hop != hops_.end() && hop->first.neighbour == neighbour;
         ++hop) {
        publish(maps_.state().hops[hop->second.number].mac.word, word_of(mac));
    }
}

void NextHops::set_neighbour(const NeighbourAddress& neighbour, const net::MacAddress& mac) {
    if (neighbour.address.is_unspecified() || neighbour.address.is_multicast()) return;
    Resolved& resolved = neighbours_[neighbour];
    resolved.mac = mac;
    write_mac(neighbour, mac);
    if (!resolved.host) resolved.host = add_host(neighbour);
}

void NextHops::remove_neighbour(const NeighbourAddress& neighbour) {
    const auto removed = neighbours_.extract(neighbour);
    if (removed.empty()) return;
    write_mac(neighbour, std::nullopt);
    const auto& host = removed.mapped().host;
    if (!host) return;
    tables_.erase(host->table, net::Prefix::host(neighbour.address));
    release_hosts(link_of(neighbour));
    release(host->hop);
}

void NextHops::remove_neighbours(std::uint32_t ifindex) {
    auto next = neighbours_.lower_bound({ifindex, net::Address(net::Family::ipv4)});
    while (next != neighbours_.end() && next->first.ifindex == ifindex) {
        const NeighbourAddress neighbour = (next++)->first;
        remove_neighbour(neighbour);
    }
}

std::vector<NeighbourAddress> NextHops::take_used() {
    std::vector<NeighbourAddress> used;
    for (const auto& [key, hop] : hops_) {
        std::atomic_ref flag(maps_.state().hops[hop.number].used);
        if (flag.load(std::memory_order_relaxed) == 0) continue;
        flag.store(0, std::memory_order_relaxed);
        if (used.empty() || used.back() != key.neighbour) used.push_back(key.neighbour);
    }
    const std::span hints(maps_.state().neighbour_used);
    if (std::ranges::none_of(hints, std::identity())) return used;
    for (const auto& [neighbour, resolved] : neighbours_) {
        if (hints[xb_neighbour_hint(neighbour.ifindex, {word_of(resolved.mac)})] != 0)
            used.push_back(neighbour);
    }
    for (auto& hint : hints) publish(hint, 0);
    return used;
}

std::vector<NeighbourAddress> NextHops::unresolved() const {
    std::vector<NeighbourAddress> gateways;
    for (const auto& [key, hop] : hops_) {
        if (key.neighbour.address.is_unspecified() || maps_.state().hops[hop.number].mac.present != 0)
            continue;
        if (gateways.empty() || gateways.back() != key.neighbour) gateways.push_back(key.neighbour);
    }
    return gateways;
}

}  // namespace xbabel::dataplane
