#include "xbabel/kernel/neighbours.hpp"

#include <linux/neighbour.h>
#include <linux/rtnetlink.h>

#include <system_error>

namespace xbabel::kernel {

NeighbourCache::NeighbourCache(MacHandler listener)
    : listener_(std::move(listener)), events_(NETLINK_ROUTE, {RTNLGRP_NEIGH}) {
    if (const netlink::Outcome outcome = read_all(table_); !outcome) {
        throw std::system_error(outcome.error, std::generic_category(),
                                "cannot list the kernel's neighbours");
    }
}

auto NeighbourCache::parse(const nlmsghdr& message)
    -> std::optional<std::pair<OnLink, std::optional<CachedMac>>> {
    if (message.nlmsg_type != RTM_NEWNEIGH && message.nlmsg_type != RTM_DELNEIGH) return std::nullopt;
    const auto header = netlink::header_of<ndmsg>(message);
    const auto attributes = netlink::AttributeList::after<ndmsg>(message);
    const auto family = netlink::family_of(header.ndm_family);
    const auto address = family ? attributes.address(NDA_DST, *family) : std::nullopt;
    if (!address || address->is_multicast() || (header.ndm_flags & NTF_PROXY) != 0) return std::nullopt;
    const OnLink key{header.ndm_ifindex, *address};

    constexpr unsigned usable = NUD_PERMANENT | NUD_NOARP | NUD_REACHABLE | NUD_STALE | NUD_DELAY | NUD_PROBE;
    const netlink::Bytes mac = attributes.find(NDA_LLADDR).value_or(netlink::Bytes{});
    if (message.nlmsg_type == RTM_DELNEIGH || (header.ndm_state & usable) == 0 ||
        mac.size() != sizeof(net::MacAddress) || (mac[0] & 1) != 0) {
        return {{key, std::nullopt}};
    }
    // NTF_USE would take an entry away from the control plane that owns it.
    const bool owned = (header.ndm_flags & NTF_EXT_LEARNED) != 0 ||
                       attributes.get<std::uint32_t>(NDA_FLAGS_EXT).value_or(0) != 0;
    return {
        {key, CachedMac{netlink::value_of<net::MacAddress>(mac), header.ndm_state == NUD_STALE && !owned}}};
}

netlink::Outcome NeighbourCache::read_all(Macs& table) {
    const auto collect = [&](const nlmsghdr& message) {
        const auto parsed = parse(message);
        if (parsed && parsed->second) table[parsed->first] = *parsed->second;
    };
    return requests_.dump(netlink::Message(RTM_GETNEIGH, 0, ndmsg{}), collect, [&] { table.clear(); });
}

void NeighbourCache::set(const OnLink& key, const std::optional<CachedMac>& entry) {
    if (!entry) {
        if (table_.erase(key) != 0) listener_(key.first, key.second, std::nullopt);
        return;
    }
    const auto [known, added] = table_.try_emplace(key);
    const bool moved = added || known->second.mac != entry->mac;
    known->second = *entry;
    if (moved) listener_(key.first, key.second, entry->mac);
}

// If the dump fails, what it did not list is forgotten, which leaves that traffic to the kernel.
void NeighbourCache::resync() {
    Macs current;
    out_of_step_ = !read_all(current);
    ++resyncs_;
    std::vector<OnLink> gone;
    for (const auto& [key, entry] : table_) {
        if (!current.contains(key)) gone.push_back(key);
    }
    for (const OnLink& key : gone) set(key, std::nullopt);
    for (const auto& [key, entry] : current) set(key, entry);
}

bool NeighbourCache::process() {
    const auto progress = events_.read([this](const nlmsghdr& message) {
        if (const auto parsed = parse(message)) set(parsed->first, parsed->second);
    });
    if (progress.overflowed || out_of_step_) resync();
    return progress.more;
}

void NeighbourCache::replay(std::uint32_t ifindex) const {
    for (auto each = table_.lower_bound({ifindex, net::Address(net::Family::ipv4)});
         each != table_.end() && each->first.first == ifindex; ++each) {
        listener_(ifindex, each->first.second, each->second.mac);
    }
}

// Only a stale entry needs probing, and NTF_USE would turn a permanent entry into a dynamic one.
void NeighbourCache::mark_used(std::uint32_t ifindex, const net::Address& address) {
    const auto found = table_.find({ifindex, address});
    if (found != table_.end() && found->second.stale) use(found->first, 0);
}

void NeighbourCache::resolve(std::uint32_t ifindex, const net::Address& address) {
    use({ifindex, address}, NLM_F_CREATE | NLM_F_EXCL);
}

void NeighbourCache::use(const OnLink& key, int flags) {
    const ndmsg header{.ndm_family = netlink::af_of(key.second.family()),
                       .ndm_ifindex = static_cast<int>(key.first),
                       .ndm_flags = NTF_USE};
    unsent_.emplace_back(RTM_NEWNEIGH, flags, header).put(NDA_DST, key.second);
}

}  // namespace xbabel::kernel
